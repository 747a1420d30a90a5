"""Markers from an LSL stream of their own."""

import math
import time
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

from neuroverdict.acquisition.live.discovery import Network, is_brain_signal
from neuroverdict.acquisition.live.inlet import Inlet
from neuroverdict.acquisition.live.items import Item, Stamped
from neuroverdict.acquisition.live.threaded import WAIT
from neuroverdict.acquisition.markers.codes import code_label
from neuroverdict.acquisition.source import SourceOptions
from neuroverdict.acquisition.tables.text import decode_label
from neuroverdict.acquisition.xdf.header import StreamHeader
from neuroverdict.base.errors import InputError
from neuroverdict.base.limits import MAX_MARKER_CHARACTERS
from neuroverdict.base.notices import Notice


class Labeller:
    """Turns the samples of a marker stream into labels."""

    def __init__(self, header: StreamHeader) -> None:
        self._header = header
        self._names = header.column("label") if header.type.lower() == "annotations" else []
        self._last = (-math.inf, "")
        self._fillers = 0

    def __call__(self, values: Sequence[Any], stamp: float) -> list[str]:
        """The labels of one sample, which may be none."""
        if self._header.is_text:
            texts = [decode_label(value) if isinstance(value, bytes) else value for value in values]
            return [",".join(texts)] if any(texts) else []
        if self._names and all(self._names):
            # mne-lsl's annotations have a channel for each label.
            return [name for name, value in zip(self._names, values, strict=True) if value]
        label = ",".join(map(code_label, values))
        if not self._header.sfreq:
            return [label]
        # Brain Products' apps fill the time between changes with -1.
        self._fillers += 1 if label == "-1" else -1
        if label == "-1" and self._fillers >= 0:
            values = ()
        # At a regular rate it is a trigger line: 0 is rest, and a code that is held is one marker.
        (before, previous), self._last = self._last, (stamp, label)
        held = label == previous and stamp - before < max(0.05, 1.5 / self._header.sfreq)
        return [label] if any(values) and not held else []


def stream_name(markers: str) -> str:
    """The NAME in `--markers lsl:NAME`."""
    scheme, _, name = markers.partition(":")
    if scheme != "lsl" or not name:
        raise InputError(f"The option `markers` takes lsl:NAME, not '{markers}'.")
    return name


class MarkerReader:
    """Follows one marker stream, which may start late, stop and return.

    With `greets`, it also connects to `stimulate` if these are its markers, which then waits until
    the run is really recording, and can end it.
    """

    def __init__(
        self, network: Network, name: str, stream: Any | None, greets: bool = False
    ) -> None:
        self.name = name
        self._network, self._greets = network, greets
        self._presenter: Inlet | None = None
        self._inlet: Inlet | None = None
        self._unplaced: list[tuple[float, str]] = []
        self._arrived = 0.0
        self._recent: deque[tuple[float, str]] = deque(maxlen=1000)
        self._before_restart: set[tuple[float, str]] = set()
        self._gone = Notice("warning", f"The marker stream {name} has stopped.")
        self._search = network.successor(stream) if stream else self._by_name
        if stream and not self._connect(stream):
            raise InputError(
                f"The marker stream {name} was found, but does not answer. "
                f"Check that it still runs, and the firewall of {stream.hostname()}."
            )

    def read(self) -> Iterator[Item]:
        if not (inlet := self._inlet):
            if (stream := self._search()) and self._connect(stream):
                yield Notice("resolved", self._gone.text)
            return
        try:
            rows, stamps = inlet.pull(WAIT, 64)
        except ConnectionError:
            self._inlet, self._before_restart = None, set(self._recent)
            yield self._gone
        else:
            if len(stamps):
                self._arrived = time.perf_counter()
            for values, stamp in zip(rows.tolist(), stamps.tolist(), strict=True):
                self._unplaced += [(stamp, label) for label in self._labels(values, stamp)]
        if self._unplaced:
            yield from self._release(inlet)
        with suppress(ConnectionError):
            if self._presenter and any(self._presenter.pull(0.0, 100)[0].ravel().tolist()):
                raise EOFError  # The paradigm has finished, and was asked to end the run.

    def close(self) -> None:
        self._inlet = self._presenter = None

    def _release(self, inlet: Inlet) -> Iterator[Item]:
        newest = self._unplaced[-1][0]
        if (offset := inlet.offset(newest, self._arrived, insist=not self._inlet)) is None:
            return
        for stamp, label in self._unplaced:
            if len(label) > MAX_MARKER_CHARACTERS:
                yield Notice("lost_marker", f"longer than {MAX_MARKER_CHARACTERS} characters")
            elif (stamp, label) in self._before_restart:
                yield Notice("lost_marker", "sent twice")
            else:
                self._recent.append((stamp, label))
                yield Stamped(stamp + offset, label, self.name)
        self._unplaced.clear()
        while inlet.notices:
            yield inlet.notices.pop()

    def _by_name(self) -> Any | None:
        return _only(self._network.survey(), self.name)

    def _connect(self, stream: Any) -> bool:
        try:
            # The presenter must see this before it sees a consumer of its markers.
            self._presenter = self._greet(stream) if self._greets else None
            inlet = Inlet(self._network.pylsl, stream, 360).open()
        except ConnectionError:
            return False
        self._labels, self._inlet = Labeller(inlet.header), inlet
        return True

    def _greet(self, stream: Any) -> Inlet | None:
        wanted = f"{stream.source_id()}-presenter", stream.hostname()
        found = [s for s in self._network.seen if (s.source_id(), s.hostname()) == wanted]
        return Inlet(self._network.pylsl, found[0], 1).open() if found else None


def _only(streams: Sequence[Any], name: str) -> Any | None:
    found = [stream for stream in streams if stream.name() == name]
    if len(found) > 1:
        hosts = ", ".join(sorted(stream.hostname() for stream in found))
        raise InputError(
            f"{len(found)} LSL streams are named {name}, on {hosts}. Stop all but one."
        )
    return found[0] if found else None


def marker_readers(
    options: SourceOptions, network: Network | None = None, companion: str | None = None
) -> list[MarkerReader]:
    """Subscribe to the stream that --markers names, and watch for one named `companion`."""
    readers = []
    if options.markers:
        name = stream_name(options.markers)
        network = network or Network(options.local)
        stream = network.find(name, options.timeout, signal=False)
        if is_brain_signal(stream):
            raise InputError(
                f"{stream.name()} is a signal. Give the option `markers` a stream of markers."
            )
        readers.append(MarkerReader(network, stream.name(), stream, greets=True))
    if network and companion and companion not in [reader.name for reader in readers]:
        readers.append(MarkerReader(network, companion, _only(network.seen, companion)))
    return readers
