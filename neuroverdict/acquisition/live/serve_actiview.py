"""Serving a recording on loopback, as ActiView would."""

import contextlib
import errno
import itertools
import socket
import threading
from collections import Counter
from collections.abc import Iterable

import numpy as np

from neuroverdict.acquisition.channels import describe_channels
from neuroverdict.acquisition.live import biosemi
from neuroverdict.acquisition.live.threaded import WAIT
from neuroverdict.acquisition.source import Source, SourceOptions
from neuroverdict.base.errors import InputError, listed
from neuroverdict.base.stream import BRAIN_KINDS, Array, Chunk, Gap, Ints, Marker, StreamInfo
from neuroverdict.streaming.markers import is_bad_span

_BITS_PER_VOLT = biosemi.BITS_PER_MICROVOLT * 1e6
_CODES = range(1, 2**16)
_USE_LSL = "Use --to lsl, which carries it exactly."


class ActiViewLayout:
    """How a recording maps onto 24-bit words. It reads all of it, to refuse before serving."""

    def __init__(self, source: Source) -> None:
        self.info = info = source.info
        if info.n_samples is None:
            raise InputError(f"{info.name} has no end. Give it one with --duration.")
        self.warnings: list[str] = []
        self.rows = _rows(info, self.warnings)
        self.samples = 0
        markers, gaps = [], set()
        for event in source.events():
            if isinstance(event, Chunk):
                self._check_range(event.data[self.rows])
                self.samples += event.data.shape[1]
            elif isinstance(event, Marker):
                markers.append(event)
            elif isinstance(event, Gap):
                gaps.add(self.samples)
        self.codes = _number(marker.label for marker in markers)
        self._rest = biosemi.REPLAY_WORDS.get(info.reference, biosemi.REPLAY_WORDS[None])
        self._words = Counter(dict.fromkeys(gaps, biosemi.NEW_EPOCH))
        self._words[self.samples - 1] |= biosemi.REPLAY_END
        self._add_pulses(markers)
        if any(map(is_bad_span, markers)):
            self.warnings.append(f"Spans marked as bad arrive as plain markers. {_USE_LSL}")

    def client_options(self) -> list[str]:
        """The flags with which `run` reads this replay as it would read the file."""
        names = ",".join([*(self.info.names[row] for row in self.rows), "Status"])
        options = ["--sfreq", repr(self.info.sfreq), "--channels", names, "--trigger-idle", "0"]
        if bad := [self.info.names[row] for row in self.rows if self.info.channels[row].bad]:
            options += ["--bad", ",".join(bad)]
        return options + (["--device", self.info.device] if self.info.device else [])

    def words(self, data: Array, first: int) -> Ints:
        """The (n_times, n_channels) values for a chunk that starts at sample `first`."""
        places = range(first, first + data.shape[1])
        status = np.array([self._rest | self._words[place] for place in places], int)
        return np.column_stack([np.rint(data[self.rows].T * _BITS_PER_VOLT).astype(int), status])

    def _check_range(self, data: Array) -> None:
        bits = np.rint(data * _BITS_PER_VOLT)
        if len(bad := np.argwhere(~((bits >= -biosemi.LARGEST - 1) & (bits <= biosemi.LARGEST)))):
            row, column = bad[0]
            raise InputError(
                f"{self.info.names[self.rows[row]]} is {data[row, column] * 1e3:g} mV at "
                f"{(self.samples + column) / self.info.sfreq:.1f} s, and ActiView's 24 bits hold "
                f"only numbers within ±262 mV. {_USE_LSL}"
            )

    def _add_pulses(self, markers: list[Marker]) -> None:
        """Each pulse lasts a sample and needs a sample of rest after it."""
        free = moved = sent = 0
        for marker in sorted(markers, key=lambda marker: marker.sample):
            if (place := max(marker.sample, free)) < self.samples:
                self._words[place] |= self.codes[marker.label]
                free, moved, sent = place + 2, moved + (place != marker.sample), sent + 1
        if moved:
            self.warnings.append(f"{moved} markers coincide with others, and are sent just after.")
        if sent < len(markers):
            self.warnings.append(f"{len(markers) - sent} markers fall after the last sample.")


def _rows(info: StreamInfo, warnings: list[str]) -> list[int]:
    """The channels that a client, which sees voltages and knows only names, would take rightly."""
    if any(channel.kind in BRAIN_KINDS and channel.unit != "V" for channel in info.channels):
        raise InputError(f"{info.name} holds MEG, and ActiView carries only voltages. {_USE_LSL}")
    guessed = describe_channels(info.names, options=SourceOptions())[0]
    rows, left_out = [], []
    for row, (channel, guess) in enumerate(zip(info.channels, guessed, strict=True)):
        fits = channel.unit == "V" and "," not in channel.name and guess.kind != "stim"
        if fits and (channel.kind == "eeg") == (guess.kind == "eeg"):
            rows.append(row)
        elif channel.kind != "stim":
            left_out.append(channel.name)
    if not rows:
        raise InputError(f"{info.name} has no channel that ActiView can carry. {_USE_LSL}")
    if left_out:
        warnings.append(f"Left out, as a client could not tell their kind: {listed(left_out)}.")
    if info.epoch_span or info.simulated:
        warnings.append("A client cannot tell that this signal is simulated or cut into epochs.")
    return rows


def _number(labels: Iterable[str]) -> dict[str, int]:
    """A label that is a valid code keeps it. The others take the lowest free ones, in turn."""
    unique, valid = list(dict.fromkeys(labels)), {str(code): code for code in _CODES}
    if len(unique) > len(_CODES):
        raise InputError(f"{len(unique)} different markers do not fit 16 trigger bits. {_USE_LSL}")
    codes = {label: valid[label] for label in unique if label in valid}
    free = itertools.filterfalse(set(codes.values()).__contains__, _CODES)
    return {label: codes.get(label) or next(free) for label in unique}


class ActiViewServer:
    """Listens from the start, and serves one client."""

    def __init__(self, source: Source, plan: ActiViewLayout, port: int) -> None:
        self._source, self._plan = source, plan
        try:
            self._listener = socket.create_server(("127.0.0.1", port))
        except OSError as error:
            taken = error.errno == errno.EADDRINUSE
            cause = "it is already in use" if taken else str(error.strerror).partition(" (")[0]
            raise InputError(
                f"Cannot listen on port {port}: {cause}. Choose another --port."
            ) from None
        self.port: int = self._listener.getsockname()[1]
        self.samples = 0
        self.markers = 0

    def serve(self, stop: threading.Event) -> None:
        """Wait for the client, and send until the recording ends or the client leaves."""
        self._listener.settimeout(WAIT)
        while not stop.is_set():
            with contextlib.suppress(TimeoutError), self._listener.accept()[0] as client:
                client.settimeout(WAIT)
                if _stays(client):
                    with contextlib.suppress(ConnectionError):
                        self._send_all(client, stop)
                    return

    def close(self) -> None:
        """Stop listening."""
        self._listener.close()

    def _send_all(self, client: socket.socket, stop: threading.Event) -> None:
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for event in self._source.events():
            if stop.is_set():
                return
            if isinstance(event, Chunk):
                words = self._plan.words(event.data, self.samples)
                unsent = memoryview(biosemi.pack(words))
                while unsent and not stop.is_set():
                    with contextlib.suppress(TimeoutError):
                        unsent = unsent[client.send(unsent) :]
                self.samples += len(words)
                self.markers += int(np.count_nonzero(words[:, -1] & 0xFFFF))


def _stays(client: socket.socket) -> bool:
    """Whether this is a client, and not a script that only checks that the port is open."""
    try:
        return bool(client.recv(1024))
    except OSError as error:
        return isinstance(error, TimeoutError)
