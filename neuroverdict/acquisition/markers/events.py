"""Tables of events that lie beside a recording."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from neuroverdict.acquisition.live.stamp_history import DAY
from neuroverdict.acquisition.markers.codes import code_label, with_code_label
from neuroverdict.acquisition.markers.presentation import read_presentation
from neuroverdict.acquisition.tables.table import Row, Table, column_name, read_table
from neuroverdict.acquisition.tables.text import MISSING, parse_clock
from neuroverdict.base.errors import InputError, listed
from neuroverdict.base.stream import Array, Marker, StreamInfo
from neuroverdict.streaming.markers import is_bad_span

_FEW = 16
_DECIMAL_MARKS = ".,"
_NO_TIME = (*MISSING, "none")  # PsychoPy writes None for a stimulus that did not start.
_SECONDS_BY_SUFFIX = {"": 1.0} | {
    form.format(unit): seconds
    for unit, seconds in (("s", 1.0), ("sec", 1.0), ("ms", 1e-3))
    for form in (" ({})", "({})", " [{}]", "_{}")
}
_TIMES = {
    name + suffix: seconds
    for name in ("onset", "time", "clock time", "clock", "start time", "seconds")
    for suffix, seconds in _SECONDS_BY_SUFFIX.items()
}
_DURATIONS = {f"duration{suffix}": seconds for suffix, seconds in _SECONDS_BY_SUFFIX.items()}
_SAMPLES = ("sample", "samples", "sample number", "sample_number")
_LABELS = (
    *("trial_type", "trial type", "label", "event", "event_type", "event type", "marker"),
    *("description", "annotation", "condition", "type", "name", "text", "value", "code", "trigger"),
    "marker_value",
)
_CODES = ("value", "code", "trigger", "marker", "marker_value")
COLUMN_PARAMS = ("onset", "onset_ms", "sample", "label")
"""The keys of `--param` that say which column of an event log has this role."""
ALIGN, AS_IT_IS = "align", "none"
"""The key of `--param` that names the markers to fit a log to, and the value that names none."""
Merged = Mapping[tuple[int, str], Marker]
"""By the sample and label of a recorded marker, the one event that it forms with a row."""


@dataclass(frozen=True)
class EventTable:
    """The markers of a table, placed on the samples of one recording."""

    markers: list[Marker]
    """In order of time."""
    counts_gaps: bool
    """Times run on through a gap, whereas sample numbers do not."""
    warnings: list[str]
    positions: Array = field(default_factory=lambda: np.empty(0))
    """The sample of each marker before it was rounded. An aligned table has none."""
    merged: Merged = field(default_factory=dict)
    """The recorded markers that alignment has paired with a row."""
    in_gaps: int = 0
    """How many rows alignment has left out, as nothing was recorded at their times."""


def align_markers(params: Mapping[str, str]) -> str | None:
    """The list of markers to which the log is to be fitted, if any."""
    listing = params.get(ALIGN, AS_IT_IS)
    return None if listing.strip().lower() == AS_IT_IS else listing


def read_events(
    path: Path, info: StreamInfo, start: float | None, params: Mapping[str, str]
) -> EventTable:
    """Read onsets for a stream whose first sample came `start` seconds after midnight."""
    named = {key: column_name(name) for key, name in params.items() if key in COLUMN_PARAMS}
    if path.suffix.lower() in (".edf", ".bdf") and not named:
        from neuroverdict.acquisition.files.edf import read_annotations

        notes = read_annotations(path, info.sfreq)
        warnings = [] if notes else [f"{path.name} lists no events."]
        return _in_order(notes, [note.sample for note in notes], True, warnings)
    expected = () if named else (*_TIMES, *_SAMPLES, "latency")
    log = read_presentation(path)
    table = log or read_table(path, required=list(named.values()), expected=expected)
    if absent := [name for name in named.values() if name not in table.columns]:
        raise InputError(f"{path} has no column {absent[0]}. Name one of {_columns(table)}.")
    warnings = list(table.warnings)
    labels = (
        [named.pop("label")] if "label" in named else [n for n in _LABELS if n in table.columns]
    )
    role, column = _onset_column(table, named, info, warnings)
    others = [
        name for name in table.columns if name not in (column, *_TIMES, *_SAMPLES, *_DURATIONS)
    ]
    if others and not labels and not path.name.endswith("_events.tsv"):
        raise InputError(
            f"{path} has the columns {_columns(table)}, but no trial_type or label. Say "
            "which holds the labels with the parameter `label=COLUMN`."
        )
    if log and ALIGN not in params:
        raise InputError(
            f"{path} was written by Presentation, so its times count from the start of the "
            "scenario. Fit them to recorded markers with the parameter `align=MARKER` or, if the "
            "recording began at that same moment, give `align=none`."
        )
    if "lsl_time" in table.columns and ALIGN not in params:
        warnings.append(
            f"{path.name} was written by `stimulate`, so its onsets count from the start of the "
            "presentation. Unless the recording began then too, every marker is misplaced. Fit "
            "them to recorded markers with the parameter `align=MARKER`."
        )
    rows = [row for row in table.rows if row[column].lower() not in _NO_TIME]
    if untimed := [row.line for row in table.rows if row[column].lower() in _NO_TIME]:
        warnings.append(
            f"{path.name}: {len(untimed)} rows have no {column} and give no marker, "
            f"the first being row {untimed[0]}."
        )
    if role == "latency":
        positions = [(table.number(row, column) or 0.0) - 1 for row in rows]
    elif role in _SAMPLES:
        positions = [_sample(table, row, column) for row in rows]
    elif any(":" in row[column] for row in rows):
        times = [_clock(table, row, column) for row in rows]
        if align_markers(params) is None:
            times = _since_start(table, rows[0], column, times, info, start, warnings)
        else:
            times = np.unwrap(times, period=DAY).tolist()
        positions = [time * info.sfreq for time in times]
    else:
        scale = _TIMES[role] * info.sfreq
        positions = [(table.number(row, column) or 0.0) * scale for row in rows]
    markers, unlabelled = [], 0
    for row, position in zip(rows, positions, strict=True):
        if abs(position) > 2**53:
            raise table.fault(row, column, "lies outside any recording. Correct it")
        given = [row[name] for name in labels if row[name].lower() not in ("", "n/a")]
        try:
            length = _length(table, row, role, info.sfreq)
        except InputError:
            if given and given[0].lower().startswith("bad"):
                raise  # Only a bad span depends on its duration.
            length = 0
        marker = Marker(round(position), given[0] if given else "event", length)
        markers.append(with_code_label(marker, _DECIMAL_MARKS))
        unlabelled += not given
    codes = next((name for name in _CODES if name in labels[1:]), None)
    if codes:
        markers = _with_values(markers, [row[codes] for row in rows])
    if unlabelled:
        warnings.append(f"{path.name}: {unlabelled} rows have no label, and are named 'event'.")
    if not table.rows:
        warnings.append(f"{path.name} lists no events.")
    return _in_order(markers, positions, role in _TIMES, warnings)


def _in_order(
    markers: list[Marker], positions: Sequence[float], counts_gaps: bool, warnings: list[str]
) -> EventTable:
    order = np.argsort(positions, kind="stable")
    exact = np.array(positions, dtype=float)[order]
    return EventTable([markers[index] for index in order], counts_gaps, warnings, exact)


def _columns(table: Table) -> str:
    """The columns for a message. PsychoPy's onsets come first, as it writes very many others."""
    return listed(sorted(table.columns, key=lambda name: not name.endswith(".started")), 40)


def _onset_column(
    table: Table, named: Mapping[str, str], info: StreamInfo, warnings: list[str]
) -> tuple[str, str]:
    """The usual name for what the column of onsets holds, and its name in this table."""
    if len(named) > 1:
        raise InputError(f"Give only one of the parameters {' and '.join(named)}.")
    usual = {name: name for name in (*_TIMES, *_SAMPLES) if name in table.columns}
    if found := named or usual:
        return next(iter(found.items()))
    if {"latency", "marker_value"} <= set(table.columns):
        return "onset", "latency"  # EmotivPRO's table is in seconds.
    # EEGLAB exports samples, seconds or milliseconds, and calls them all the latency.
    last = max((table.number(row, "latency") or 0.0 for row in table.rows), default=0.0)
    if info.n_samples and info.n_samples / info.sfreq < last <= info.n_samples:
        warnings.append(
            f"{table.path.name}: latency is read as EEGLAB's samples, which count from 1. "
            "If it is in milliseconds, give the parameter `onset_ms=latency`."
        )
        return "latency", "latency"
    raise InputError(
        f"{table.path} has the columns {_columns(table)}, but needs onset. Say which "
        "holds the onsets with the parameter `onset=COLUMN` for seconds since the recording began "
        "or a clock time, onset_ms=COLUMN for milliseconds, or sample=COLUMN. Name the labels with "
        "the parameter `label=COLUMN`."
    )


def _with_values(markers: list[Marker], cells: list[str]) -> list[Marker]:
    """Let each marker also answer to its value, and to `label/value` where its label has several.

    If all rows have one label, it tells nothing, and `label/value` takes its place, as in MNE-BIDS.
    """
    values = ["" if c.lower() in MISSING else code_label(c, _DECIMAL_MARKS) for c in cells]
    values_of, labels_of = defaultdict(set), defaultdict(set)
    for marker, value in zip(markers, values, strict=True):
        values_of[marker.label].add(value)
        labels_of[value].add(marker.label)
    named = []
    for marker, value in zip(markers, values, strict=True):
        label, names = marker.label, []
        if value and len(labels_of[value]) == 1 and value not in values_of:
            names.append(value)
        # A measurement, such as a reaction time, has a new value in nearly every row.
        if value not in ("", label) and 1 < len(values_of[label]) <= max(_FEW, len(markers) / 2):
            names.insert(0, f"{label}/{value}")
            if len(values_of) == 1 and not is_bad_span(marker):
                label, names[0] = names[0], label
        named.append(replace(marker, label=label, aliases=(*names, *marker.aliases)))
    return named


def _length(table: Table, row: Row, onset: str, sfreq: float) -> int:
    """A row's duration in samples. Unless its column names a unit, it has that of the onset."""
    column = next((name for name in _DURATIONS if name in table.columns), "duration")
    unit = _DURATIONS[column] if column != "duration" else _TIMES.get(onset, 1 / sfreq)
    if (seconds := parse_clock(row[column])) is None:
        seconds = unit * (table.number(row, column) or 0.0)
    return round(min(max(0.0, seconds * sfreq), 2**53))


def _sample(table: Table, row: Row, column: str) -> float:
    sample = table.number(row, column) or 0.0
    if not sample.is_integer():
        raise table.fault(
            row, column, "is not a whole number. For seconds, give the parameter `onset=COLUMN`"
        )
    return sample


def _clock(table: Table, row: Row, column: str) -> float:
    if (clock := parse_clock(row[column])) is None:
        raise table.fault(row, column, "is not a clock time. Write it as 14:03:22.5")
    return clock


def _since_start(
    table: Table,
    first: Row,
    column: str,
    clocks: list[float],
    info: StreamInfo,
    start: float | None,
    warnings: list[str],
) -> list[float]:
    length = DAY if info.n_samples is None else info.n_samples / info.sfreq
    if start is not None:
        # The recording may pass midnight, and the table may begin shortly before it.
        lead = min(3600, max(0, DAY - length))
        times = [(clock - start + lead) % DAY - lead for clock in clocks]
        if any(0 <= time < length for time in times):
            return times
    if info.n_samples is not None and max(clocks) <= length:
        warnings.append(f"{table.path.name}: {column} is read as time since the recording began.")
        return clocks
    cause = "does not say when it began" if start is None else "covers none of the table's times"
    raise table.fault(
        first,
        column,
        f"is a clock time, but {info.name} {cause}. Give onset in seconds, or fit the times to "
        "recorded markers with the parameter `align=MARKER`",
    )
