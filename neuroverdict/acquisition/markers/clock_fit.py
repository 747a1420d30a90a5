"""The line that takes the times of a log to those of recorded markers, found from their rhythm.

Either side may have events that the other lacks. A short run of events votes for an offset, which
grows into a line with a drift. Every other offset is then tried, to see whether it fits as well.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.stats import siegelslopes

from neuroverdict.base.stream import Array, Ints

FEWEST_PAIRS = 5
_TOLERANCE = 0.025
"""Seconds by which a row and its marker may differ, besides a sample. It covers a late frame."""
_USUAL_DRIFT, _LARGEST_DRIFT = 1e-4, 5e-3
_SEEDS, _SEED_EVENTS, _VOTERS = 8, 32, 128
_Pairs = tuple[Ints, Ints]
"""The indices of some rows, and of their markers."""


@dataclass(frozen=True)
class EventTimes:
    """The events of one clock."""

    times: Array
    """In seconds, and in order."""
    labels: Ints
    """A number for each distinct label, which is the same on both clocks."""

    def between(self, start: float, end: float) -> "EventTimes":
        """The events from one time up to another."""
        part = slice(*np.searchsorted(self.times, (start, end)))
        return EventTimes(self.times[part], self.labels[part])


@dataclass(frozen=True)
class ClockFit:
    """A line from the log's clock to the recording's, and the events that it pairs."""

    offset: float
    """The recording's time when the log's clock read zero."""
    drift: float
    """The seconds that the recording's clock gains in each of the log's."""
    drift_error: float
    rows: Ints
    markers: Ints
    residuals: Array
    tolerance: float
    """The largest residual that a pair may have."""
    is_poor: bool
    """Whether few events are paired where both sides have any, or the pairs are loose."""
    rival: float | None
    """The seconds from this offset to another that fits as well."""
    by_labels: bool
    """Whether the rhythm left several offsets, of which the labels ruled some out."""

    def __call__(self, times: Array) -> Array:
        return self.offset + (1 + self.drift) * times


def fit_clock(log: EventTimes, recorded: EventTimes, sfreq: float) -> ClockFit:
    """The best line, however poor, and of equals the one that moves the log least.

    Each side must have at least two events.
    """
    rows, markers = log.times, recorded.times
    interval = min(_usual_interval(rows), _usual_interval(markers))
    tolerance = min(_TOLERANCE, interval / 8) + 1 / sfreq

    def pairs(offset: float, drift: float) -> _Pairs:
        return nearest_pairs(offset + (1 + drift) * rows, markers, tolerance)

    lines = _grown_lines(rows, markers, tolerance, max(tolerance, min(0.25, interval / 4)))
    offset, drift = max(lines, key=lambda line: len(pairs(*line)[0]))
    tied = _tied_offsets((1 + drift) * rows, markers, offset, tolerance)
    conflicts = [_conflicts(pairs(each, drift), log.labels, recorded.labels) for each in tied]
    most = min(conflicts) + 2 * _margin(min(conflicts))
    equals = [each for each, count in zip(tied, conflicts, strict=True) if count <= most]
    middle = np.median(rows)
    offset, *rivals = sorted(equals, key=lambda each: abs(each + drift * middle))
    found, partners = pairs(offset, drift)
    error = _USUAL_DRIFT
    if len(found) >= FEWEST_PAIRS:
        offset, drift, error = _least_squares(rows[found], markers[partners], drift)
        found, partners = pairs(offset, drift)
    placed = offset + (1 + drift) * rows
    residuals = markers[partners] - placed[found]
    shared = max(placed[0], markers[0]), min(placed[-1], markers[-1])
    possible = min(np.ptp(np.searchsorted(times, shared)) for times in (placed, markers))
    is_poor = len(found) < max(FEWEST_PAIRS, possible / 2) or residuals.std() > 0.4 * tolerance
    return ClockFit(
        offset=offset,
        drift=drift,
        drift_error=error,
        rows=found,
        markers=partners,
        residuals=residuals,
        tolerance=tolerance,
        is_poor=bool(is_poor),
        rival=min((each - offset for each in rivals), key=abs, default=None),
        by_labels=len(equals) < len(tied),
    )


def nearest_pairs(first: Array, second: Array, tolerance: float) -> _Pairs:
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
    cuts = np.column_stack([np.searchsorted(times, bounds) for times in spare])
    for (a, c), (b, d) in pairwise(cuts):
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


def _grown_lines(
    rows: Array, markers: Array, tolerance: float, loose: float
) -> Iterator[tuple[float, float]]:
    """An offset and drift from each of several short runs of events, as some have no partners."""
    shorter = rows if len(rows) < len(markers) else markers
    for start in _spread(max(1, len(shorter) - _SEED_EVENTS + 1), _SEEDS):
        seed = np.arange(start, min(len(shorter), start + _SEED_EVENTS))
        span = shorter[seed[[0, -1]]]
        reach = min(loose, tolerance + _USUAL_DRIFT * float(np.ptp(span)))
        offsets, votes = _vote(rows, markers, seed, reach)
        offset = offsets[votes.argmax()]
        yield _grow(rows, markers, offset, span + offset if shorter is rows else span, loose)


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


def _tied_offsets(rows: Array, markers: Array, known: float, tolerance: float) -> list[float]:
    """The offsets that pair about as many events as the best, which may be the `known` one."""
    n_events = min(len(rows), len(markers))
    offsets, votes = _vote(rows, markers, _spread(n_events, _VOTERS), tolerance)
    likely = offsets[votes >= votes.max() - 2 * _margin(min(n_events, _VOTERS) - votes.max())]
    offsets = np.r_[known, likely[np.abs(likely - known) > 2 * tolerance]]
    counts = np.array([len(nearest_pairs(rows + each, markers, tolerance)[0]) for each in offsets])
    return list(offsets[counts >= counts.max() - _margin(n_events - counts.max())])


def _conflicts(pairs: _Pairs, row_labels: Ints, marker_labels: Ints) -> int:
    """The rows that do not meet the marker of their own label or, if there is none, the usual one.

    It may also be usual for a label to meet no marker.
    """
    rows, markers = pairs
    if not len(rows):
        return len(row_labels)
    met = np.full(len(row_labels), -1)
    met[rows] = marker_labels[markers]
    inside = slice(rows[0], rows[-1] + 1)
    labels, met = row_labels[inside], met[inside]
    is_named = np.isin(labels, marker_labels)
    n_ways = met.max() + 2
    kinds, counts = np.unique((labels * n_ways + met + 1)[~is_named], return_counts=True)
    usual = np.maximum.reduceat(counts, np.flatnonzero(np.diff(kinds // n_ways, prepend=-1)))
    return int(len(labels) - usual.sum() - np.count_nonzero(labels == met))


def _least_squares(rows: Array, markers: Array, rough_drift: float) -> tuple[float, float, float]:
    """The offset, the drift and its standard error. A drift that is barely known tends to zero."""
    lags, centred = markers - rows, rows - rows.mean()
    variance = np.var(lags - rough_drift * rows) + 1e-12
    weight = centred @ centred + variance / max(_USUAL_DRIFT, abs(rough_drift) / 4) ** 2
    drift = float(centred @ (lags - lags.mean()) / weight)
    return float(lags.mean() - drift * rows.mean()), drift, float(np.sqrt(variance / weight))
