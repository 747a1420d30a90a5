"""Signals saved as text: one row a sample, in a file or in a folder of epochs."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from neuroverdict.acquisition.channels.profiles import get_profile
from neuroverdict.acquisition.channels.roles import is_site, role_by_label
from neuroverdict.acquisition.channels.units import parse_unit
from neuroverdict.acquisition.files.columns import read_columns
from neuroverdict.acquisition.files.contents import NEXT_EPOCH, Contents
from neuroverdict.acquisition.files.headsets import (
    add_emotiv_texts,
    headset_layout,
    is_unix,
    nominal_rate,
    read_sd_card,
)
from neuroverdict.acquisition.files.layout import (
    Columns,
    Layout,
    is_marker_column,
    is_marker_detail,
)
from neuroverdict.acquisition.files.timing import (
    choose_rate,
    counter_gaps,
    counts_samples,
    index_gaps,
    time_gaps,
)
from neuroverdict.acquisition.live.board_layouts import TRIGGER
from neuroverdict.acquisition.live.stamp_history import DAY, without_strays
from neuroverdict.acquisition.markers.codes import code_label
from neuroverdict.acquisition.source import SourceOptions
from neuroverdict.acquisition.stated_gaps import COUNTER
from neuroverdict.acquisition.tables.packed import check_size, unpacked_size
from neuroverdict.acquisition.tables.text import MISSING
from neuroverdict.base.errors import InputError, listed
from neuroverdict.base.limits import MAX_TEXT_BYTES
from neuroverdict.base.stream import Array, Gap, Marker

_TIME = re.compile(
    r"(time ?stamps?|times?|t|seconds|sec)\b.*|time_m?s|(lsl|unix)[ _]?time(stamps?)?"
    r"|time(stamps?)?_(sec|[mun]s)",
    re.IGNORECASE,
)
_INDEX = re.compile(r"(samples?([ _]?(index|number|no\.?))?|index|unnamed: 0|#)", re.IGNORECASE)
_WITH_UNIT = re.compile(r"(.+?)\s*[(\[\uff08]([^)\]\uff09]+)[)\]\uff09]")
_RATE = re.compile(
    r"(?:sampl(?:e|ing)[ _]?(?:rate|freq\w*)[^\d\n]{0,12}|\b(?:sampling|srate|sfreq|fs) *[:=] *)"
    r"(\d+(?:[.,]\d+)?)",
    re.IGNORECASE,
)


def read_ascii(
    path: Path, files: list[Path], options: SourceOptions
) -> tuple[Contents, SourceOptions]:
    """Read a text file, or the `files` of a folder as epochs with gaps between them.

    The options come back without those of the user's names that are for times or markers.
    """
    check_size(path, MAX_TEXT_BYTES, sum(unpacked_size(file, MAX_TEXT_BYTES) for file in files))
    parts, names = zip(*(_read(file, options) for file in files), strict=True)
    contents = parts[0] if len(parts) == 1 else _join(path, parts)
    return contents, replace(options, channels=names[0])


def _join(folder: Path, parts: tuple[Contents, ...]) -> Contents:
    first, position = parts[0], 0
    markers: list[Marker] = []
    gaps = {}
    for part in parts:
        if part.labels != first.labels or abs(part.sfreq / first.sfreq - 1) > 1e-3:
            raise InputError(
                f"{part.name} differs from {first.name} in its columns or its rate. "
                f"Keep only the epochs of one recording in {folder}."
            )
        gaps[position] = Gap(NEXT_EPOCH)
        gaps |= {position + sample: gap for sample, gap in part.gaps.items()}
        markers += [Marker(position + m.sample, m.label) for m in part.markers if type(m) is Marker]
        position += part.n_samples
    values = np.concatenate([part.read(0, part.n_samples) for part in parts], axis=1)
    return replace(
        first,
        name=folder.absolute().name,
        n_samples=position,
        read=lambda start, stop: values[:, start:stop],
        markers=markers,
        gaps=gaps,
        warnings=[text for part in parts for text in part.warnings],
    )


def _read(path: Path, options: SourceOptions) -> tuple[Contents, tuple[str, ...] | None]:
    """Return a file's contents, and those of the user's names that belong to channels."""
    names = options.channels
    columns = read_sd_card(path) or read_columns(path, names)
    layout = headset_layout(path, columns, options)
    if layout is None:
        expected = names or (get_profile(options.device).channels if options.device else ())
        if not columns.header and columns.values.shape[1] == len(expected) < len(columns.values):
            columns.values = columns.values.T
        every_column = names is not None and len(names) == len(columns.values)
        layout = _plain_layout(path, columns, names if every_column else None)
        if names and every_column:
            names = tuple(names[column] for column in layout.signals)
    elif names and list(layout.signals.values())[len(names) :] == [TRIGGER]:
        names = (*names, TRIGGER)
    values, rows = columns.values, list(layout.signals)
    times = _seconds(path, columns, layout.time)
    sfreq, pace, doubts = _rate(path, columns, layout, times, options)
    gaps = _gaps(columns, layout, times, pace)
    labels, units = [], []
    for column, label in layout.signals.items():
        found = _WITH_UNIT.fullmatch(label)
        unit = found.group(2) if found and parse_unit(found.group(2)) else None
        labels.append(found.group(1) if found and unit else label)
        units.append(unit or layout.units.get(column))
    warnings = [*columns.warnings, *layout.warnings, *doubts]
    # Columns such as a headset's band powers are filled only now and then.
    missing = 0
    for label, row in zip(labels, rows, strict=True):
        count = int(np.count_nonzero(np.isnan(values[row])))
        if 2 * count < values.shape[1] or not _is_derived(label):
            missing += count
    if missing:
        warnings.append(f"{path.name} lacks {missing} values. They count as missing, not as zero.")
    contents = Contents(
        name=path.name,
        sfreq=sfreq,
        labels=labels,
        n_samples=values.shape[1],
        read=lambda start, stop: values[rows, start:stop],
        units=units,
        markers=[
            *(Marker(*event) for event in layout.events),
            *(m for pair in layout.markers.items() for m in _markers(columns, *pair)),
        ],
        gaps=gaps,
        description=columns.preamble,
        saturation=layout.saturation,
        warnings=warnings,
    )
    return contents, names


def _gaps(columns: Columns, layout: Layout, times: Array | None, sfreq: float) -> dict[int, Gap]:
    """A device's counter outranks the times, and they outrank a mere number of the row."""
    if layout.counter is not None:
        return counter_gaps(columns.values[layout.counter], layout.counting, times, sfreq)
    for name, values in zip(columns.header, columns.values, strict=False):
        numbers = COUNTER.fullmatch(name) or (times is None and _INDEX.fullmatch(name))
        if numbers and counts_samples(values):
            return index_gaps(values) if times is None else counter_gaps(values, None, times, sfreq)
    return {} if times is None else time_gaps(times, sfreq)


def _is_derived(label: str) -> bool:
    return bool(label) and not is_site(label)


def _plain_layout(path: Path, columns: Columns, names: tuple[str, ...] | None) -> Layout:
    width, length = columns.values.shape
    header = list(columns.header or names or ())
    header += [""] * (width - len(header))
    layout, ignored = Layout({}), []
    for column, (label, values) in enumerate(zip(header, columns.values, strict=True)):
        counts = length > 7 and column == 0 and (np.diff(values) == 1).all()
        before_time = not label and column == width - 2 and is_unix(columns.values[-1])
        if before_time and np.isnan(values).mean() > 0.5:
            layout.markers[column] = ""  # As Neurosity writes them.
        elif is_marker_column(label) or (
            column in columns.words and role_by_label(label) == "stim"
        ):
            # As with trigger channels, a second source of codes is told apart by its name.
            layout.markers[column] = f"{label}:" if "hardware" in label.lower() else ""
        elif column in columns.words:
            if not (is_marker_detail(label) and any(map(is_marker_column, header))):
                ignored.append(label or f"column {column + 1}")
        elif _TIME.fullmatch(label) or column in columns.clocks or (not label and is_unix(values)):
            layout.time = column if layout.time is None else layout.time
        elif not (_INDEX.fullmatch(label) or (counts and columns.header and not label)):
            layout.signals[column] = label if columns.header else ""
    if ignored:
        layout.warnings.append(
            f"{path.name}: these columns hold no signal, and are left out: "
            f"{listed(ignored)}. To read one as markers, head it 'marker'."
        )
    if width > length and not columns.header:
        layout.warnings.append(
            f"{path.name} has more columns than rows. Each column is read as a channel; "
            "if each row is one, name the rows with the option `channels`."
        )
    add_emotiv_texts(path, columns, layout)
    layout.nominal_sfreq = nominal_rate(list(layout.signals.values()))
    return layout


def _seconds(path: Path, columns: Columns, column: int | None) -> Array | None:
    if column is None or not columns.values.shape[1]:
        return None
    times: Array = columns.values[column]
    if not np.isfinite(times).all():
        sample = int(np.argmin(np.isfinite(times))) + 1
        raise InputError(f"{path}: sample {sample} has no time. Fill it in, or remove its row.")
    if column in columns.clocks:
        return np.unwrap(times, period=DAY)  # The recording may pass midnight.
    label = "".join(columns.header[column : column + 1]).lower()
    usual = np.median(times)
    # The size of a time since 1970 tells whether it counts milli-, micro- or nanoseconds.
    per_second = next((10.0**power for power in (9, 6, 3) if usual > 10.0 ** (power + 8)), 1.0)
    if per_second == 1 and (unit := re.search(r"[\W_]([muµμn])s(ec)?\b", label)):
        per_second = {"m": 1e3, "n": 1e9}.get(unit[1], 1e6)
    times = times / per_second
    stride = max(1, len(times) // 100)
    period = float(np.median(times[stride:] - times[:-stride])) / stride if len(times) > 1 else 0.0
    return without_strays(times, None, period) if period > 0 else times


def _rate(
    path: Path, columns: Columns, layout: Layout, times: Array | None, options: SourceOptions
) -> tuple[float, float, list[str]]:
    """Gather what the file, the user and the device say of the rate, for `choose_rate`."""
    # Emotiv lists a rate for each of its streams, as in `mot_64;eeg_256`.
    of_eeg = re.search(r"(?i)sampling rate:[\w.;]*?\beeg_(\d+)", columns.preamble)
    if stated := of_eeg or _RATE.search(columns.preamble):
        layout.sfreq = float(stated.group(1).replace(",", ".")) or None
    default, kept = layout.nominal_sfreq, 1.0
    if options.device and not default:
        default = get_profile(options.device).sfreq
    counting = layout.counting
    if layout.counter is not None and counting and counting.modulus:
        packets = np.diff(columns.values[layout.counter]) % counting.modulus / counting.step
        kept = 1 / max(1.0, float(np.nansum(packets)) * counting.samples / columns.values.shape[1])
    return choose_rate(path.name, times, options.sfreq, layout.sfreq, default, kept)


# A question mark or a dash can be a stimulus, so each stays a marker.
_NO_MARKER = {"0", "-0", *MISSING} - {"?", "-"}


def _markers(columns: Columns, column: int, prefix: str) -> list[Marker]:
    """A marker wherever the column changes to anything but zero or nothing."""
    cells = columns.words.get(column) or [repr(value) for value in columns.values[column].tolist()]
    labels = {cell: code_label(cell, ".,") for cell in set(cells)}
    resting = [cell for cell, label in labels.items() if label == "-1"]
    if sum(map(cells.count, resting)) > 0.9 * len(cells):
        labels |= dict.fromkeys(resting, "")  # Brain Products' apps write -1 between markers.
    # OpenViBE joins the codes that fall on one sample with colons.
    joins = "Event Date" in columns.header
    markers = []
    for sample, (before, cell) in enumerate(zip(["", *cells], cells, strict=False)):
        if cell != before and labels[cell].lower() not in _NO_MARKER:
            codes = labels[cell].split(":") if joins else [labels[cell]]
            markers += [Marker(sample, prefix + code) for code in codes]
    return markers
