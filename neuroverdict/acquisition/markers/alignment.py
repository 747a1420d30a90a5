"""Putting an event log on the recording's clock, and noticing a log that is on another."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from neuroverdict.acquisition.markers.clock_fit import (
    FEWEST_PAIRS,
    ClockFit,
    EventTimes,
    find_jump,
    fit_clock,
    nearest_pairs,
)
from neuroverdict.acquisition.markers.copies import REACH
from neuroverdict.acquisition.markers.events import EventTable
from neuroverdict.acquisition.stated_gaps import SKIPPED
from neuroverdict.base.errors import InputError, listed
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
from neuroverdict.streaming.marker_names import parse_markers
from neuroverdict.streaming.markers import ANY_MARKER, MarkerNames, is_bad_span

_LATE = 0.1
"""Seconds within which a marker that came late is still its row's event."""
_FEWEST_TO_DOUBT = 10
"""So many events must keep one rhythm before a log is doubted unasked."""


class RecordedMarkers:
    """A recording's own markers, on a clock that runs on through the gaps of known length."""

    def __init__(self, events: Iterable[Event], info: StreamInfo, counts_skips: bool) -> None:
        self.name, self.sfreq = info.name, info.sfreq
        markers, starts, lost, received = [], [0], [0], 0
        for event in events:
            if isinstance(event, Chunk):
                received += event.data.shape[1]
            elif isinstance(event, Marker) and not is_bad_span(event):
                markers.append(event)
            elif isinstance(event, Gap):
                starts.append(received)
                lost.append(event.lost if counts_skips or event.reason != SKIPPED else 0)
        self.markers = sorted(markers, key=lambda marker: marker.sample)
        self._starts, self._lost = np.array(starts), np.cumsum(lost)
        self.stretches = list(
            pairwise([*(at for at, n in zip(starts, lost, strict=True) if not n), received])
        )
        """The first sample and the end of each part between pauses of unknown length."""

    def seconds(self, samples: Sequence[int]) -> Array:
        """The times of these samples."""
        lost = self._lost[np.searchsorted(self._starts, samples, "right") - 1]
        return np.add(samples, lost) / self.sfreq

    def samples(self, seconds: Array) -> tuple[Ints, Ints]:
        """The first sample at or after each time, and by how many samples a gap delays it."""
        ticks = np.rint(seconds * self.sfreq).astype(np.int64)
        part = np.searchsorted(self._starts[1:] + self._lost[:-1], ticks, "right")
        samples = ticks - self._lost[part]
        delays = np.where(part > 0, np.maximum(0, self._starts[part] - samples), 0)
        return samples + delays, delays

    def timed(self, markers: Sequence[Marker]) -> EventTimes:
        """Some of the markers, as a fit takes them."""
        return EventTimes(self.seconds([marker.sample for marker in markers]), _numbered(markers))


@dataclass(frozen=True)
class _Stretch:
    """A part of the recording, and how the log fits the chosen markers in it."""

    span: tuple[float, float]
    markers: EventTimes
    fit: ClockFit

    def residuals(self, log: EventTimes) -> Array:
        return self.markers.times[self.fit.markers] - self.fit(log.times[self.fit.rows])


def align(table: EventTable, name: str, recorded: RecordedMarkers, listing: str) -> EventTable:
    """The table on the recording's samples, with a warning that says how well it fits."""
    log = EventTimes(table.positions / recorded.sfreq, _numbered(table.markers))
    chosen = _chosen(recorded, listing)
    try:
        stretches, notes = _fit_stretches(log, recorded, chosen)
    except InputError as error:
        raise InputError(f"{name} cannot be aligned with {recorded.name}: {error}") from None
    # Rows that no stretch holds lie before the first, after the last, or in a pause.
    times = np.full(len(log.times), np.nan)
    for stretch in stretches:
        placed, (start, end) = stretch.fit(log.times), stretch.span
        is_first, is_last = start == 0, end == recorded.seconds([recorded.stretches[-1][1]])[0]
        inside = ((placed >= start) | is_first) & ((placed < end) | is_last)
        inside[stretch.fit.rows] = True
        times[inside] = placed[inside]
    known = np.flatnonzero(np.isfinite(times))
    rows = [table.markers[index] for index in known]
    partners = _partners(rows, times[known], recorded, chosen, stretches[0].fit.tolerance)
    own_names = {marker.label for marker in recorded.markers}
    merged, unpaired = {}, []
    for index, (sample, delay) in enumerate(zip(*recorded.samples(times[known]), strict=True)):
        row = rows[index]
        if marker := partners.get(index):
            names = [alias for alias in row.aliases if alias not in own_names]
            names += [marker.label, *marker.aliases, chosen.get(marker, marker.label)]
            aliases = tuple(alias for alias in dict.fromkeys(names) if alias != row.label)
            merged[marker.sample, marker.label] = replace(
                row, sample=marker.sample, aliases=aliases
            )
        elif not delay or (is_bad_span(row) and row.duration > delay):
            unpaired.append(replace(row, sample=int(sample), duration=row.duration - int(delay)))
    return EventTable(
        sorted(unpaired, key=lambda row: row.sample),
        counts_gaps=False,
        warnings=[*table.warnings, _report(name, log, stretches, len(chosen)), *notes],
        merged=merged,
        in_gaps=len(table.markers) - len(unpaired) - len(merged),
    )


def check_clock(table: EventTable, name: str, recorded: RecordedMarkers) -> list[str]:
    """Refuse a log that plainly has another clock than the markers, and warn of one that may.

    A log may rightly list events that follow each trigger by a fixed time. They then have other
    labels than the triggers, and come before the next one.
    """
    markers = [marker for marker in recorded.markers if is_stimulus(marker.label)]
    if min(len(markers), len(table.markers)) < _FEWEST_TO_DOUBT:
        return []
    log = EventTimes(table.positions / recorded.sfreq, _numbered(table.markers))
    timed = recorded.timed(markers)
    fit = fit_clock(log, timed, recorded.sfreq)
    if len(fit.rows) < _FEWEST_TO_DOUBT or _is_poor(_Stretch((0, 0), timed, fit), log):
        return []
    errors = timed.times[fit.markers] - log.times[fit.rows]
    error = float(np.quantile(np.abs(errors), 0.9))
    agreeing, _ = nearest_pairs(log.times, timed.times, fit.tolerance)
    is_elsewhere = np.abs(errors).min() > 2 * fit.tolerance
    if is_elsewhere and 2 * len(agreeing) > len(fit.rows) and not fit.by_labels:
        return []
    if error <= REACH + 1 / recorded.sfreq:
        return []
    labels = [
        (table.markers[row].label, markers[marker].label)
        for row, marker in zip(fit.rows, fit.markers, strict=True)
    ]
    is_named_alike = 2 * sum(ours == theirs for ours, theirs in labels) > len(labels)
    skips_markers = fit.rival is None and error > np.median(np.diff(timed.times[fit.markers]))
    names = listed(sorted({theirs for _, theirs in labels}))
    text = (
        f"{len(labels)} rows of {name} keep the rhythm of the markers {names} in {recorded.name}, "
        f"but lie about {error:.3f} s from them. If the log has its own clock, fit it with the "
        "parameter `align=MARKER`. If its times are right as they are, give `align=none`."
    )
    if is_named_alike or skips_markers:
        raise InputError(text)
    return [text]


def _numbered(markers: Sequence[Marker]) -> Ints:
    return np.unique([marker.label for marker in markers], return_inverse=True)[1]


def _chosen(recorded: RecordedMarkers, listing: str) -> dict[Marker, str]:
    """The markers that a user's list means, each with the name that it goes by there."""
    wanted, names = parse_markers(listing), MarkerNames()
    for marker in recorded.markers:
        names.add(marker)
    named = {marker: names.name(marker, wanted) for marker in recorded.markers}
    if not named:
        raise InputError(
            f"{recorded.name} has no markers or triggers of its own to align the log with. Leave "
            "out the parameter `align`, and give onsets in seconds from the first sample."
        )
    if absent := sorted(set(wanted) - {ANY_MARKER, *named.values()}):
        raise InputError(
            f"The parameter `align` names {listed(absent)}, but the markers of {recorded.name} are "
            f"{listed(sorted(names.counts), 24)}. Name some of these, or * for every stimulus."
        )
    return {
        marker: name
        for marker, name in named.items()
        if name in wanted or (ANY_MARKER in wanted and is_stimulus(name))
    }


def _fit_stretches(
    log: EventTimes, recorded: RecordedMarkers, chosen: Iterable[Marker]
) -> tuple[list[_Stretch], list[str]]:
    """Fit each part between pauses. One that does not fit is left out if little is lost with it."""
    fitted, faults, n_failed, everything = [], [], 0, list(chosen)
    samples = [marker.sample for marker in everything]
    for bounds in recorded.stretches:
        markers = everything[slice(*np.searchsorted(samples, bounds))]
        if min(len(markers), len(log.times)) >= FEWEST_PAIRS:
            timed, (start, end) = recorded.timed(markers), recorded.seconds(bounds)
            stretch = _Stretch((start, end), timed, fit_clock(log, timed, recorded.sfreq))
            if not (fault := _fault(stretch, log)):
                fitted.append(stretch)
                continue
            faults.append((len(markers), fault))
        n_failed += len(markers)
    n_paired = sum(len(stretch.fit.rows) for stretch in fitted)
    if not fitted or min(n_failed, len(log.times) - n_paired) > n_paired / 4:
        too_few = (
            f"a fit needs {FEWEST_PAIRS} rows, and as many markers with no pause among them. Name "
            "more markers in the parameter `align`, or * for every stimulus."
        )
        raise InputError(max(faults, default=(0, too_few))[1])
    if any(a.fit.rows[-1] >= b.fit.rows[0] for a, b in pairwise(fitted)):
        raise InputError(
            "the same rows fit several parts of the recording. Cut it to the part that the log "
            "describes."
        )
    note = (
        f"{n_failed} markers lie between pauses where the log could not be fitted, so any rows "
        "there are left out."
    )
    return fitted, [note] if n_failed else []


def _is_poor(stretch: _Stretch, log: EventTimes) -> bool:
    """Whether too few events are paired where both sides have any, or too loosely."""
    fit, markers, rows = stretch.fit, stretch.markers.times, stretch.fit(log.times)
    shared = max(rows[0], markers[0]), min(rows[-1], markers[-1])
    possible = min(np.ptp(np.searchsorted(times, shared)) for times in (rows, markers))
    if len(fit.rows) < max(FEWEST_PAIRS, possible / 2):
        return True
    return bool(np.std(stretch.residuals(log)) > 0.4 * fit.tolerance)


def _fault(stretch: _Stretch, log: EventTimes) -> str | None:
    """Why a fit cannot be trusted, and what to do."""
    fit, markers = stretch.fit, stretch.markers.times
    if _is_poor(stretch, log):
        return (
            f"the fit is poor. At best, {len(fit.rows)} of {len(markers)} markers come within "
            f"{fit.tolerance * 1e3:.0f} ms of one of the {len(log.times)} rows, and too few come "
            "close. Check that the log is this recording's, that the parameter `align` names the "
            "markers of its rows, and that its onsets are in the right column and unit."
        )
    if (jump := find_jump(fit, log.times, markers, stretch.span)) is not None:
        return (
            f"from {jump:.1f} s on, some markers fit another offset than the rest, so one of the "
            "clocks was stopped or reset. Split the log there, and align each part."
        )
    if fit.rival is not None:
        return (
            f"the match is ambiguous, as the log fits as well when it is moved by {fit.rival:+.3f} "
            "s. The events are too regular or too few. Name markers of several kinds in the "
            "parameter `align`, and the log's column for those kinds in the parameter `label`."
        )
    placed = fit(log.times)
    inside = placed[slice(*np.searchsorted(placed, stretch.span))]
    if fit.drift_error * np.abs(inside - placed[fit.rows].mean()).max() > fit.tolerance:
        return (
            "the markers cover too little of the log to tell its drift. Name markers from the "
            "whole recording in the parameter `align`, or * for every stimulus."
        )
    return None


def _partners(
    rows: list[Marker],
    times: Array,
    recorded: RecordedMarkers,
    chosen: Iterable[Marker],
    tolerance: float,
) -> dict[int, Marker]:
    """The marker that is the same event as each row, whether or not it was chosen for the fit.

    Labels belong together if they meet as a rule, unlike a button press and a row that it hits by
    chance. Where a marker has several rows close by, the label that it meets most often wins.
    """
    markers, near = recorded.markers, []
    for marker, time in zip(markers, recorded.timed(markers).times, strict=True):
        after = int(np.searchsorted(times, time))
        for index in range(max(0, after - 3), min(len(rows), after + 3)):
            if (distance := abs(times[index] - time)) <= _LATE and not is_bad_span(rows[index]):
                near.append((distance, index, marker, (rows[index].label, marker.label)))
    met = Counter(labels for distance, _, _, labels in near if distance <= tolerance)
    logged = Counter(labels[1] for labels in met.elements())
    totals, named = Counter(marker.label for marker in markers), {m.label for m in chosen}
    partners: dict[int, Marker] = {}
    taken = set()
    near.sort(key=lambda pair: (pair[0] > tolerance, len(set(pair[3])), -met[pair[3]], pair[0]))
    for _, index, marker, (ours, theirs) in near:
        is_logged = theirs in named or 2 * logged[theirs] > totals[theirs]
        belong = ours == theirs or (is_logged and met[ours, theirs])
        if belong and index not in partners and marker not in taken:
            partners[index] = marker
            taken.add(marker)
    return partners


def _report(name: str, log: EventTimes, stretches: list[_Stretch], n_markers: int) -> str:
    residuals = 1e3 * np.concatenate([stretch.residuals(log) for stretch in stretches])
    offsets = listed([f"{stretch.fit.offset:+.4f} s" for stretch in stretches])
    drift = min((stretch.fit for stretch in stretches), key=lambda fit: fit.drift_error).drift
    return (
        f"{name} was aligned by {len(residuals)} of its {len(log.times)} rows and of {n_markers} "
        f"markers: offset {offsets}, drift {drift * 1e6:+.1f} ppm, residuals "
        f"{np.sqrt(np.mean(residuals**2)):.1f} ms RMS and {np.abs(residuals).max():.1f} ms at most."
    )
