"""The line that takes the times of a log to those of recorded markers, found from their rhythm.

Either side may have events that the other lacks. A short run of events votes for an offset, which
grows into a line with a drift. Every other offset is then tried, to see whether it fits as well.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.stats import siegelslopes

from neuroverdict.base.stream import Array, Ints

FEWEST_PAIRS = 5
_TOLERANCE = 0.025
"""Seconds by which a row and its marker may differ, besides a sample. It covers a late frame."""
_USUAL_DRIFT, _LARGEST_DRIFT = 1e-4, 5e-3
_SEEDS, _SEED_EVENTS, _VOTERS = 8, 32, 128


@dataclass(frozen=True)
class EventTimes:
    """The events of one clock."""

    times: Array
    """In seconds, and in order."""
    labels: Ints
    """A number for each distinct label."""


@dataclass(frozen=True)
class ClockFit:
    """A line from the log's clock to the recording's, and the events that it pairs."""

    offset: float
    """The recording's time when the log's clock read zero."""
    drift: float
    """The seconds that the recording's clock gains in each of the log's."""
    rows: Ints
    markers: Ints
    tolerance: float
    rival: float | None = None
    """The seconds from this offset to another that fits as well."""
    by_labels: bool = False
    """Whether the rhythm left several offsets, among which the order of the labels decided."""
    drift_error: float = _USUAL_DRIFT

    def __call__(self, times: Array) -> Array:
        return self.offset + (1 + self.drift) * times


def fit_clock(log: EventTimes, recorded: EventTimes, sfreq: float) -> ClockFit:
    """The best line, however poor. Each side must have at least two events."""
    rows, markers = log.times, recorded.times
    interval = min(_usual_interval(rows), _usual_interval(markers))
    tolerance = min(_TOLERANCE, interval / 8) + 1 / sfreq
    loose = max(tolerance, min(0.25, interval / 4))

    def paired(offset: float, drift: float) -> ClockFit:
        found = nearest_pairs(offset + (1 + drift) * rows, markers, tolerance)
        return ClockFit(offset, drift, *found, tolerance)

    n_events = min(len(rows), len(markers))
    grown = []
    for start in _spread(max(1, n_events - _SEED_EVENTS + 1), _SEEDS):
        seed = np.arange(start, min(n_events, start + _SEED_EVENTS))
        shorter = rows if len(rows) < len(markers) else markers
        reach = min(loose, tolerance + _USUAL_DRIFT * np.ptp(shorter[seed]))
        offsets, votes = _vote(rows, markers, seed, reach)
        offset = offsets[votes.argmax()]
        span = shorter[seed[[0, -1]]] + (offset if shorter is rows else 0)
        grown.append(paired(*_grow(rows, markers, offset, span, loose)))
    first = max(grown, key=lambda fit: len(fit.rows))
    offsets, votes = _vote((1 + first.drift) * rows, markers, _spread(n_events, _VOTERS), tolerance)
    likely = offsets[votes >= votes.max() - 2 * _margin(min(n_events, _VOTERS) - votes.max())]
    others = likely[np.abs(likely - first.offset) > 2 * tolerance]
    fits = [(len(paired(offset, first.drift).rows), offset) for offset in (first.offset, *others)]
    most = max(fits)[0]
    tied = [offset for count, offset in fits if count >= most - _margin(n_events - most)]
    conflicts = [_conflicts(paired(offset, first.drift), log, recorded) for offset in tied]
    (fewest, offset), *rest = sorted(zip(conflicts, tied, strict=True))
    rivals = [other - offset for count, other in rest if count <= fewest + 2 * _margin(fewest)]
    offset, drift, error = _least_squares(paired(offset, first.drift), rows, markers)
    return replace(
        paired(offset, drift),
        rival=min(rivals, key=abs, default=None),
        by_labels=bool(rest) and not rivals,
        drift_error=error,
    )


def nearest_pairs(first: Array, second: Array, tolerance: float) -> tuple[Ints, Ints]:
    """The indices of the sorted times that are each other's nearest, within the tolerance."""
    if not (len(first) and len(second)):
        return np.empty(0, int), np.empty(0, int)
    partners = _nearest(first, second)
    close = np.flatnonzero(np.abs(second[partners] - first) <= tolerance)
    mutual = close[_nearest(second[partners[close]], first) == close]
    return mutual, partners[mutual]


def find_jump(
    fit: ClockFit, rows: Array, markers: Array, span: tuple[float, float]
) -> float | None:
    """The time from which a run of unpaired rows and markers fits another offset, if any does."""
    placed = fit(rows)
    bounds = np.r_[span[0], markers[fit.markers], span[1]]
    spare = np.delete(placed, fit.rows), np.delete(markers, fit.markers)
    cuts = [pairwise(np.searchsorted(times, bounds)) for times in spare]
    for (a, b), (c, d) in zip(*cuts, strict=True):
        if (n_events := min(b - a, d - c)) >= FEWEST_PAIRS:
            voters = _spread(n_events, _VOTERS)
            _, votes = _vote(spare[0][a:b], spare[1][c:d], voters, fit.tolerance)
            if votes.max() >= max(FEWEST_PAIRS, 0.6 * len(voters)):
                return float(spare[1][c])
    return None


def _nearest(times: Array, among: Array) -> Ints:
    return np.searchsorted((among[1:] + among[:-1]) / 2, times)


def _usual_interval(times: Array) -> float:
    """The upper quartile, as some events come in clusters."""
    return float(np.quantile(np.diff(times), 0.75))


def _spread(length: int, most: int) -> Ints:
    return np.linspace(0, length - 1, min(length, most)).round().astype(int)


def _margin(faults: int) -> float:
    """By how many events a count may differ through chance, given so many that do not fit."""
    return float(2 + np.sqrt(max(0, faults)))


def _vote(rows: Array, markers: Array, voters: Ints, reach: float) -> tuple[Array, Ints]:
    """The likelier offsets, and how many `voters` from the shorter side each would pair."""
    if len(rows) < len(markers):
        rows = rows[voters]
    else:
        markers = markers[voters]
    lags = np.sort(np.subtract.outer(markers, rows), axis=None)
    votes = np.searchsorted(lags, lags + 2 * reach, "right") - np.arange(len(lags))
    likely = np.flatnonzero(2 * votes > votes.max())
    centres = lags[likely + votes[likely] // 2]
    groups = np.split(likely, np.flatnonzero(np.diff(centres) > reach) + 1)
    peaks = np.array([group[votes[group].argmax()] for group in groups])
    return lags[peaks + votes[peaks] // 2], votes[peaks]


def _grow(
    rows: Array, markers: Array, offset: float, span: Array, tolerance: float
) -> tuple[float, float]:
    """Extend an offset that holds within `span` to a line, on twice as many markers each time."""
    drift = 0.0
    start, stop = np.searchsorted(markers, span + np.array([-tolerance, tolerance]))
    while True:
        part = markers[start:stop]
        found, partners = nearest_pairs(offset + (1 + drift) * rows, part, tolerance)
        if len(found) > 2:
            some = _spread(len(found), _VOTERS)
            times, lags = rows[found[some]], part[partners[some]] - rows[found[some]]
            drift = float(np.clip(siegelslopes(lags, times)[0], -_LARGEST_DRIFT, _LARGEST_DRIFT))
            offset = float(np.median(lags - drift * times))
        if len(part) == len(markers):
            return offset, drift
        step = len(part) // 2 + 1
        start, stop = max(0, start - step), stop + step


def _conflicts(fit: ClockFit, log: EventTimes, recorded: EventTimes) -> int:
    """The rows that meet another marker than most of their label do. To meet none is one way."""
    if not len(fit.rows):
        return 0
    met = np.zeros(len(log.times), int)
    met[fit.rows] = recorded.labels[fit.markers] + 1
    inside = slice(fit.rows[0], fit.rows[-1] + 1)
    n_ways = met.max() + 1
    pairs, counts = np.unique(log.labels[inside] * n_ways + met[inside], return_counts=True)
    label_starts = np.flatnonzero(np.diff(pairs // n_ways, prepend=-1))
    return int(counts.sum() - np.maximum.reduceat(counts, label_starts).sum())


def _least_squares(fit: ClockFit, rows: Array, markers: Array) -> tuple[float, float, float]:
    """The offset, the drift and its standard error. A drift that is barely known tends to zero."""
    if len(fit.rows) < FEWEST_PAIRS:
        return fit.offset, fit.drift, fit.drift_error
    times, lags = rows[fit.rows], markers[fit.markers] - rows[fit.rows]
    centred, variance = times - times.mean(), np.var(lags - fit.drift * times)
    weight = centred @ centred + variance / max(_USUAL_DRIFT, abs(fit.drift) / 4) ** 2
    drift = float(centred @ (lags - lags.mean()) / weight)
    return float(lags.mean() - drift * times.mean()), drift, float(np.sqrt(variance / weight))
