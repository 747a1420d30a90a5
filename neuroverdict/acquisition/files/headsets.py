"""The layouts in which BrainFlow and the apps of Muse, OpenBCI and Neuroelectrics write text."""

import re
from pathlib import Path

import numpy as np

from neuroverdict.acquisition.files.layout import Columns, Layout, is_marker_column
from neuroverdict.acquisition.live.board_layouts import CYTON_RAIL, board_layout
from neuroverdict.acquisition.live.packets import Counting
from neuroverdict.acquisition.source import SourceOptions
from neuroverdict.acquisition.tables.packed import read_unzipped
from neuroverdict.acquisition.tables.table import read_table
from neuroverdict.acquisition.tables.text import read_text
from neuroverdict.base.errors import InputError
from neuroverdict.base.stream import Array

# By the columns of a BrainFlow file: channels, rate and the step of the packet counter.
_OPENBCI = {15: (4, 200.0, 0), 24: (8, 250.0, 1), 32: (16, 125.0, 2)}
_MUSE = {"TP9", "AF7", "AF8", "TP10"}
_CYTON_SITES = "Fp1 Fp2 C3 C4 P7 P8 O1 O2 F7 F8 F3 F4 T7 T8 P3 P4"
_SD_RATE = 250.0
_HEX_ROW = re.compile(rb"(?m)^[0-9A-F]{2}(?:(?:,[0-9A-F]{6}){8}){1,2}(?=(?:,[0-9A-F]{4})*,?\r?$)")


def headset_layout(path: Path, columns: Columns, options: SourceOptions) -> Layout | None:
    """The layout of a file that a headset's software wrote, or None for any other."""
    values, header = columns.values, columns.header
    if "board" in options.params:
        return _brainflow(path, values, options.params["board"])
    if ".easy" in map(str.lower, path.suffixes):
        return _neuroelectrics(path, len(values))
    if layout := openbci_layout(columns, options):
        return layout
    if any(re.fullmatch("(?i)raw[_ ]tp9", name) for name in header):
        return _mind_monitor(columns)
    every_column = len(options.channels or ()) == len(values)
    time = next((len(values) - n for n in (2, 1) if len(values) > 3 and is_unix(values[-n])), None)
    if header or every_column or time is None:
        return None
    # The time comes last but for the marker, which old files lack.
    count, sfreq, step = _OPENBCI.get(time + 2, (0, 0.0, 0))
    counts = np.nanmedian(np.diff(values[0]) % 256) == step if step else np.ptp(values[0]) < 256
    if not (count and counts):
        if options.sfreq or time == len(values) - 1:
            return None
        raise InputError(
            f"{path} looks like a BrainFlow file, which does not say what board wrote it. Name the "
            "board, as in the parameter `board=muse_2`."
        )
    layout = electrodes(count, options)
    layout.markers = dict.fromkeys(range(time + 1, len(values)), "")
    layout.time, layout.nominal_sfreq = time, sfreq
    if step:
        layout.counter, layout.counting = 0, Counting(step, modulus=256)
    return layout


def is_unix(values: Array) -> bool:
    """Whether a column can only be the time since 1970, in seconds or a smaller unit."""
    # The times of samples that arrived together may be out of order, but only slightly.
    back = np.diff(values) < -np.ptp(values) / len(values)
    return bool((values > 1e9).all() and back.sum() < len(values) / 4)


def add_emotiv_texts(path: Path, columns: Columns, layout: Layout) -> None:
    """A marker whose value is text has only an index here. The text is in EmotivPRO's own table."""
    found = [i for i, name in enumerate(columns.header) if re.fullmatch("(?i)marker.?index", name)]
    if not found:
        return
    index = columns.words.get(found[0], [])
    values = [columns.words[i] for i in layout.markers if "value" in columns.header[i].lower()]
    # Only a positive index begins a marker.
    rows = [
        row
        for row, cell in enumerate(index)
        if values and re.match("[1-9]", cell) and not any(column[row] for column in values)
    ]
    beside, texts = emotiv_table(path), {}
    if rows and beside.is_file():
        table = read_table(beside, required=("marker_id", "marker_value"))
        texts = {table.number(row, "marker_id"): row["marker_value"] for row in table.rows}
        layout.warnings += table.warnings
    labels = [texts.get(int(re.split(r"\D", index[row])[0])) for row in rows]
    layout.events += [(row, label or "marker") for row, label in zip(rows, labels, strict=True)]
    if unnamed := sum(not label for label in labels):
        layout.warnings.append(
            f"{path.name} lacks the values of {unnamed} markers, which are named 'marker'. "
            f"Export the markers from EmotivPRO too, and put {beside.name} beside it."
        )


def emotiv_table(path: Path) -> Path:
    """Where EmotivPRO lists the markers of an export such as `NAME.md.bp.csv`."""
    return path.with_name(re.sub(r"(?i)(\.[a-z]{2,3})+$", "", path.name) + "_intervalMarker.csv")


def nominal_rate(labels: list[str]) -> float | None:
    """The rate of the headset that has these electrodes, if they give it away."""
    return 256.0 if {label.upper() for label in labels} >= _MUSE else None


def info_file(path: Path) -> Path:
    """Where Neuroelectrics' software puts the description of an `.easy` file."""
    return path.with_name(re.sub(r"(?i)\.easy(\.gz)?$", "", path.name) + ".info")


def _mind_monitor(columns: Columns) -> Layout:
    """Mind Monitor puts its events on rows of their own, which hold no samples."""
    header = columns.header
    raw = [i for i, name in enumerate(header) if re.match("(?i)raw[_ ]", name)]
    is_sample = ~np.isnan(columns.values[raw]).all(axis=0)
    following = np.minimum(np.cumsum(is_sample) - is_sample, is_sample.sum() - 1).tolist()
    events = [
        (sample, cell)
        for column, cells in columns.words.items()
        if is_marker_column(header[column])
        for sample, cell in zip(following, cells, strict=True)
        if cell
    ]
    columns.values = columns.values[:, is_sample]
    time = next((i for i, name in enumerate(header) if name.lower().startswith("time")), None)
    return Layout({i: header[i][4:] for i in raw}, events=events, time=time, nominal_sfreq=256.0)


def _neuroelectrics(path: Path, width: int) -> Layout:
    """The electrodes come first, then any further sensors, the trigger and the time."""
    info = read_text(info_file(path)) if info_file(path).is_file() else ""
    # The section on stimulation that may follow numbers its channels again.
    named = dict(reversed(re.findall(r"(?m)^\s*Channel (\d+): *(\S+)", info)))
    labels = [named[number] for number in sorted(named, key=int)]
    if not labels:
        labels = [""] * next((n for n in (8, 20, 32) if 0 <= width - 2 - n <= 4), width - 2)
    if not 0 < len(labels) <= width - 2:
        raise InputError(
            f"{path} has {width} columns, too few for its electrodes, a trigger and a time. "
            f"Check that it is an .easy file, and that {info_file(path).name} belongs to it."
        )
    rate = re.search(r"EEG sampling rate: *(\d+)", info)
    return Layout(
        dict(enumerate(labels)),
        markers={width - 2: ""},
        time=width - 1,
        units=dict.fromkeys(range(len(labels)), "nV"),
        sfreq=float(rate[1]) if rate else None,
    )


def _brainflow(path: Path, values: Array, name: str) -> Layout:
    board, width = board_layout(name), len(values)
    # Old files end with the time, as they lack the marker.
    is_old = width == board.marker_row == board.time_row + 1 and is_unix(values[-1])
    if board.width != width and not is_old:
        raise InputError(
            f"{path} has {width} columns, but {name} writes {board.width}. Check the board."
        )
    return Layout(
        dict(zip(board.rows, board.labels, strict=True)),
        markers={} if is_old else {board.marker_row: ""},
        time=board.time_row,
        counter=board.counter_row,
        counting=board.counting,
        units=dict(zip(board.rows, board.units, strict=True)),
        nominal_sfreq=board.sfreq,
    )


def read_sd_card(path: Path) -> Columns | None:
    """Read a card's hexadecimal file at the default gain, or return None for any other text."""
    first = _HEX_ROW.findall(read_unzipped(path, 20_000))
    if len(first) < 8 or not re.search(rb"[A-F]", b"".join(first)):
        return None
    # A damaged row is passed over, and so shows as a gap in the counter.
    width = max(map(len, first))
    rows = [row for row in _HEX_ROW.findall(read_unzipped(path)) if len(row) == width]
    data = np.frombuffer(bytes.fromhex(b"".join(rows).replace(b",", b"").decode()), np.uint8)
    data = data.reshape(len(rows), -1).astype(np.int32)
    counts = (data[:, 1::3] << 24 | data[:, 2::3] << 16 | data[:, 3::3] << 8) >> 8
    values = np.vstack([data[:, 0], counts.T * (CYTON_RAIL * 1e6 / (2**23 - 1))])
    return Columns("", [], values, {}, [], from_sd_card=True)


def openbci_layout(columns: Columns, options: SourceOptions) -> Layout | None:
    """The layout of a file of the GUI or of an SD card, or None for any other."""
    values, header = columns.values, columns.header
    if stated := re.search(r"(?s)OpenBCI.*Number of channels = (\d+)", columns.preamble):
        count = min(int(stated.group(1)), len(values) - 1)
    elif columns.from_sd_card or (not header and "OpenBCI" in columns.preamble):
        # The accelerometer and the times follow the electrodes. Only the Ganglion runs at 200 Hz.
        is_ganglion = len(values) < 9 or re.search(r"Rate = 200\b", columns.preamble)
        count = min(4 if is_ganglion else 16 if len(values) > 16 else 8, len(values) - 1)
    else:
        return None
    layout = electrodes(count, options)
    layout.markers = {i: "" for i, name in enumerate(header) if is_marker_column(name)}
    # The pins' columns hold other bytes unless the board was set to read the pins.
    pins = {i: m[1] for i, name in enumerate(header) if (m := re.search(r"\((D\d+)\)", name))}
    if np.isin(values[list(pins)], (0, 1)).all():
        layout.markers |= {i: f"{pin}:" for i, pin in pins.items() if np.ptp(values[i])}
    stamps = [i for i in range(count + 1, len(values)) if values[i, 0] > 1e9] or columns.clocks
    layout.time = stamps[-1] if stamps else None
    if count in (8, 16) and values.shape[1] > 1:
        # With a Daisy, a sample takes two packets over the air, but only one row on the card.
        step = 2 if np.median(np.diff(values[0]) % 256) == 2 else 1
        layout.counter, layout.counting = 0, Counting(step, modulus=256)
    if columns.from_sd_card:
        layout.nominal_sfreq = _SD_RATE
    return layout


def electrodes(count: int, options: SourceOptions) -> Layout:
    """The electrodes, which follow the packet counter in every file of an OpenBCI board."""
    if count not in (8, 16):
        return Layout(dict.fromkeys(range(1, count + 1), ""))
    sites = _CYTON_SITES.split()[:count]
    layout = Layout(dict(enumerate(sites, 1)), saturation=CYTON_RAIL)
    if options.channels is None:
        layout.warnings.append(
            f"The file does not name its electrodes, so OpenBCI's usual wiring is assumed: "
            f"{' '.join(sites)}. If yours differs, give it with --channels."
        )
    return layout
