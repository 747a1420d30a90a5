"""The delay from a marker to its stimulus, as a photodiode or a sound input recorded it."""

from dataclasses import dataclass

import numpy as np
import scipy

from neuroverdict.acquisition.onsets import EDGE, find_edges
from neuroverdict.acquisition.option_checks import photodiode_row
from neuroverdict.base.errors import counted
from neuroverdict.base.stream import (
    Array,
    Chunk,
    Event,
    Gap,
    Ints,
    Marker,
    StreamInfo,
    is_stimulus,
)

EARLIEST, LATEST = -0.1, 0.5
"""The seconds from a marker within which its stimulus is sought."""
_CLOSE, _REACH = 0.01, 0.06
"""Seconds from the usual delay: within which many edges must lie, and within which any may."""
_FEWEST = 5
_FALSE_ALARM, _LEAST_CLARITY = 1e-5, 3.0
_BLOCK, _OVERLAP = 30.0, 2.0
"""Seconds of signal that are searched at a time, and that are added on either side."""


@dataclass(frozen=True)
class StimulusDelay:
    """How long after their markers the stimuli began. Times are in seconds, or None if unknown."""

    channel: str
    delay: float | None
    """The median, from the markers as any `marker_offset` has already moved them."""
    jitter: float | None
    """The standard deviation."""
    found: int
    missed: int
    """The stimulus markers that have no onset."""
    marker_offset: float | None
    """The option's value that leaves no delay."""

    def describe(self) -> str:
        """The result in words, with what to do next."""
        markers = counted(self.found + self.missed, "stimulus markers")
        if self.delay is None or self.jitter is None:
            return (
                f"{self.channel} gives no delay, as it has no clear onsets between {EARLIEST} and "
                f"{LATEST} s from its {markers}. Check that the sensor is on this channel and "
                "picks up the stimuli, and record at least twenty with their markers."
            )
        return (
            f"{self.channel} has an onset for {self.found:,} of {markers}, with a delay of "
            f"{self.delay * 1e3:.1f} ms and a jitter of {self.jitter * 1e3:.1f} ms. "
            f"Use --marker-offset {self.marker_offset:.4f}"
        )


class Photodiode:
    """Takes a stream's events, and keeps of its signal only the edges near stimulus markers.

    Name the channel to `open_source` too, so that its edges are not read as triggers.
    """

    def __init__(self, info: StreamInfo, channel: str, marker_offset: float = 0.0) -> None:
        self._row, self._sfreq = photodiode_row(info, channel), info.sfreq
        self._name = info.names[self._row]
        self._shift = round(marker_offset * info.sfreq)
        self._samples: list[int] = []
        self._labels: list[str] = []
        self._edges = [np.empty(0, EDGE)]
        self._held: list[Array] = []
        self._block, self._overlap = round(_BLOCK * info.sfreq), round(_OVERLAP * info.sfreq)
        self._received = self._searched = 0

    def push(self, event: Event) -> None:
        """Take the next event."""
        if isinstance(event, Chunk):
            self._held.append(event.data[self._row].copy())
            self._received += event.data.shape[1]
            while self._received >= self._searched + self._block + self._overlap:
                self._search(self._searched + self._block)
        elif isinstance(event, Gap):
            self._end_stretch()
        elif isinstance(event, Marker) and is_stimulus(event.label):
            self._samples.append(event.sample)
            self._labels.append(event.label)

    def result(self) -> StimulusDelay:
        """The delay, once the stream has ended."""
        self._end_stretch()
        order = np.argsort(self._samples, kind="stable")
        samples = np.array(self._samples, int)[order]
        _, labels, counts = np.unique(self._labels, return_inverse=True, return_counts=True)
        labels = np.where(counts[labels] < _FEWEST, 0, labels + 1)[order]  # Rare ones are pooled.
        edges = np.concatenate(self._edges)
        # A recording of ours may hold markers that were made of this very channel's edges.
        is_edge = np.isin(samples - self._shift, edges["sample"][edges["contrast"] > 100])
        is_own = (np.bincount(labels, is_edge) > 0.9 * np.bincount(labels))[labels]
        for used in (~is_own, slice(None)):
            delays = _delays(samples[used], labels[used], edges, self._sfreq) / self._sfreq
            if len(delays):
                break
        else:
            return StimulusDelay(self._name, None, None, 0, len(samples), None)
        delay, missed = float(np.median(delays)), len(samples[used]) - len(delays)
        offset = delay + self._shift / self._sfreq
        return StimulusDelay(self._name, delay, float(delays.std()), len(delays), missed, offset)

    def _end_stretch(self) -> None:
        if self._held:
            self._search(self._received)
        self._held = []

    def _search(self, end: int) -> None:
        """Find the edges up to the sample `end`, and let go of the signal that has served."""
        held, markers = np.concatenate(self._held), np.array(self._samples, int)
        first = self._received - len(held)
        markers = markers[(markers >= first) & (markers < end + self._overlap)]
        edges = find_edges(held[: end + self._overlap - first], self._sfreq, len(markers))
        edges["sample"] += first
        edges = edges[(edges["sample"] >= self._searched) & (edges["sample"] < end)]
        self._edges.append(edges[np.unique(_pairs(markers, edges["sample"], self._sfreq)[1])])
        self._held, self._searched = [held[max(0, end - self._overlap - first) :]], end


def _pairs(markers: Ints, edges: Ints, sfreq: float) -> tuple[Ints, Ints]:
    """The indices of every marker and edge that are near enough to belong together."""
    first = np.searchsorted(edges, markers + (EARLIEST - _REACH) * sfreq)
    counts = np.searchsorted(edges, markers + (LATEST + _REACH) * sfreq) - first
    within = np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts)
    return np.repeat(np.arange(len(markers)), counts), np.repeat(first, counts) + within


def _delays(markers: Ints, labels: Ints, edges: np.ndarray, sfreq: float) -> Ints:
    """The samples from each marker that has an onset to that onset. Empty if they are unrelated."""
    nothing = np.empty(0, int)
    if len(markers) < _FEWEST:
        return nothing
    marker, edge = _pairs(markers, edges["sample"], sfreq)
    largest = np.zeros(len(markers))
    np.maximum.at(largest, marker, edges["size"][edge])
    is_large = edges["size"][edge] > np.sort(largest)[-max(_FEWEST, len(markers) // 20)] / 4
    marker, edge = marker[is_large], edge[is_large]
    lags = edges["sample"][edge] - markers[marker]
    if (usual := _onset_lag(lags, marker, edge, np.median(np.diff(markers)), sfreq)) is None:
        return nothing
    distance = np.abs(lags - usual)
    close = _close(sfreq)
    is_close = distance <= close
    # If nearly all go one way, the others are the ends of stimuli.
    rises = edges["rises"][edge]
    is_onset = np.abs(rises - rises[is_close].mean()) < 0.8
    # The nearest marker gets each edge, and then the nearest edge serves each marker.
    chosen = np.flatnonzero(is_onset & (distance <= _REACH * sfreq))
    for owner in (edge, marker):
        chosen = chosen[np.argsort(distance[chosen], kind="stable")]
        chosen = chosen[np.unique(owner[chosen], return_index=True)[1]]
    # A kind of marker that seldom has an edge close by meets it by chance.
    totals = np.bincount(labels)
    hits = np.bincount(labels[marker[chosen]], is_close[chosen], len(totals))
    is_shown = hits > totals / 5
    chosen = chosen[is_shown[labels[marker[chosen]]]]
    if len(chosen) < _FEWEST:
        return nothing
    n_hits, n_shown = hits[is_shown].sum(), totals[is_shown].sum()
    searched = len(markers) * (LATEST - EARLIEST + 2 * _REACH) * sfreq
    chance = min(1, np.count_nonzero(is_onset) * 2 * close / searched)
    is_locked = scipy.stats.binom.sf(n_hits - 1, n_shown, chance) < _FALSE_ALARM
    # An evoked response is locked to the markers too, but is both fainter and less punctual.
    clarity = np.median(edges["contrast"][edge[chosen]]) * (n_hits / n_shown) ** 2
    return lags[chosen] if is_locked and clarity >= _LEAST_CLARITY else nothing


def _close(sfreq: float) -> float:
    return _CLOSE * sfreq + 1


def _onset_lag(lags: Ints, marker: Ints, edge: Ints, interval: float, sfreq: float) -> float | None:
    """The lag at which the stimuli begin, among those at which edges gather.

    It is the earliest, unless that is left over from the stimulus before, as it may be if it is
    negative or the markers come fast. Another lag then serves as many markers and begins earlier
    in the recording, or begins as early and serves more.
    """
    close, ordered = _close(sfreq), np.sort(lags)
    grid = np.arange((EARLIEST - _REACH) * sfreq, (LATEST + _REACH) * sfreq)
    counts = np.searchsorted(ordered, grid + close, "right")
    counts -= np.searchsorted(ordered, grid - close)
    least = max(_FEWEST, counts.max() / 3)
    peaks = grid[scipy.signal.find_peaks(counts, least, prominence=least, distance=2 * close)[0]]
    nearest = np.searchsorted((peaks[1:] + peaks[:-1]) / 2, lags)
    candidates = []
    for index in np.flatnonzero(peaks >= max(EARLIEST * sfreq, -interval / 3) - close):
        distance = np.abs(lags - peaks[index])
        members = (nearest == index) & (distance <= _REACH * sfreq)
        lag = float(np.median(lags[distance <= close]))
        candidates.append((edge[members].min(), len(np.unique(marker[members])), lag))
    if not candidates:
        return None
    _, count, lag = candidates[0]
    if lag < 0 or interval < LATEST * sfreq:
        rivals = [candidate for candidate in candidates if candidate[1] >= count]
        _, _, lag = min(rivals, key=lambda rival: (rival[0], -rival[1]))
    return lag
