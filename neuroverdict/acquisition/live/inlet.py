"""An LSL inlet that knows its stream's clock."""

import time
from collections.abc import Callable
from types import ModuleType
from typing import Any

import numpy as np

from neuroverdict.acquisition.live.clocks import UnixClock, lsl_offset
from neuroverdict.acquisition.live.header import StreamHeader
from neuroverdict.base.stream import Array, Notice

_CONNECT = 5.0
_MOST = 1024
_DAY = 86_400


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
        self._rows: Any = None
        self._give_up_at = 0.0
        self._warned = False

    def open(self) -> "Inlet":
        """Subscribe: whatever is pushed from now on arrives."""
        self._call(self._inlet.open_stream, _CONNECT)
        self._give_up_at = time.perf_counter() + _CONNECT
        self.offset(0.0)
        return self

    def close(self) -> None:
        """Disconnect."""
        # pylsl disconnects when its inlet is freed, which a traceback must not put off.
        self._inlet = None

    def pull(self, timeout: float, most: int) -> tuple[Any, Any]:
        """Wait for one sample, and return all that are there with their stamps."""
        pulled: tuple[Any, Any] = self._call(self._inlet.pull_chunk, timeout, most, None, 1)
        return pulled

    def pull_signal(self, timeout: float, least: int) -> tuple[Any, Array]:
        """Wait for `least` samples of numbers, and return all that are there with their stamps.

        The values are (n_times, n_channels), and are overwritten by the next call.
        """
        if self._rows is None:
            self._rows = np.empty((_MOST, self.header.count), self._inlet.np_dtype)
        pull, rows = self._inlet.pull_chunk, self._rows
        try:
            stamps = pull(timeout, least, rows)[1]
            if len(stamps) == least and self._inlet.samples_available():
                stamps = np.concatenate((stamps, pull(0.0, _MOST - least, rows[least:])[1]))
        except self._gone as error:
            raise ConnectionError(str(error)) from None
        return rows[: len(stamps)], stamps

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
