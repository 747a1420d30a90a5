"""A signal from any board that BrainFlow drives."""

import contextlib
import importlib
import time
import warnings
from collections.abc import Iterator, Mapping
from itertools import pairwise
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from neuroverdict.acquisition.channels import describe_channels
from neuroverdict.acquisition.channels.profiles import stream_info
from neuroverdict.acquisition.live.items import Block, Item, Offset, Resumed, code_label, to_si
from neuroverdict.acquisition.live.markers import marker_readers
from neuroverdict.acquisition.live.packets import PacketCounter
from neuroverdict.acquisition.live.threaded import RECONNECTED, STALL, LiveSource
from neuroverdict.acquisition.source import SourceOptions
from neuroverdict.base.errors import InputError
from neuroverdict.base.stream import Array, Marker, StreamInfo

_POLL = 0.01
"""Seconds between looks at BrainFlow's buffer, as it has no call that waits."""
_COUNTER_STEPS = {"synthetic": 1, "cyton": 1, "cyton_daisy": 2}
"""The boards whose 8-bit packet counter is known. Others show losses by their timestamps."""
_CYTON_RANGE = 4.5 / 24
_PRESETS = {"default": 0, "auxiliary": 1, "ancillary": 2}
_PROTOCOLS = {"udp": 1, "tcp": 2}


def load_brainflow() -> ModuleType:
    try:
        shim = importlib.import_module("brainflow.board_shim")
        shim.BoardShim.disable_board_logger()
    except (ImportError, OSError, AttributeError) as error:
        raise InputError(
            f"The BrainFlow library cannot be loaded ({error}). "
            "Run: pip install --force-reinstall brainflow"
        ) from error
    return shim


def board_ids(shim: ModuleType) -> dict[str, int]:
    """The boards that can be used, by their names after `brainflow:`."""
    ids = {board.name.lower().replace("_board", ""): board.value for board in shim.BoardIds}
    return {name: number for name, number in ids.items() if name not in ("no", "streaming")}


def _board_name(shim: ModuleType, text: str) -> str:
    wanted = text.lower().replace("-", "_").replace("_board", "")
    if wanted == "streaming" or text == str(shim.BoardIds.STREAMING_BOARD.value):
        raise InputError(
            "BrainFlow's streaming board is not supported, as it shares the signal by multicast. "
            "Connect to the board itself, or send its signal over LSL."
        )
    for name, number in board_ids(shim).items():
        if wanted in (name, name.removesuffix("_file")) or text == str(number):
            return name
    raise InputError(f"BrainFlow has no board '{text}'. `neuroverdict sources` lists them.")


def _integer(key: str, text: str, names: Mapping[str, int]) -> int:
    if text.lower() in names:
        return names[text.lower()]
    if text.isdecimal() and len(text) < 10 and (not names or int(text) in names.values()):
        return int(text)
    raise InputError(f"--param {key} takes {' or '.join(names) or 'a whole number'}, not '{text}'.")


def _input_params(shim: ModuleType, given: Mapping[str, str]) -> Any:
    params = shim.BrainFlowInputParams()
    for key, text in given.items():
        if key == "master_board":
            params.master_board = board_ids(shim)[_board_name(shim, text)]
        elif isinstance(vars(params).get(key), int):
            setattr(params, key, _integer(key, text, _PROTOCOLS if key == "ip_protocol" else {}))
        elif key in vars(params):
            setattr(params, key, text)
        elif key not in ("preset", "config"):
            known = ", ".join(sorted([*vars(params), "preset", "config"]))
            raise InputError(f"BrainFlow has no parameter '{key}'. Choose from {known}.")
    return params


def _describe(
    board: str, layout: dict[str, Any], options: SourceOptions
) -> tuple[StreamInfo, list[int], Array]:
    """The stream, the rows of BrainFlow's table that it takes, and their factors to SI units."""
    sites = layout.get("eeg_names", "").split(",")
    names = dict(zip(layout.get("eeg_channels", ()), sites, strict=False))
    rows: dict[int, tuple[str, str]] = {}
    for kind in ("eeg", "eog", "ecg", "emg"):
        for number, row in enumerate(layout.get(f"{kind}_channels", ()), 1):
            label = names.get(row, "") if kind == "eeg" else f"{kind.upper()}{number}"
            rows.setdefault(row, (label, kind))
    for key in () if rows else [key for key in layout if key.endswith("_channels")]:
        for number, row in enumerate(layout[key], 1):
            rows.setdefault(row, (f"{key.removesuffix('_channels')}{number}", "misc"))
    labels, kinds = [label for label, _ in rows.values()], [kind for _, kind in rows.values()]
    channels, factors, notes = describe_channels(labels, options=options, kinds=kinds)
    at_default_gain = board.startswith("cyton") and "config" not in options.params
    info = stream_info(
        f"brainflow:{board}",
        options.sfreq or layout["sampling_rate"],
        channels,
        options,
        saturation=_CYTON_RANGE if at_default_gain else None,
        simulated=board == "synthetic",
        warnings=notes,
    )
    return info, list(rows), factors


def connect(board: str, options: SourceOptions) -> LiveSource:
    feed = BoardFeed(board, options)
    markers = marker_readers(options)
    feed.start()
    return LiveSource(feed, markers, options.timeout)


class BoardFeed:
    can_wait = False

    def __init__(self, text: str, options: SourceOptions) -> None:
        self._shim = shim = load_brainflow()
        self._name = name = _board_name(shim, text)
        self._config = options.params.get("config")
        self._preset = _integer("preset", options.params.get("preset", "default"), _PRESETS)
        params, ids = _input_params(shim, options.params), board_ids(shim)
        playback = name == "playback_file"
        master = _board_name(shim, options.params.get("master_board", name)) if playback else name
        if master == "playback_file":
            raise InputError("Name the board that made the file, as in --param master_board=cyton.")
        if self._preset not in shim.BoardShim.get_board_presets(ids[master]):
            raise InputError(f"{master} has no preset {options.params['preset']}. Leave it out.")
        self._layout = shim.BoardShim.get_board_descr(ids[master], self._preset)
        self.info, self._rows, self._factors = _describe(master, self._layout, options)
        self._step = _COUNTER_STEPS.get(master) if self._preset == 0 else None
        self.tolerance = 0.4 if self._step else None
        self._recorded: Array | None = None
        if playback:
            file = (params.file, params.file_aux, params.file_anc)[self._preset]
            self._recorded = _recorded_markers(file, self._layout)
        self.board = shim.BoardShim(ids[name], params)
        self._running, self._offset = False, 0.0

    def start(self) -> None:
        try:
            self.board.prepare_session()
            self._running = True
            if self._config:
                self.board.config_board(self._config)
            self.board.start_stream(round(60 * self.info.sfreq))
        except self._shim.BrainFlowError as error:
            self.close()
            raise InputError(
                f"BrainFlow cannot start {self._name} ({error}). Check that it is on and free, and "
                "that --param gives what it needs, such as serial_port, mac_address or ip_address."
            ) from None
        self._counter = PacketCounter(self._step, self.info.sfreq) if self._step else None
        self._heard = time.perf_counter()

    def read(self) -> Iterator[Item]:
        if not self._running:
            try:
                self.start()
            except InputError:
                time.sleep(0.5)
                return
            yield Resumed(RECONNECTED)
        time.sleep(_POLL)
        table = self.board.get_board_data(preset=self._preset)
        if table.shape[1]:
            self._heard = time.perf_counter()
            yield from self._items(table)
        elif self._recorded is None and time.perf_counter() - self._heard > 3 * STALL:
            self.close()
        if self._recorded is not None and not len(self._recorded):
            raise EOFError

    def close(self) -> None:
        if self._running:
            self._running = False
            with contextlib.suppress(self._shim.BrainFlowError):
                self.board.release_session()

    def _items(self, table: Array) -> Iterator[Item]:
        stamps, codes = (table[self._layout[f"{row}_channel"]] for row in ("timestamp", "marker"))
        if self._recorded is not None:
            codes, self._recorded = np.split(self._recorded, [len(stamps)])
        gaps = {}
        if self._counter:
            gaps = self._counter.gaps(table[self._layout["package_num_channel"]], stamps)
        data = to_si(table[self._rows].T, self._factors)
        # BrainFlow stamps in Unix time.
        if abs((offset := time.perf_counter() - time.time()) - self._offset) > 1e-3:
            self._offset = offset
            yield Offset(offset)
        for start, stop in pairwise(sorted({0, *gaps, len(stamps)})):
            if start in gaps:
                yield gaps[start]
            part = codes[start:stop]
            labels = tuple(Marker(int(at), code_label(part[at])) for at in np.flatnonzero(part))
            yield Block(data[:, start:stop], stamps[start:stop], self._heard, labels)


def _recorded_markers(file: str, layout: dict[str, Any]) -> Array:
    """The marker row of a file, since the playback board blanks it and tells of no end."""
    try:
        with Path(file).open(encoding="ascii") as lines, warnings.catch_warnings(action="error"):
            rows = (line.replace(",", " ") for line in lines)
            columns = layout["marker_channel"], layout["num_rows"] - 1
            return np.loadtxt(rows, usecols=columns, ndmin=2)[:, 0]
    except (OSError, ValueError, UserWarning) as error:
        raise InputError(
            f"Cannot play '{file}' ({error}). Give --param file=PATH, a BrainFlow file with the "
            f"{layout['num_rows']} columns of its master_board."
        ) from None
