"""Printing from a thread of its own, so that a full pipe or a paused console holds up no run."""

import os
import threading
import time
from collections import deque
from collections.abc import Callable

_MOST_BYTES = 2**26
_PATIENCE_SECONDS = 5.0


class Printer:
    """Writes in order, and keeps what its reader has not yet taken.

    When too much waits, a `live` run skips the oldest lines, and a replay waits for the reader.
    A write that fails, as when the reader has left, sets `stop`, and `close` raises its error.
    """

    def __init__(self, stop: threading.Event, live: bool) -> None:
        self.skipped = 0
        self._stop, self._live = stop, live
        self._waiting: deque[tuple[Callable[[], None], int]] = deque()
        self._bytes, self._closed, self._progressed = 0, False, 0.0
        self._failure: BaseException | None = None
        self._changed = threading.Condition()
        self._thread = threading.Thread(target=self._work, name="print", daemon=True)
        self._thread.start()

    def put(self, write: Callable[[], None], size: int) -> None:
        """Have `write` called, which prints `size` bytes."""
        with self._changed:
            while self._bytes > _MOST_BYTES and not self._stop.is_set():
                if self._live:
                    self._bytes -= self._waiting.popleft()[1]
                    self.skipped += 1
                else:
                    self._changed.wait(0.1)
            self._waiting.append((write, size))
            self._bytes += size
            self._changed.notify_all()

    def close(self) -> None:
        """Wait until all is printed. Once stopped, end the process if nobody reads any more."""
        with self._changed:
            self._closed, self._progressed = True, time.monotonic()
            self._changed.notify_all()
        try:
            while self._thread.is_alive():
                self._thread.join(0.1)
                if self._stop.is_set() and time.monotonic() - self._progressed > _PATIENCE_SECONDS:
                    raise KeyboardInterrupt
        except KeyboardInterrupt:
            # An ordinary exit would flush the stream that the thread is blocked on.
            os._exit(130)
        if self._failure:
            raise self._failure

    def _work(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting or self._closed)
                if not self._waiting:
                    return
                write, size = self._waiting.popleft()
                self._bytes -= size
                self._changed.notify_all()
            try:
                write()
            except (Exception, SystemExit) as error:
                self._failure = self._failure or error
                self._stop.set()
            self._progressed = time.monotonic()
