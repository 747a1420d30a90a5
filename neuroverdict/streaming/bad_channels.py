"""Finds bad channels by comparing each with the others, one block of raw signal at a time.

The blocks are counted in samples and take no notice of markers, so the result is causal, does not
depend on chunking, and cannot favour one kind of stimulus. The comparison needs no positions and no
absolute scale: a channel's neighbours are the channels that it correlates with best.
"""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np

from neuroverdict.base.stream import BRAIN_KINDS, Array, Channel, Mask, StreamInfo
from neuroverdict.streaming.faults import FLAT, raw_faults, repeats_values
from neuroverdict.streaming.mains import hum_basis, mains_waves

MARKED, NOISY, UNRELATED, BRIDGED = "marked bad", "noisy", "unrelated", "bridged"
_KINDS = (FLAT, NOISY, UNRELATED, BRIDGED)
_BAND = (1.0, 40.0)
_GRID = 80
"""A block is reduced to this many points, which hold the whole band."""
_LOWEST_RATE = 256
_DECAY = 0.6
"""The weight that the correlations of earlier blocks keep from one block to the next."""
_LASTING = 2
"""The blocks in a row that a moderate fault must last, and that a channel needs to recover."""

# Amplitudes, as multiples of the typical channel's.
_QUIET, _LOUD, _VERY_LOUD, _APART = 0.8, 3.0, 8.0, 30.0
# RMS in SI units that an amplifier's own noise can reach.
_FAINT = {"eeg": 2e-6, "mag": 3e-14, "grad": 5e-13}
# An electrode that has come off has more hum than the first, and beside it less than the second.
_STRONG_HUM, _NO_EEG = 10e-6, 0.5e-6
# Correlations with the best neighbour.
_UNRELATED_IF_QUIET, _UNRELATED, _RELATED = 0.18, 0.35, 0.6
_FEWEST_TO_CORRELATE = 6
_SCALP_RADIUS = 1.2
_BRIDGE_POWER = 0.01
"""The power of the difference from the nearest channel, as a share of the typical channel's."""


def block_length(info: StreamInfo) -> int:
    """One second, or one epoch in a file of shorter epochs."""
    length = max(8, round(info.sfreq))
    if info.epoch_span:
        return min(length, round((info.epoch_span[1] - info.epoch_span[0]) * info.sfreq) + 1)
    return length


class BadChannelFinder:
    """Keeps the state of each of `channels` from block to block."""

    def __init__(self, channels: Sequence[Channel], sfreq: float) -> None:
        self._sfreq = coarse_rate(sfreq)
        self._watched = np.array([c.kind != "stim" and not c.bad for c in channels])
        self._is_eeg = self._watched & np.array([c.kind == "eeg" for c in channels])
        self._groups = []
        for kind in BRAIN_KINDS:
            members = {row: c for row, c in enumerate(channels) if c.kind == kind and not c.bad}
            if len(members) > 1:
                self._groups.append(_Group(members))

    def judge(self, blocks: Array, coarse: Array) -> list[dict[int, str]]:
        """Take the next (n_blocks, n_channels, n_times), and return each block's bad rows.

        `coarse` is the same signal, `coarsened`.
        """
        found: list[dict[int, str]] = [{} for _ in blocks]
        with np.errstate(all="ignore"):
            signal = band_limited(coarse, self._sfreq)
            doubtful = (repeats_values(blocks) | ~np.isfinite(coarse.sum(axis=2))) & self._watched
            if places := np.argwhere(doubtful).tolist():
                for place, why in raw_faults(blocks[doubtful], np.ones(len(places), bool)).items():
                    index, row = places[place]
                    found[index][row], signal[index, row] = why, np.nan
            if not signal.size:
                return found
            for index, row in self._only_hum(coarse, signal):
                found[index][row] = FLAT
                signal[index, row] = np.nan
            for group in self._groups:
                for index, lasting in enumerate(group.judge(signal[:, group.rows])):
                    found[index] = lasting | found[index]
        return found

    def _only_hum(self, coarse: Array, signal: Array) -> list[list[int]]:
        """The block and row of each electrode with hum alone. It may be all of them at once."""
        power = np.einsum("...k,...k->...", signal, signal) / signal.shape[-1]
        silent = (power < _NO_EEG**2) & self._is_eeg
        if not silent.any():
            return []
        n_times = coarse.shape[-1]
        hum = coarse[silent] @ hum_basis(n_times, self._sfreq)[:, 2:]
        humming = np.linalg.norm(hum, axis=1) > _STRONG_HUM * math.sqrt(n_times)
        return list(np.argwhere(silent)[humming].tolist())

    def lasting(self) -> dict[int, str]:
        """The rows that are bad in comparison with the others, which they stay for some blocks."""
        return {row: why for group in self._groups for row, why in group.bad.items()}


class _Group:
    """Channels of one kind, whose amplitudes can be compared.

    Amplitudes and correlations are taken in each quarter of a block, so that a blink or a pop,
    which is for artifact rejection to catch, does not make a channel bad.
    """

    def __init__(self, channels: dict[int, Channel]) -> None:
        self.rows = np.array(list(channels))
        self._faint = _FAINT[channels[self.rows[0]].kind] ** 2
        # An ear or a mastoid is chosen for having little in common with the scalp. Among channels
        # that mostly have a place, one without is likely to be a derivation such as A2-A1.
        radii = np.array([math.hypot(*(c.position or (np.nan,))) for c in channels.values()])
        mostly_placed = np.isfinite(radii).mean() > 0.5
        self._on_scalp = radii < _SCALP_RADIUS if mostly_placed else ~(radii >= _SCALP_RADIUS)
        self._typical = np.isfinite(radii) | ~mostly_placed
        """The rows that say what is usual, which a derivation does not."""
        self._sums = np.zeros((len(channels), len(channels)), np.float32)
        self._weights: Array | float = 0.0
        # A fault in the very first block counts at once, as it has lasted all the time.
        self._suspicion = np.full(len(channels), _LASTING - 1)
        self.bad: dict[int, str] = {}
        """The stream's rows that are bad now, with their faults."""

    def judge(self, signal: Array) -> Iterator[dict[int, str]]:
        """Take (n_blocks, n_channels, 80), and yield `bad` after each block."""
        quarters = signal.reshape(*signal.shape[:2], 4, -1)
        length = quarters.shape[-1]
        quarters = quarters - quarters @ np.full((length, 1), 1 / length)
        energy = np.einsum("...k,...k->...", quarters, quarters)
        # The second quietest quarter. A row with a fault of its own has NaN, and is passed over.
        in_order = np.sort(energy)
        power = in_order[..., 1] / length
        usable = (power > 0) & (power < np.inf)
        judged = usable.sum(axis=1) >= 2
        flat = (power < self._faint) & (power * _APART**2 < _ranked(power, usable, 0.75))
        usable &= ~flat
        usual = usable & self._typical
        lower, typical = _ranked(power, usual, 0.5 - 1e-9), _ranked(power, usual, 0.5)
        # Single precision is ample for correlations, and twice as fast.
        unit = (quarters / np.sqrt(4 * energy[..., None])).astype(np.float32)
        best = self._best_correlations(unit.reshape(signal.shape), usable, judged)
        loud = (power > _LOUD**2 * typical) & (best < _RELATED)
        very_loud = power > np.minimum(_VERY_LOUD**2 * typical, _APART**2 * lower)
        steady = in_order[..., -1] < _LOUD**2 * length * power
        # An electrode beside the reference is quiet, and rightly shares little with the others.
        least = np.where(power < _QUIET**2 * typical, _UNRELATED_IF_QUIET, _UNRELATED)
        unrelated = usable & steady & self._on_scalp & (best < least)
        if unrelated.any():
            unrelated &= usable.sum(axis=1, keepdims=True) >= _FEWEST_TO_CORRELATE
            unrelated &= _ranked(best, usual, 0.5) > _RELATED
        kinds = np.array([flat, loud | very_loud, unrelated, _bridged(signal, usable, usual)])
        suspect: Mask = np.logical_or.reduce(kinds)
        steps = np.where(suspect, 1 + _LASTING * (flat | very_loud), -1) * (usable | flat)
        any_suspect, recovering = np.count_nonzero(suspect, axis=1).tolist(), steps < 0
        for index in range(len(signal)):
            if judged[index] and (any_suspect[index] or self._suspicion[recovering[index]].any()):
                self._update(kinds[:, index], steps[index])
            yield self.bad

    def _best_correlations(self, unit: Array, usable: Mask, judged: Mask) -> Array:
        if not np.isfinite(unit).all() or not usable.all():
            unit[~(usable[..., None] & np.isfinite(unit))] = 0
        sums, best = unit @ unit.swapaxes(1, 2), np.zeros(usable.shape)
        np.einsum("ijj->ij", sums)[:] = 0
        for index in np.flatnonzero(judged):
            rows = usable[index]
            self._sums *= _DECAY
            self._sums += sums[index]
            # The weights are one number for as long as every row has been usable in every block.
            self._weights = _DECAY * self._weights + (1 if rows.all() else np.outer(rows, rows))
            sizes = np.abs(self._sums, out=sums[index])
            if np.ndim(self._weights):
                best[index] = (sizes / (self._weights + 1e-9))[rows].max(axis=0)
            else:
                best[index] = sizes.max(axis=0) / (self._weights + 1e-9)
        return best

    def _update(self, kinds: Mask, steps: Array) -> None:
        self._suspicion = np.clip(self._suspicion + steps, 0, _LASTING)
        suspected = self.rows[self._suspicion > 0].tolist()
        self.bad = {row: why for row, why in self.bad.items() if row in suspected}
        for own in np.flatnonzero(kinds.any(axis=0) & (self._suspicion == _LASTING)):
            self.bad[int(self.rows[own])] = _KINDS[kinds[:, own].argmax()]


def _ranked(values: Array, usable: Mask, share: float) -> Array:
    """(n_blocks, 1): a quantile of the usable values that is one of them, the nearest or higher."""
    ranks = (share * (usable.sum(axis=1) - 1) + 0.5).astype(int)
    found: Array = np.sort(np.where(usable, values, np.inf))[np.arange(len(values)), ranks, None]
    return found


def _bridged(signal: Array, usable: Mask, usual: Mask) -> Mask:
    """The rows that another all but copies, by the electrical distance of Tenke and Kayser."""
    signal = np.where(usable[..., None], signal, 0)
    products = signal @ signal.swapaxes(1, 2)
    diagonal = np.einsum("ijj->ij", products)
    energy = diagonal.copy()
    products -= np.where(usable, energy / 2, np.inf)[..., None]
    diagonal[:] = -np.inf
    nearest = energy - 2 * products.max(axis=1)
    # Rounding leaves a distance of about 1e-16 of the energy between two exact copies.
    limit = _BRIDGE_POWER * np.minimum(_ranked(nearest, usual, 0.5), energy)
    bridged: Mask = usable & (np.maximum(nearest, 1e-12 * energy) < limit)
    return bridged


def coarse_rate(sfreq: float) -> float:
    """The rate of a `coarsened` signal, which is below 512 Hz."""
    return sfreq / max(1, int(sfreq // _LOWEST_RATE))


def coarsened(block: Array, sfreq: float) -> Array:
    """(..., n_times) without its offset. In a fast stream, neighbouring samples are averaged."""
    factor = round(sfreq / coarse_rate(sfreq))
    with np.errstate(all="ignore"):
        if factor > 1:
            count = block.shape[-1] // factor
            block = block[..., : count * factor].reshape(*block.shape[:-1], count, factor)
            block = block @ np.full(factor, 1 / factor)
        coarse: Array = np.subtract(block, block[..., :1], order="C")
    return coarse


def band_limited(coarse: Array, sfreq: float) -> Array:
    """(..., 80): a `coarsened` block between 1 and 40 Hz, without drift or mains hum."""
    projection = _projection(coarse.shape[-1], sfreq)
    signal: Array = coarse.reshape(-1, len(projection)) @ projection
    return signal.reshape(*coarse.shape[:-1], signal.shape[1])


@lru_cache(maxsize=8)
def _projection(n_times: int, sfreq: float) -> Array:
    seconds, middles = n_times / sfreq, (np.arange(n_times) + 0.5) / n_times
    highest = min(_BAND[1], 0.4 * sfreq)
    orders = np.arange(math.ceil(2 * _BAND[0] * seconds), min(2 * highest * seconds, _GRID))
    if len(orders) < 16:
        return np.empty((n_times, 0))
    cosines = np.cos(np.pi * np.outer(middles, orders))
    hum = [mains_waves(n_times, sfreq, mains) for mains in (50.0, 60.0) if 2.1 * mains < sfreq]
    unwanted = np.linalg.qr(np.column_stack([np.ones(n_times), middles, *hum]))[0]
    cosines -= unwanted @ (unwanted.T @ cosines)
    on_grid = np.cos(np.pi * np.outer(orders, (np.arange(_GRID) + 0.5) / _GRID))
    projection: Array = cosines @ on_grid * (2 / n_times)
    return projection
