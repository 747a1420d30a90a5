"""Finding LSL streams, and an inlet that knows its stream's clock."""

import time
from collections.abc import Callable, Sequence
from types import ModuleType
from typing import Any

from neuroverdict.acquisition.live.clocks import UnixClock, lsl_offset
from neuroverdict.acquisition.live.header import StreamHeader
from neuroverdict.acquisition.live.liblsl import load_pylsl
from neuroverdict.base.errors import InputError, listed
from neuroverdict.base.stream import Notice

_SURVEY = 0.7
"""Seconds that discovery takes. liblsl asks its known peers only after half a second."""
_CONNECT = 5.0
_DAY = 86_400


class Network:
    """The streams in reach, as pylsl's StreamInfo objects."""

    def __init__(self, local: bool) -> None:
        self.pylsl = load_pylsl(local)
        self.seen: list[Any] = []

    def survey(self) -> list[Any]:
        self.seen = list(self.pylsl.resolve_streams(_SURVEY))
        return self.seen

    def find(self, wanted: str, timeout: float) -> Any:
        """Wait for the one stream with this name, or else this source id, or else this type."""
        deadline = time.monotonic() + timeout
        streams = self.seen or self.survey()
        while not (found := _matches(streams, wanted)):
            if time.monotonic() > deadline:
                names = listed(sorted({stream.name() for stream in streams})) or "none"
                raise InputError(
                    f"No LSL stream has the name or type '{wanted}' (waited {timeout:g} s; streams "
                    f"in reach: {names}). Start the sender, or check the network and firewall."
                )
            streams = self.survey()
        if len(found) > 1:
            each = sorted(f"{s.name()} on {s.hostname()} (id {s.source_id()})" for s in found)
            raise InputError(
                f"{len(found)} LSL streams match '{wanted}': {listed(each)}. "
                "Give the name or id of one after lsl:, or stop the others."
            )
        return found[0]

    def successor(self, old: Any) -> Callable[[], Any | None]:
        """A search for the stream that a restart of `old`'s sender would bring."""
        # A namesake that is already there, or runs elsewhere, may be on another person's head.
        others = {stream.uid() for stream in self.seen} - {old.uid()}

        def search() -> Any | None:
            fits = [s for s in self.survey() if s.name() == old.name() and s.uid() not in others]
            same_id = [s for s in fits if s.source_id() and s.source_id() == old.source_id()]
            fits = same_id or [s for s in fits if s.hostname() == old.hostname()]
            return fits[0] if len(fits) == 1 else None

        return search


def _matches(streams: Sequence[Any], wanted: str) -> list[Any]:
    return (
        [stream for stream in streams if stream.name() == wanted]
        or [stream for stream in streams if stream.source_id() == wanted]
        or [stream for stream in streams if stream.type().lower() == wanted.lower()]
    )


class Inlet:
    """One connection to a stream. Its methods raise ConnectionError once the stream has gone."""

    def __init__(self, pylsl: ModuleType, stream: Any, buffer: int) -> None:
        """`buffer` is in seconds, or in hundreds of samples for a stream without a rate."""
        self.uid: str = stream.uid()
        self.notices: list[Notice] = []
        self._unix = UnixClock()
        self._gone = (pylsl.util.LostError, pylsl.util.TimeoutError)
        # liblsl's own recovery is silent, and would hide a restart with other channels.
        self._inlet: Any = pylsl.StreamInlet(stream, buffer, recover=False, as_numpy=True)
        self.header = StreamHeader(self._call(self._inlet.info, _CONNECT).as_xml())
        self._correction: float | None = None
        self._give_up_at = 0.0
        self._warned = False

    def open(self) -> "Inlet":
        """Subscribe: whatever is pushed from now on arrives."""
        self._call(self._inlet.open_stream, _CONNECT)
        self._give_up_at = time.perf_counter() + _CONNECT
        self.offset(0.0)
        return self

    def close(self) -> None:
        # pylsl disconnects when its inlet is freed, which a traceback must not put off.
        self._inlet = None

    def pull(self, timeout: float, most: int) -> tuple[Any, Any]:
        """Wait for one sample, and return all that are there with their stamps."""
        pulled: tuple[Any, Any] = self._call(self._inlet.pull_chunk, timeout, most, None, 1)
        return pulled

    def offset(self, stamp: float, insist: bool = False) -> float | None:
        """From this stream's stamps to `time.perf_counter()`. None until LSL has measured it."""
        now = time.perf_counter()
        if abs(stamp - time.time()) < _DAY:
            self._warn("is stamped in Unix time, not LSL time, so it is aligned by the wall clock")
            return self._unix.offset()
        try:
            self._correction = self._inlet.time_correction(0.0)
        except self._gone:
            if self._correction is None and (insist or now > self._give_up_at):
                self._warn("did not answer LSL's clock probes, so its stamps are taken as sent")
                self._correction = 0.0
        return None if self._correction is None else self._correction + lsl_offset()

    def _warn(self, text: str) -> None:
        if not self._warned:
            self._warned = True
            remedy = "If markers come from another computer, they may be misplaced."
            self.notices.append(Notice("warning", f"{self.header.name} {text}. {remedy}"))

    def _call(self, method: Callable[..., Any], *args: object) -> Any:
        try:
            return method(*args)
        except self._gone as error:
            raise ConnectionError(str(error)) from None
