"""A signal from any board that BrainFlow drives.

BrainFlow's log alone says why a board does not start, and it cannot open every path.
"""

import ctypes
import os
import re
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from neuroverdict.acquisition.channels import describe_channels
from neuroverdict.acquisition.channels.profiles import stream_info
from neuroverdict.acquisition.live.board_layouts import (
    CYTON_RAIL,
    PRESETS,
    TRIGGER,
    BoardLayout,
    board_ids,
    board_layout,
    board_name,
    board_profile,
    load_brainflow,
    unix_seconds,
)
from neuroverdict.acquisition.live.clocks import ArrivalClock, UnixClock
from neuroverdict.acquisition.live.items import Block, Item, Offset, Resumed, to_si
from neuroverdict.acquisition.live.markers import marker_readers
from neuroverdict.acquisition.live.packets import PacketCounter
from neuroverdict.acquisition.live.threaded import RECONNECTED, STALL, LiveSource
from neuroverdict.acquisition.markers.codes import code_label
from neuroverdict.acquisition.source import SourceOptions
from neuroverdict.base.errors import InputError
from neuroverdict.base.notices import Notice
from neuroverdict.base.patience import Patience
from neuroverdict.base.stream import Array, Marker, StreamInfo

_POLL = 0.01
"""Seconds between looks at BrainFlow's buffer, as it has no call that waits."""
_PROTOCOLS = {"udp": 1, "tcp": 2}
_NOT_RECONNECTED = Notice(
    "warning",
    "The board has fallen silent. It is not connected again, as BrainFlow would take any such "
    "board in reach. To allow that, name yours with --param mac_address or serial_number.",
)
_MOST_ERRORS = 3
"""A driver's last error is often only a summary of those before it."""


def _integer(key: str, text: str, names: Mapping[str, int]) -> int:
    if text.lower() in names:
        return names[text.lower()]
    if text.isdecimal() and len(text) < 10 and (not names or int(text) in names.values()):
        return int(text)
    raise InputError(
        f"The parameter `{key}` takes {' or '.join(names) or 'a whole number'}, not '{text}'."
    )


def _input_params(shim: ModuleType, given: Mapping[str, str]) -> Any:
    params = shim.BrainFlowInputParams()
    for key, text in given.items():
        if key == "master_board":
            params.master_board = board_ids(shim)[board_name(shim, text)]
        elif isinstance(vars(params).get(key), int):
            setattr(params, key, _integer(key, text, _PROTOCOLS if key == "ip_protocol" else {}))
        elif key in vars(params):
            setattr(params, key, text)
        elif key not in ("preset", "config"):
            known = ", ".join(sorted([*vars(params), "preset", "config"]))
            raise InputError(f"BrainFlow has no parameter '{key}'. Choose from {known}.")
    return params


def _names_one_device(board: str, params: Any) -> bool:
    """Whether BrainFlow can only find the same device again, and does not scan for any."""
    is_bluetooth_dongle = board == "ganglion" or board.endswith("_bled")
    is_wired = params.serial_port and not is_bluetooth_dongle
    has_address = params.mac_address or params.serial_number or params.ip_address
    return bool(board == "synthetic" or is_wired or has_address)


def _describe(layout: BoardLayout, options: SourceOptions) -> tuple[StreamInfo, Array]:
    """The stream, and the factors from its values to SI units."""
    if options.channels and layout.labels[len(options.channels) :] == [TRIGGER]:
        options = replace(options, channels=(*options.channels, TRIGGER))
    # The driver knows its electrodes, even those with names such as X1.
    known = [] if options.channels else [r for r, kind in enumerate(layout.kinds) if kind == "eeg"]
    channels, factors, notes = describe_channels(
        layout.labels, options=options, kinds=layout.kinds, units=layout.units, electrodes=known
    )
    at_default_gain = layout.name.startswith("cyton") and "config" not in options.params
    info = stream_info(
        f"brainflow:{layout.name}",
        options.sfreq or layout.sfreq,
        channels,
        options,
        saturation=CYTON_RAIL if at_default_gain else None,
        simulated=layout.name == "synthetic",
        warnings=notes,
    )
    return info, factors


def connect(board: str, options: SourceOptions) -> LiveSource:
    """Start a board, after subscribing to the markers so that none is missed."""
    feed = BoardFeed(board, options)
    markers = marker_readers(options)
    feed.start()
    return LiveSource(feed, markers, options.timeout)


class BoardFeed:
    """Polls a board, counts its lost packets, and starts it again if that is safe."""

    can_wait = False

    def __init__(self, text: str, options: SourceOptions) -> None:
        self._shim = shim = load_brainflow()
        self._name = name = board_name(shim, text)
        self._config = options.params.get("config")
        self._preset = _integer("preset", options.params.get("preset", "default"), PRESETS)
        profile, playback = board_profile(name), name == "playback_file"
        params = _input_params(shim, {**profile.params, **options.params})
        master = options.params.get("master_board", name) if playback else name
        self._layout = board_layout(master, self._preset)
        self.info, self._factors = _describe(self._layout, options)
        self._recorded: Array | None = None
        self._scratch = ExitStack()
        if playback:
            self._prepare_playback(params, ("file", "file_aux", "file_anc")[self._preset])
        self.board = shim.BoardShim(board_ids(shim)[name], params)
        self._may_restart, self._patience = _names_one_device(name, params), Patience(3 * STALL)
        self._running, self._offset = False, 0.0
        self._unix, self._own_clock = UnixClock(), ArrivalClock() if profile.has_own_clock else None

    def start(self) -> None:
        """Open the session and begin to stream."""
        try:
            with logged_errors(self._shim) as errors:
                self.board.prepare_session()
                self._running = True
                if self._config:
                    self.board.config_board(self._config)
                self.board.start_stream(round(60 * self.info.sfreq))
        except self._shim.BrainFlowError as error:
            self.close()
            said = f' Its log says: "{"; ".join(errors)}".' if errors else ""
            raise InputError(
                f"BrainFlow cannot start {self._name} ({error}).{said} Check that the board is on "
                "and free, and that it has the parameter that it needs, such as serial_port, "
                "mac_address or ip_address."
            ) from None
        self._counter = PacketCounter(self.info.sfreq, self._layout.counting)
        self._patience.renew()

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
            self._patience.renew()
            yield from self._items(table)
        elif self._recorded is None and self._patience.has_run_out():
            if self._may_restart:
                self.close()
            else:
                self._patience.renew()
                yield _NOT_RECONNECTED
        if self._recorded is not None and not len(self._recorded):
            raise EOFError

    def close(self) -> None:
        if self._running:
            self._running = False
            with suppress(self._shim.BrainFlowError):
                self.board.release_session()
        self._scratch.close()

    def _items(self, table: Array) -> Iterator[Item]:
        layout = self._layout
        stamps, codes = unix_seconds(table[layout.time_row]), table[layout.marker_row]
        if self._recorded is not None:
            codes, self._recorded = np.split(self._recorded, [len(stamps)])
        data = to_si(table[layout.rows].T, self._factors)
        if self._own_clock:
            offset = self._own_clock.offset(float(stamps[-1]), self._heard)
        else:
            offset = self._unix.offset()
        if offset != self._offset:
            self._offset = offset
            yield Offset(offset)
        labels = tuple(Marker(int(at), code_label(codes[at])) for at in np.flatnonzero(codes))
        block = Block(data, stamps, self._heard, labels)
        yield from self._counter.cut(block, table[layout.counter_row])

    def _prepare_playback(self, params: Any, field: str) -> None:
        """Read the file's markers, since the playback board blanks them and tells of no end."""
        file, layout = getattr(params, field), self._layout
        needed = layout.marker_row, layout.time_row, layout.width - 1
        self._recorded, stamps, _ = _read_columns(file, layout, needed)
        # The board paces itself by the stamps, so milliseconds would take 1,000 times as long.
        # On Windows, it cannot open a path with letters such as ü.
        if (unix_seconds(stamps) != stamps).any() or not file.isascii():
            table = _read_columns(file, layout, None)
            table[layout.time_row] = unix_seconds(stamps)
            folder = self._scratch.enter_context(tempfile.TemporaryDirectory())
            np.savetxt(copy := Path(folder, "playback.csv"), table.T, "%.17g", "\t")
            setattr(params, field, in_ascii(copy))


def _read_columns(file: str, layout: BoardLayout, columns: tuple[int, ...] | None) -> Array:
    try:
        with Path(file).open(encoding="ascii") as lines, warnings.catch_warnings(action="error"):
            rows = (line.replace(",", " ") for line in lines)
            return np.loadtxt(rows, usecols=columns, ndmin=2).T
    except (OSError, ValueError, UserWarning) as error:
        raise InputError(
            f"Cannot play '{file}' ({error}). Give the parameter `file=PATH`, a BrainFlow file "
            f"with the {layout.width} columns of its master_board."
        ) from None


@contextmanager
def logged_errors(shim: ModuleType) -> Iterator[list[str]]:
    """Yield a list that holds, once the block has ended, the last errors that BrainFlow logged."""
    errors: list[str] = []
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        (log := Path(folder, "brainflow.log")).touch()
        with suppress(InputError):  # A board can start without a log.
            shim.BoardShim.set_log_file(in_ascii(log))
            shim.BoardShim.set_log_level(shim.LogLevels.LEVEL_ERROR.value)
        try:
            yield errors
        finally:
            shim.BoardShim.disable_board_logger()
            shim.BoardShim.set_log_file(os.devnull)  # Only this closes the file.
            logged = re.findall(r"\[error\] (.*[^.\s])", log.read_text("utf-8", "replace"))
            errors += list(dict.fromkeys(logged))[-_MOST_ERRORS:]


def in_ascii(path: Path) -> str:
    """On Windows, the path's short form if the user's name has other letters than ASCII's."""
    if sys.platform == "win32" and not str(path).isascii():
        short = ctypes.create_unicode_buffer(2**15)
        ctypes.windll.kernel32.GetShortPathNameW(str(path), short, len(short))
        if not (short.value and short.value.isascii()):
            raise InputError(
                f"BrainFlow cannot open {path}, as it takes only unaccented English letters. Set "
                "the variable TEMP to a folder whose path has no others."
            )
        return short.value
    return str(path)
