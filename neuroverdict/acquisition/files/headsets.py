"""The layouts in which OpenBCI's GUI, BrainFlow and Muse apps write text."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from neuroverdict.acquisition.files.columns import Columns
from neuroverdict.acquisition.source import SourceOptions
from neuroverdict.base.errors import InputError

_CYTON_SITES = "Fp1 Fp2 C3 C4 P7 P8 O1 O2 F7 F8 F3 F4 T7 T8 P3 P4"
_CYTON_RAIL = 0.1875
# By the columns of a BrainFlow file: channels, rate and the step of the packet counter.
_OPENBCI = {15: (4, 200.0, 0), 24: (8, 250.0, 1), 32: (16, 125.0, 2)}
_MUSE = {"TP9", "AF7", "AF8", "TP10"}


@dataclass
class Layout:
    """Which columns hold what."""

    signals: dict[int, str]
    """Labels by column."""
    markers: list[int] = field(default_factory=list)
    time: int | None = None
    counter_step: int = 0
    """By how much the packet counter in the first column advances, if there is one."""
    sfreq: float | None = None
    nominal_sfreq: float | None = None
    """A rate that holds if the times roughly bear it out."""
    saturation: float | None = None
    warnings: list[str] = field(default_factory=list)


def headset_layout(path: Path, columns: Columns, options: SourceOptions) -> Layout | None:
    """The layout of a file that a headset's software wrote, or None for any other."""
    values, header = columns.values, columns.header
    if "board" in options.params:
        return _brainflow(path, len(values), options.params["board"])
    if "OpenBCI" in columns.preamble and (
        stated := re.search(r"Number of channels = (\d+)", columns.preamble)
    ):
        count = min(int(stated.group(1)), len(values) - 1)
        layout = _openbci(count, options)
        layout.markers = [i for i in columns.words if header[i : i + 1] == ["Marker Channel"]]
        stamps = [i for i in range(count + 1, len(values)) if values[i, 0] > 1e9]
        layout.time = stamps[-1] if stamps else None
        layout.counter_step = {8: 1, 16: 2}.get(count, 0)
        return layout
    if "RAW_TP9" in header:
        # Mind Monitor puts its events on rows of their own, which hold no samples.
        columns.values = values[:, ~np.isnan(values[header.index("RAW_TP9")])]
        signals = {i: name[4:] for i, name in enumerate(header) if name.startswith("RAW_")}
        return Layout(signals, time=0, nominal_sfreq=256.0)
    if header or len(values) < 4 or not (values[-2] > 1e9).all() or options.sfreq:
        return None
    count, sfreq, step = _OPENBCI.get(len(values), (0, 0.0, 0))
    if not count or (step and np.median(np.diff(values[0]) % 256) != step):
        raise InputError(
            f"{path} looks like a BrainFlow file, which does not say what board wrote it. "
            "Name the board, as in --param board=muse_2."
        )
    layout = _openbci(count, options)
    layout.markers, layout.time = [len(values) - 1], len(values) - 2
    layout.sfreq, layout.counter_step = sfreq, step
    return layout


def nominal_rate(labels: list[str]) -> float | None:
    return 256.0 if {label.upper() for label in labels} >= _MUSE else None


def _openbci(count: int, options: SourceOptions) -> Layout:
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


def _brainflow(path: Path, width: int, name: str) -> Layout:
    try:
        from brainflow.board_shim import BoardIds, BoardShim

        key = name.upper().replace("-", "_").removesuffix("_BOARD") + "_BOARD"
        board = BoardShim.get_board_descr(BoardIds[key].value)
        rows = board["eeg_channels"]
    except KeyError:
        raise InputError(
            f"BrainFlow has no EEG board '{name}'. The command sources lists them."
        ) from None
    except (ImportError, OSError) as error:
        raise InputError(f"BrainFlow cannot load ({error}). Reinstall it.") from error
    if board["num_rows"] != width:
        raise InputError(
            f"{path} has {width} columns, but {name} writes {board['num_rows']}. Check the board."
        )
    names = board.get("eeg_names", "").split(",")
    return Layout(
        dict(zip(rows, names if len(names) == len(rows) else [""] * len(rows), strict=True)),
        markers=[board["marker_channel"]],
        time=board["timestamp_channel"],
        sfreq=float(board["sampling_rate"]),
        counter_step={"CYTON_BOARD": 1, "CYTON_DAISY_BOARD": 2}.get(key, 0),
    )
