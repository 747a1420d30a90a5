"""A signal from Lab Streaming Layer."""

import math
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from neuroverdict.acquisition.live.cues import CueReader, buffers
from neuroverdict.acquisition.live.discovery import Network, device_id
from neuroverdict.acquisition.live.gathering import Gathering
from neuroverdict.acquisition.live.inlet import Inlet
from neuroverdict.acquisition.live.items import Block, Item, Offset, Resumed, to_si
from neuroverdict.acquisition.live.markers import marker_readers
from neuroverdict.acquisition.live.threaded import RECONNECTED, STALL, WAIT, LiveSource
from neuroverdict.acquisition.option_checks import unused_params
from neuroverdict.acquisition.source import SourceOptions
from neuroverdict.acquisition.xdf.header import StreamHeader
from neuroverdict.base.errors import InputError, SourceLostError
from neuroverdict.base.notices import Notice

_MOST_PULLED = 1024


def connect(name: str, options: SourceOptions) -> LiveSource:
    """Find the signal and its marker streams, and subscribe to them."""
    if unused := unused_params(options):
        raise InputError(f"An LSL stream has no use for the parameter `{unused[0]}`. Leave it out.")
    network = Network(options.local)
    stream = network.find(name, options.timeout)
    companion: str | None = f"{stream.name()}-markers"
    try:
        feed = LslFeed(network, stream, options)
        if feed.is_replay:
            # Its cues carry the same markers.
            if options.markers == f"lsl:{companion}":
                options = replace(options, markers=None)
            companion = None
        # The signal comes last, as a sender may start on seeing its first consumer.
        markers = marker_readers(options, network, companion)
        feed.subscribe(stream)
    except ConnectionError as error:
        raise SourceLostError(
            f"The LSL stream {stream.name()} was found, but does not answer ({error}) "
            f"Check that it still runs, and the firewall of {stream.hostname()}."
        ) from None
    sender = f"{feed.device or 'a device without an id'} on {stream.hostname()}"
    return LiveSource(feed, markers, options.timeout, feed.is_replay, feed.gathering, sender)


def _device(stream: Any, header: StreamHeader) -> str:
    """All that a stream says of which device sends it."""
    serial = header.text("desc/acquisition/serial_number")
    return ", ".join(filter(None, (device_id(stream), serial)))


class LslFeed:
    """Pulls one signal, and looks for it again whenever it falls silent."""

    def __init__(self, network: Network, stream: Any, options: SourceOptions) -> None:
        self._network, self._options = network, options
        self._search = network.successor(stream)
        header = Inlet(network.pylsl, stream, 1).header
        info, _ = header.describe(options)
        self.device, self._layout = _device(stream, header), self._stated_layout(header)
        self._strangers: set[str] = set()
        own = header.own
        self.is_replay = bool(own and own.cues)
        self.can_wait = bool(own and own.fast)
        self._buffers = buffers(info, self.can_wait)
        self.info = replace(info, n_samples=None, start_time=None)
        self.gathering = Gathering(info.sfreq)
        self._inlet: Inlet | None = None
        self._cues: CueReader | None = None

    def subscribe(self, stream: Any) -> None:
        """Connect to the stream, or to its successor, which must have the same channels."""
        pylsl = self._network.pylsl
        inlet = Inlet(pylsl, stream, self._buffers[0])
        if self._stated_layout(inlet.header) != self._layout:
            raise SourceLostError(
                f"{stream.name()} came back with another rate or other channels, so the evidence "
                "cannot be continued. Start a new run."
            )
        factors, cues = inlet.header.describe(self._options)[1], None
        if (own := inlet.header.own) and own.cues:
            found = [s for s in self._network.seen if s.source_id() == own.cues]
            found = found or pylsl.resolve_byprop("source_id", own.cues, 1, 5.0)
            if not found:
                raise ConnectionError("its cue stream is missing.")
            cues = CueReader(Inlet(pylsl, found[0], self._buffers[1]).open(), len(factors))
        self._inlet, self._cues, self._factors = inlet.open(), cues, factors
        self._counted = inlet.header.follow_counter(self.info)
        self._stamp: float | None = None
        self._offset: Offset | None = None
        self._synced = 0.0, 0.0
        """Our time and the newest stamp when the offset was last measured."""
        self._heard = time.perf_counter()

    def _stated_layout(self, header: StreamHeader) -> object:
        """What the sender itself says. The options would describe any two streams alike."""
        units = header.column("unit") if self._options.unit else None
        return header.sfreq, header.column("label"), units

    def _resume(self, stream: Any) -> Iterator[Item]:
        """Go on with a stream that has taken this one's place, if the same device sends it."""
        device = _device(stream, Inlet(self._network.pylsl, stream, 1).header)
        if device == self.device:
            self.subscribe(stream)
            yield Resumed(RECONNECTED)
        elif device not in self._strangers:
            self._strangers.add(device)
            yield Notice(
                "warning",
                f"Another device ({device or 'no id'}) now sends {stream.name()}. Its signal is "
                f"not used, and the run waits for its own device ({self.device or 'no id'}).",
            )

    def read(self) -> Iterator[Item]:
        try:
            if self._inlet:
                yield from self._pull(self._inlet)
            # A sender that lost power never closes its connection, so silence starts a search too.
            if not self._inlet or time.perf_counter() - self._heard > 2 * STALL:
                stream = self._search()
                self._heard = time.perf_counter()
                if stream and not (self._inlet and self._inlet.uid == stream.uid()):
                    yield from self._resume(stream)
        except ConnectionError as error:
            if isinstance(error, SourceLostError):
                raise
            self.close()

    def close(self) -> None:
        for connection in (self._inlet, self._cues):
            if connection:
                connection.close()
        self._inlet = self._cues = None

    def _pull(self, inlet: Inlet) -> Iterator[Item]:
        blocks = []
        if not self._cues or self._cues.wants_samples():
            least = 1 if self._cues else self.gathering.wanted()
            timeout = WAIT if least == 1 else Gathering.PATIENCE
            rows, stamps = inlet.pull(timeout, _MOST_PULLED, least)
            if len(stamps):
                self.gathering.count(len(stamps))
                self._heard, self._stamp = time.perf_counter(), float(stamps[-1])
                blocks.append(Block(to_si(rows, self._factors), stamps, self._heard))
        # Either clock may have run on alone, as LSL's does while a Mac sleeps.
        now = self._heard, self._stamp or 0.0
        unknown = not self._offset or self._offset.seconds is None
        if unknown or math.dist(now, self._synced) > 1 or (blocks and inlet.by_arrival):
            self._synced = now
            offset = Offset(None if self._stamp is None else inlet.offset(self._stamp, self._heard))
            if offset != self._offset:
                yield offset
            self._offset = offset
            while inlet.notices:
                yield inlet.notices.pop()
        if self._cues:
            yield from self._cues.release(blocks)
        elif blocks:
            yield from self._counted(blocks[0])
