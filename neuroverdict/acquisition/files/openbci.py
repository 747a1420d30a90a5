"""The text that OpenBCI's GUI has written over the years, and that of a Cyton's SD card."""

import re
from pathlib import Path

import numpy as np

from neuroverdict.acquisition.files.columns import Columns
from neuroverdict.acquisition.files.layout import Layout, is_marker_column
from neuroverdict.acquisition.live.packets import Counting
from neuroverdict.acquisition.source import SourceOptions
from neuroverdict.acquisition.tables.packed import read_unzipped

_CYTON_SITES = "Fp1 Fp2 C3 C4 P7 P8 O1 O2 F7 F8 F3 F4 T7 T8 P3 P4"
_CYTON_RAIL = 0.1875
_SD_RATE = 250.0
_HEX_ROW = re.compile(rb"(?m)^[0-9A-F]{2}(?:(?:,[0-9A-F]{6}){8}){1,2}(?=(?:,[0-9A-F]{4})*,?\r?$)")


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
    values = np.vstack([data[:, 0], counts.T * (_CYTON_RAIL * 1e6 / (2**23 - 1))])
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
    layout = Layout(dict(enumerate(sites, 1)), saturation=_CYTON_RAIL)
    if options.channels is None:
        layout.warnings.append(
            f"The file does not name its electrodes, so OpenBCI's usual wiring is assumed: "
            f"{' '.join(sites)}. If yours differs, give it with --channels."
        )
    return layout
