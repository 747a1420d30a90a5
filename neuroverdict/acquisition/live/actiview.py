"""A signal from the TCP server of BioSemi's ActiView."""

import functools
import math
import socket
import time
from collections.abc import Iterator

import numpy as np

from neuroverdict.acquisition.channels import describe_channels
from neuroverdict.acquisition.channels.profiles import PROFILES, stream_info
from neuroverdict.acquisition.live import biosemi
from neuroverdict.acquisition.live.items import Block, Item, Resumed, to_si
from neuroverdict.acquisition.live.markers import marker_readers
from neuroverdict.acquisition.live.threaded import RECONNECTED, STALL, WAIT, LiveSource
from neuroverdict.acquisition.source import SourceOptions
from neuroverdict.base.errors import InputError, SourceLostError
from neuroverdict.base.patience import Patience
from neuroverdict.base.stream import Ints

_MOST = {"eeg": 256, "ex": 8}
_FIRST_SAMPLE = 5.0
"""Seconds to wait for the sample that tells a replay from an amplifier."""


def connect(address: str, options: SourceOptions) -> LiveSource:
    """Wait for ActiView's server at HOST:PORT, and start reading from it."""
    feed = ActiViewFeed(address, options)
    markers = marker_readers(options)
    deadline = time.monotonic() + options.timeout
    while error := feed.connect():
        if time.monotonic() > deadline or isinstance(error, socket.gaierror):
            raise InputError(
                f"Nothing answers at {address} ({error.strerror or error}). Start ActiView, and "
                "check the port on its TCP Server tab."
            )
    feed.learn_reference(min(options.timeout, _FIRST_SAMPLE))
    return LiveSource(feed, markers, options.timeout)


def _labels(options: SourceOptions) -> list[str]:
    """The stream has no header, so the user states what it holds."""
    for key, text in options.params.items():
        if text not in map(str, range(_MOST.get(key, -1) + 1)):
            raise InputError(
                f"ActiView takes the parameters `eeg=0…256` and `ex=0…8`, not {key}={text}."
            )
    if not (options.sfreq or options.device) or not (
        options.channels or options.device or "eeg" in options.params
    ):
        raise InputError(
            "ActiView sends neither its rate nor its channels. Give the options `sfreq` and "
            "`channels` (with Status last), or the `device` activetwo for 64 channels and Status "
            "at 512 Hz."
        )
    if options.channels:
        return list(options.channels)
    eeg, extra = int(options.params.get("eeg", 64)), int(options.params.get("ex", 0))
    pins = [f"{'ABCDEFGH'[pin // 32]}{pin % 32 + 1}" for pin in range(eeg)]
    return [*pins, *(f"EXG{number + 1}" for number in range(extra)), "Status"]


class ActiViewFeed:
    """Reads the TCP stream, checks its alignment by the Status word, and reconnects."""

    def __init__(self, address: str, options: SourceOptions) -> None:
        host, _, port = address.rpartition(":")
        if not host or not port.isdecimal() or len(port) > 5 or not 0 < int(port) < 2**16:
            raise InputError(
                f"Give actiview:HOST:PORT, as in actiview:localhost:778, not {address}."
            )
        self._address = host.strip("[]"), int(port)
        labels = _labels(options)
        channels, factors, warnings = describe_channels(
            labels, options=options, units=["uV"] * len(labels)
        )
        self._has_status = channels[-1].kind == "stim"
        if not self._has_status:
            warnings += (
                "No channel is named Status, so there are no triggers and the channel count cannot "
                "be checked. If ActiView adds its trigger channel, end --channels with Status.",
            )
        self._factors = np.array([
            1.0 if channel.kind == "stim" else factor / biosemi.BITS_PER_MICROVOLT
            for channel, factor in zip(channels, factors, strict=True)
        ])  # fmt: skip
        sfreq = options.sfreq or PROFILES["activetwo"].sfreq
        self._describe = functools.partial(
            stream_info, f"actiview:{address}", sfreq, channels, options, warnings=warnings
        )
        self.info = self._describe(device="activetwo")
        self.can_wait = False
        self._socket: socket.socket | None = None
        self._hardware: int | None = None
        self._patience = Patience(6 * STALL)

    def connect(self) -> OSError | None:
        """Try once to connect, and return the error if that fails."""
        try:
            self._socket = socket.create_connection(self._address, timeout=2)
        except UnicodeError:
            return socket.gaierror(0, "no valid host name")
        except OSError as error:
            time.sleep(WAIT)
            return error
        self._socket.settimeout(WAIT)
        self._parser = biosemi.Parser(len(self._factors))
        self._has_returned = self._hardware is not None
        self._patience.renew()
        self._heard = self._newest = time.perf_counter()
        return None

    def learn_reference(self, timeout: float) -> None:
        """Peek at the first sample, as a replayed recording need not be relative to CMS."""
        size, deadline = 3 * len(self._factors), time.monotonic() + timeout
        while self._socket and self._has_status and time.monotonic() < deadline:
            try:
                first = self._socket.recv(size, socket.MSG_PEEK)
            except TimeoutError:
                continue
            except OSError:
                return
            if len(first) == size:
                _, reference = biosemi.read_word(int.from_bytes(first[-3:], "little"))
                if reference != "CMS":
                    self.info = self._describe(reference=reference)
            if len(first) in (0, size):
                return
            time.sleep(0.01)

    def read(self) -> Iterator[Item]:
        if not self._socket:
            if not self.connect():
                yield Resumed(RECONNECTED)
            return
        try:
            data = self._socket.recv(2**17)
        except TimeoutError:
            # A computer that lost power never closes its connection.
            if self._patience.has_run_out():
                self.close()
            return
        except OSError:
            data = b""
        if not data:
            self.close()
            time.sleep(WAIT)
            return
        self._heard = time.perf_counter()
        self._patience.renew()
        if len(values := self._parser.push(data)):
            yield from self._items(values)

    def close(self) -> None:
        if self._socket:
            self._socket.close()
        self._socket = None

    def _items(self, values: Ints) -> Iterator[Item]:
        ended = False
        if self._has_status:
            values[:, -1] &= 0xFFFFFF
            ended = self._read_status(values[:, -1])
        seconds = np.arange(1 - len(values), 1) / self.info.sfreq
        # A replay may run at any speed, so its samples are stamped by counting.
        self._newest = (
            self._newest + len(values) / self.info.sfreq if self.can_wait else self._heard
        )
        data, stamps = to_si(values, self._factors), self._newest + seconds
        # TCP loses nothing within a connection, and the stamps are only times of arrival.
        yield Block(data, stamps, self._heard, tolerance=math.inf)
        if ended:
            raise EOFError

    def _read_status(self, words: Ints) -> bool:
        """Check the alignment, and return whether a replay ends here."""
        if self._hardware is None:
            self._hardware = int(words[0]) & biosemi.HARDWARE
            self.can_wait, _ = biosemi.read_word(int(words[0]))
        ended = self.can_wait and bool(words[-1] & biosemi.REPLAY_END)
        if np.any(words[: len(words) - ended] & biosemi.HARDWARE != self._hardware):
            if self._has_returned:
                raise SourceLostError(
                    f"{self.info.name} came back with another speed mode or other channels, so the "
                    "evidence cannot be continued. Start a new run."
                )
            raise InputError(
                f"{self.info.name} does not send {len(self._factors)} channels with Status last: "
                "that channel holds no status words. Match the option `channels` to ActiView's TCP "
                "Server tab."
            )
        return ended
