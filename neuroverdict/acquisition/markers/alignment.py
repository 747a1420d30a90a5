"""Putting an event log on the recording's clock, and noticing a log that is on another."""

from collections import Counter
from collections.abc import Iterable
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
from neuroverdict.acquisition.markers.recorded import RecordedMarkers
from neuroverdict.base.errors import InputError, listed
from neuroverdict.base.stream import Array, Event, Marker, StreamInfo, is_stimulus
from neuroverdict.streaming.marker_names import parse_markers
from neuroverdict.streaming.markers import ANY_MARKER, is_bad_span

_LATE = 0.1
"""Seconds within which a marker that came late is still its row's event."""
_FEWEST_TO_DOUBT = 10
"""So many events must keep one rhythm before a log is doubted unasked."""


@dataclass(frozen=True)
class _Stretch:
    """A part of the recording between pauses, and how the log fits the chosen markers in it."""

    span: tuple[float, float]
    n_markers: int
    fit: ClockFit


def align(
    table: EventTable, name: str, events: Iterable[Event], info: StreamInfo, listing: str
) -> EventTable:
    """The table on the samples of `events`, with a warning that says how well it fits."""
    recorded = RecordedMarkers(events, info, counts_skips=True)
    try:
        chosen = _chosen(recorded, listing)
        log, markers = _on_both_clocks(table, recorded, chosen)
        stretches = _fit_stretches(log, markers, recorded)
    except InputError as error:
        raise InputError(f"{name} cannot be aligned with {info.name}: {error}") from None
    times = np.full(len(log.times), np.nan)
    for stretch in stretches:
        placed, (start, end) = stretch.fit(log.times), stretch.span
        inside = (placed >= start) & (placed < end)
        inside[stretch.fit.rows] = True
        times[inside] = placed[inside]
    known = np.flatnonzero(np.isfinite(times))
    rows = [table.markers[index] for index in known]
    partners = _partners(rows, times[known], recorded, chosen, stretches[0].fit.tolerance)
    logged, own = ({m.label for m in each} for each in (table.markers, recorded.markers))
    merged, unpaired = {}, []
    for index, (sample, delay) in enumerate(zip(*recorded.samples(times[known]), strict=True)):
        row = rows[index]
        if marker := partners.get(index):
            # Neither side brings a name that the other uses for other events.
            names = [alias for alias in row.aliases if alias not in own]
            names += [marker.label, *marker.aliases, recorded.short_name(marker)]
            aliases = tuple(alias for alias in dict.fromkeys(names) if alias not in logged)
            merged[marker.sample, marker.label] = replace(
                row, sample=marker.sample, aliases=aliases
            )
        elif not delay or (is_bad_span(row) and row.duration > delay):
            unpaired.append(replace(row, sample=int(sample), duration=row.duration - int(delay)))
    return EventTable(
        sorted(unpaired, key=lambda row: row.sample),
        counts_gaps=False,
        warnings=[*table.warnings, _report(name, len(log.times), len(chosen), stretches)],
        merged=merged,
        in_gaps=len(table.markers) - len(unpaired) - len(merged),
    )


def check_clock(
    table: EventTable, name: str, events: Iterable[Event], info: StreamInfo
) -> EventTable:
    """Refuse a log that plainly has another clock than the markers, and warn of one that may.

    A log may rightly list events that follow each trigger by a fixed time. They then have other
    labels than the triggers, and come before the next one.
    """
    if len(table.markers) < _FEWEST_TO_DOUBT:
        return table
    recorded = RecordedMarkers(events, info, counts_skips=False)
    stimuli = [marker for marker in recorded.markers if is_stimulus(marker.label)]
    if len(stimuli) < _FEWEST_TO_DOUBT:
        return table
    log, markers = _on_both_clocks(table, recorded, stimuli)
    fit = fit_clock(log, markers, info.sfreq)
    if (n_pairs := len(fit.rows)) < _FEWEST_TO_DOUBT or fit.is_poor:
        return table
    rows, partners = log.times[fit.rows], markers.times[fit.markers]
    least, error = np.quantile(np.abs(partners - rows), [0, 0.9])
    if error <= REACH + 1 / info.sfreq:
        return table
    skips_markers = error > 0.9 * np.median(np.diff(partners))
    # The log may agree with other markers as it is, while a few more happen to fit elsewhere.
    n_unpaired = min(len(log.times), len(stimuli)) - n_pairs
    enough = n_pairs - 3 - 4 * np.sqrt(n_unpaired) if skips_markers else n_pairs / 2
    n_agreeing = len(nearest_pairs(log.times, markers.times, fit.tolerance)[0])
    if least > fit.tolerance and n_agreeing > enough and not fit.by_labels:
        return table
    # A regular log of another part of the recording fits the markers too, but is not among them.
    is_same_events = fit.rival is None or partners[0] < np.median(rows) < partners[-1]
    pairs = zip(fit.rows, fit.markers, strict=True)
    counts_twice = 2 * sum(table.markers[r].label == stimuli[m].label for r, m in pairs) > n_pairs
    text = (
        f"{n_pairs} rows of {name} keep the rhythm of the markers of {info.name} "
        f"({listed(sorted({stimuli[index].label for index in fit.markers}))}), but lie "
        f"{error:.3f} s{' or more' if fit.rival else ''} from them. If the log has its own clock, "
        "fit it with the parameter `align=MARKER`. If its times are right as they are, give "
        "`align=none`."
    )
    if is_same_events and (counts_twice or skips_markers):
        raise InputError(text)
    return replace(table, warnings=[*table.warnings, text])


def _on_both_clocks(
    table: EventTable, recorded: RecordedMarkers, markers: list[Marker]
) -> tuple[EventTimes, EventTimes]:
    names = [row.label for row in table.markers] + [
        recorded.short_name(marker) for marker in markers
    ]
    ours, theirs = np.split(np.unique(names, return_inverse=True)[1], [len(table.markers)])
    times = recorded.seconds([marker.sample for marker in markers])
    return EventTimes(table.positions / recorded.sfreq, ours), EventTimes(times, theirs)


def _chosen(recorded: RecordedMarkers, listing: str) -> list[Marker]:
    """The markers that a user's list means."""
    if not recorded.markers:
        raise InputError(
            "the recording has no markers or triggers of its own. Leave out the parameter `align`, "
            "and give onsets in seconds from the first sample."
        )
    wanted = parse_markers(listing)
    names = [recorded.names.name(marker, wanted) for marker in recorded.markers]
    if absent := sorted(set(wanted) - {ANY_MARKER, *names}):
        raise InputError(
            f"the parameter `align` names {listed(absent)}, but the recorded markers are "
            f"{listed(sorted(recorded.names.counts), 24)}. Name some, or * for all stimuli."
        )
    return [
        marker
        for marker, name in zip(recorded.markers, names, strict=True)
        if name in wanted or (ANY_MARKER in wanted and is_stimulus(name))
    ]


def _fit_stretches(
    log: EventTimes, markers: EventTimes, recorded: RecordedMarkers
) -> list[_Stretch]:
    """Fit each part between pauses. One that does not fit is left out if little is lost with it."""
    fitted, faults = [], []
    for span in pairwise([-np.inf, *recorded.pauses, np.inf]):
        part = markers.between(*span)
        if min(n_markers := len(part.times), len(log.times)) >= FEWEST_PAIRS:
            fit = fit_clock(log, part, recorded.sfreq)
            heard = max(span[0], 0), min(span[1], recorded.end)
            if fault := _fault(fit, log.times, part.times, heard):
                faults.append((n_markers, fault))
            else:
                fitted.append(_Stretch(span, n_markers, fit))
    n_paired = sum(len(stretch.fit.rows) for stretch in fitted)
    n_failed = len(markers.times) - sum(stretch.n_markers for stretch in fitted)
    if not fitted or min(n_failed, len(log.times) - n_paired) > n_paired / 4:
        too_few = (
            f"a fit needs {FEWEST_PAIRS} rows, and as many markers with no pause among them. Name "
            "more markers in the parameter `align`, or * for all stimuli."
        )
        raise InputError(max(faults, default=(0, too_few))[1])
    if any(a.fit.rows[-1] >= b.fit.rows[0] for a, b in pairwise(fitted)):
        raise InputError(
            "the same rows fit several parts of the recording. Cut it to the part that the log "
            "describes."
        )
    return fitted


def _fault(fit: ClockFit, rows: Array, markers: Array, span: tuple[float, float]) -> str | None:
    """Why a fit cannot be trusted within this span of the recording, and what to do."""
    if fit.is_poor:
        spread = f", with residuals of {fit.residuals.std() * 1e3:.0f} ms" if len(fit.rows) else ""
        return (
            f"the fit is poor. At best, {len(fit.rows)} of {len(markers)} markers come within "
            f"{fit.tolerance * 1e3:.0f} ms of one of the {len(rows)} rows{spread}. Check that the "
            "log is this recording's, that the parameter `align` names the markers of its rows, "
            "and that its onsets are in the right column and unit."
        )
    if (jump := find_jump(fit, rows, markers, span)) is not None:
        return (
            f"from {jump:.1f} s on, some markers fit another offset than the rest, so one of the "
            "clocks was stopped or reset. Split the log there, and align each part."
        )
    if fit.rival is not None:
        return (
            f"the match is ambiguous, as the log fits as well when it is moved by {fit.rival:+.3f} "
            "s. The events are too regular or too few. Name markers of several kinds in the "
            "parameter `align`, and in the parameter `label` a column that tells those kinds "
            "apart, at best by their codes."
        )
    placed = fit(rows)
    distances = np.abs(placed - placed[fit.rows].mean())[slice(*np.searchsorted(placed, span))]
    if fit.drift_error * distances.max(initial=0) > fit.tolerance:
        return (
            "the markers cover too little of the log to tell its drift. Name markers from the "
            "whole recording in the parameter `align`, or * for all stimuli."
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
    chance. Of several rows close to a marker, one with its label comes first, and then the nearest.
    """
    markers, near = recorded.markers, []
    for marker, time in zip(
        markers, recorded.seconds([marker.sample for marker in markers]), strict=True
    ):
        after = int(np.searchsorted(times, time))
        for index in range(max(0, after - 3), min(len(rows), after + 3)):
            if (distance := abs(times[index] - time)) <= _LATE and not is_bad_span(rows[index]):
                near.append((distance, index, marker, (rows[index].label, marker.label)))
    met = Counter(labels for distance, _, _, labels in near if distance <= tolerance)
    logged = Counter(labels[1] for labels in met.elements())
    totals, named = Counter(marker.label for marker in markers), {m.label for m in chosen}
    partners: dict[int, Marker] = {}
    taken = set()
    near.sort(key=lambda pair: (pair[0] > tolerance, len(set(pair[3])), pair[0], -met[pair[3]]))
    for _, index, marker, (ours, theirs) in near:
        is_logged = theirs in named or 2 * logged[theirs] > totals[theirs]
        belong = ours == theirs or (is_logged and met[ours, theirs])
        if belong and index not in partners and marker not in taken:
            partners[index] = marker
            taken.add(marker)
    return partners


def _report(name: str, n_rows: int, n_markers: int, stretches: list[_Stretch]) -> str:
    fits = [stretch.fit for stretch in stretches]
    residuals = 1e3 * np.concatenate([fit.residuals for fit in fits])
    offsets = listed([f"{fit.offset:+.4f} s" for fit in fits])
    drift = min(fits, key=lambda fit: fit.drift_error).drift
    text = (
        f"{name} was aligned, with {len(residuals)} pairs among {n_rows} rows and {n_markers} "
        f"markers: offset {offsets}, drift {drift * 1e6:+.1f} ppm, residuals "
        f"{np.sqrt(np.mean(residuals**2)):.1f} ms RMS and {np.abs(residuals).max():.1f} ms at most."
    )
    if n_failed := n_markers - sum(stretch.n_markers for stretch in stretches):
        text += f" Between some pauses, with {n_failed} markers, no rows could be placed."
    return text
