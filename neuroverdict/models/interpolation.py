"""Rebuilds bad channels from the good ones: by spherical splines for EEG, by field mapping for MEG.

Each is computed once, as a fixed matrix Q whose product with a smooth field is zero. The bad
channels B of any segment then follow from the good ones G as -Q[B, B]⁻¹ Q[B, G], so a channel that
fails during a run costs one solve as small as the number of bad channels.
"""

from collections.abc import Callable, Collection, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from neuroverdict.acquisition.channels.positions import ELECTRODES
from neuroverdict.base.errors import listed
from neuroverdict.base.stream import Array, Channel, StreamInfo

_MOST_BAD = 0.25
"""The largest share of a model's channels that is rebuilt."""
_REACH = np.cos(np.radians(65))
_FEWEST_NEIGHBOURS = 3
_FEWEST_GOOD = 5
_REDUNDANT = 0.05
_WANTED_NEIGHBOURS = 5
"""Where a model has fewer around a channel, the stream's other channels make up the number."""


class ChannelInterpolator:
    """Serves a model with the given `channels` and `reference` on the stream `info`."""

    def __init__(
        self, channels: Sequence[Channel], reference: Sequence[str], info: StreamInfo
    ) -> None:
        present = {channel.name: channel for channel in info.channels}
        stored = {channel.name: channel for channel in channels}
        for name in reference:
            stored.setdefault(name, Channel(name, name, "eeg", "V", ELECTRODES.get(name)))
        # The stream knows best where its own sensors are.
        needed = [
            present[name] if name in present and _is_placed(present[name]) else channel
            for name, channel in stored.items()
        ]
        self._scored, self._needed = {channel.name for channel in channels}, set(stored)
        is_meg = channels[0].kind in ("mag", "grad")
        usable = [c for c in needed if _is_placed(c) and (c.kind != "eeg") == is_meg]
        spare = [c for c in info.channels if c.name not in stored and not c.bad and _is_placed(c)]
        spare = [channel for channel in spare if channel.kind == channels[0].kind]
        # Field mapping draws on the whole helmet, where a spline needs only what lies near.
        placed = usable + (spare if is_meg else _donors(usable, spare))
        self._places = {channel.name: row for row, channel in enumerate(placed)}
        self.names = tuple(dict.fromkeys((*self._places, *stored)))
        directions = _directions(placed)
        self._near = directions @ directions.T > _REACH
        self._is_meg = is_meg
        # Equal geometries share one matrix, as the subjects of a cohort usually do.
        geometry = tuple(replace(channel, original="", bad=False) for channel in placed)
        self._matrix: Callable[[], Array] = partial(_field_map if is_meg else _splines, geometry)
        self._weights = lru_cache(maxsize=32)(self._solve)

    def prepare(self) -> None:
        """Compute the matrix ahead of a live run. MEG takes seconds, and has a thread."""
        if len(self._places) > _FEWEST_GOOD:
            if self._is_meg:
                aside = ThreadPoolExecutor(1, "field map")
                self._matrix = aside.submit(self._matrix).result
                aside.shutdown(wait=False)
            else:
                self._matrix = partial(np.asarray, self._matrix())

    def obstacle(self, bad: Collection[str]) -> str | None:
        """Why these channels cannot be rebuilt, as a clause, or None if they can."""
        if foreign := [name for name in bad if name not in self.names]:
            return f"{listed(foreign)} must be recorded"
        for group in (self._scored, self._needed):
            count, most = len(group.intersection(bad)), max(1, int(_MOST_BAD * len(group)))
            if count > most:
                return f"{count} of the model's {len(group)} channels are too many (at most {most})"
        wanted = [name for name in bad if name in self._needed]
        if unplaced := [name for name in wanted if name not in self._places]:
            return f"no position is known for {listed(unplaced)}"
        good = np.array([name not in bad for name in self._places], bool)
        lonely = [
            name
            for name in wanted
            if good.sum() < _FEWEST_GOOD
            or (self._near[self._places[name]] & good).sum() < _FEWEST_NEIGHBOURS
        ]
        if wanted and not lonely and self._is_meg and not self._is_redundant(bad):
            lonely = wanted
        return f"too few good neighbours surround {listed(lonely)}" if lonely else None

    def _is_redundant(self, bad: Collection[str]) -> bool:
        """Whether the good sensors tell of the bad ones' field, unlike those of a sparse array."""
        rows = [self._places[name] for name in bad]
        return bool(abs(np.linalg.eigvals(self._matrix()[np.ix_(rows, rows)])).min() > _REDUNDANT)

    def weights(self, bad: Sequence[str]) -> Array:
        """(len(bad), len(names)): each bad channel as a sum of the good ones."""
        return self._weights(tuple(bad))

    def _solve(self, bad: tuple[str, ...]) -> Array:
        rows, matrix = [self._places[name] for name in bad], self._matrix()
        weights = np.zeros((len(bad), len(self.names)))
        weights[:, : len(matrix)] = -np.linalg.solve(matrix[np.ix_(rows, rows)], matrix[rows])
        weights[:, rows] = 0
        return weights


def _is_placed(channel: Channel) -> bool:
    """An MEG sensor needs its true geometry: the place that a map gives it may be a guess."""
    if channel.kind in ("mag", "grad"):
        return bool(channel.loc and channel.coil_type and any(channel.loc[9:]))
    return channel.kind == "eeg" and channel.position is not None


def _directions(channels: Sequence[Channel]) -> Array:
    """(n_channels, 3): unit vectors from the centre of the head."""
    if channels and channels[0].kind != "eeg":
        points = np.array([(channel.loc or ())[:3] for channel in channels])
        points -= _centre(points)
        directions: Array = points / (np.linalg.norm(points, axis=1, keepdims=True) + 1e-12)
        return directions
    x, y = np.reshape([channel.position for channel in channels], (-1, 2)).T
    polar, azimuth = np.hypot(x, y) * np.pi / 2, np.arctan2(y, x)
    radius = np.sin(polar)
    return np.column_stack((radius * np.cos(azimuth), radius * np.sin(azimuth), np.cos(polar)))


def _centre(points: Array) -> Array:
    """Of the sphere that fits the points best."""
    design = np.c_[2 * points, np.ones(len(points))]
    centre: Array = np.linalg.lstsq(design, (points**2).sum(axis=1))[0][:3]
    return centre


def _donors(own: list[Channel], spare: list[Channel]) -> list[Channel]:
    """The nearest of the `spare` channels, for each of a model's `own` that has few neighbours."""
    if not own or not spare:
        return []
    directions = _directions(own + spare)
    closeness = directions[: len(own)] @ directions.T
    chosen = np.arange(len(directions)) < len(own)
    for row in closeness:
        lacking = _WANTED_NEIGHBOURS + 1 - int(np.sum(chosen & (row > _REACH)))
        nearest = [i for i in np.argsort(-row, kind="stable") if not chosen[i]]
        for i in nearest[: max(lacking, 0)]:
            chosen[i] = row[i] > _REACH or chosen.sum() <= _FEWEST_GOOD
    return [channel for channel, taken in zip(spare, chosen[len(own) :], strict=True) if taken]


@lru_cache(maxsize=4)
def _splines(channels: tuple[Channel, ...]) -> Array:
    """The inverse of the spline system of Perrin et al. (1989), with MNE's constants.

    It gives the weights of MNE's `interpolate_bads`, and spares a live run the import of MNE.
    """
    directions, count, orders = _directions(channels), len(channels), np.arange(1.0, 51)
    factors = (2 * orders + 1) / (4 * np.pi * (orders * (orders + 1)) ** 4)
    system = np.ones((count + 1, count + 1))
    system[:count, :count] = np.polynomial.legendre.legval(
        directions @ directions.T, np.r_[0, factors]
    ) + 1e-5 * np.eye(count)
    system[count, count] = 0
    return np.linalg.inv(system)[:count, :count]


@lru_cache(maxsize=4)
def _field_map(channels: tuple[Channel, ...]) -> Array:
    """What MNE's field mapping takes away when it maps the sensors onto copies of themselves."""
    import mne

    count = len(channels)
    info = mne.create_info(2 * count, 1.0, [channel.kind for channel in channels] * 2)
    for description, channel in zip(info["chs"], channels * 2, strict=True):
        description.update(loc=np.array(channel.loc), coil_type=channel.coil_type)
    info["dev_head_t"] = mne.Transform("meg", "head")
    info["bads"] = info["ch_names"][count:]
    impulses = mne.EvokedArray(np.eye(2 * count, count), info, verbose="error")
    origin = _centre(np.array([description["loc"][:3] for description in info["chs"]]))
    impulses.interpolate_bads(mode="fast", origin=origin, verbose="error")
    matrix: Array = np.eye(count) - impulses.data[count:]
    return matrix
