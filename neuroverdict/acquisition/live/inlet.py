"""An LSL inlet that knows its stream's clock."""

import functools
import socket
import time
from collections.abc import Callable
from contextlib import suppress
from types import ModuleType
from typing import Any

from neuroverdict.acquisition.live.clocks import UNIX, ArrivalClock, UnixClock, lsl_offset
from neuroverdict.acquisition.live.stamp_history import DAY
from neuroverdict.acquisition.xdf.header import StreamHeader
from neuroverdict.base.notices import Notice
from neuroverdict.base.stream import Array

_CONNECT = 5.0


@functools.cache
def _clock_of(_host: str, _is_unix: bool) -> ArrivalClock:
    """The streams of one computer share its clock, and so stay exactly aligned with each other."""
    return ArrivalClock()


class Inlet:
    """One connection to a stream. Its methods raise ConnectionError once the stream has gone."""

    def __init__(self, pylsl: ModuleType, stream: Any, buffer: int) -> None:
        """`buffer` is in seconds, or in hundreds of samples for a stream without a rate."""
        self.uid: str = stream.uid()
        self._host: str = stream.hostname()
        self.notices: list[Notice] = []
        self._unix = UnixClock()
        self._gone = (pylsl.util.LostError, pylsl.util.TimeoutError)
        # liblsl's own recovery is silent, and would hide a restart with other channels.
        self._inlet: Any = pylsl.StreamInlet(stream, buffer, recover=False, as_numpy=True)
        self.header = StreamHeader(self._call(self._inlet.info, _CONNECT).as_xml())
        self._correction: float | None = None
        self._give_up_at = 0.0
        self._warned = False
        self.by_arrival = False
        """Whether `offset` goes by when samples arrive, and so should hear of each arrival."""

    def open(self) -> "Inlet":
        """Subscribe: whatever is pushed from now on arrives."""
        self._call(self._inlet.open_stream, _CONNECT)
        self._give_up_at = time.perf_counter() + _CONNECT
        self._time_correction()
        return self

    def close(self) -> None:
        """Disconnect."""
        # pylsl disconnects when its inlet is freed, which a traceback must not put off.
        self._inlet = None

    def pull(self, timeout: float, most: int, least: int = 1) -> tuple[Any, Array]:
        """Wait for `least` samples, and return all that are there with their stamps.

        The values are (n_times, n_channels).
        """
        pulled: tuple[Any, Array] = self._call(self._inlet.pull_chunk, timeout, most, None, least)
        return pulled

    def offset(self, stamp: float, arrived: float, insist: bool = False) -> float | None:
        """From this stream's stamps to `time.perf_counter()`, given the newest that has arrived.

        It is None while LSL is still measuring it, unless the caller has to `insist`.
        """
        if stamp > UNIX:
            if self._host == socket.gethostname() and abs(stamp - time.time()) < DAY:
                self._warn(
                    "is stamped in Unix time, not LSL time, so it is aligned by the wall clock"
                )
                return self._unix.offset()
            cause = "is stamped by another Unix clock, not in LSL time"
        elif (correction := self._time_correction()) is not None:
            return correction + lsl_offset()
        elif insist or time.perf_counter() > self._give_up_at:
            cause = "did not answer LSL's clock probes"
        else:
            return None
        self._warn(f"{cause}, so it is aligned by when it arrives")
        self.by_arrival = True
        return _clock_of(self._host, stamp > UNIX).offset(stamp, arrived, self.uid)

    def _time_correction(self) -> float | None:
        """LSL's latest measurement. The first call begins them."""
        with suppress(*self._gone):
            self._correction = self._inlet.time_correction(0.0)
        return self._correction

    def _warn(self, text: str) -> None:
        if not self._warned:
            self._warned = True
            remedy = "Markers from another computer may be off by the network's delay."
            self.notices.append(Notice("warning", f"{self.header.name} {text}. {remedy}"))

    def _call(self, method: Callable[..., Any], *args: object) -> Any:
        try:
            return method(*args)
        except self._gone as error:
            raise ConnectionError(str(error)) from None
