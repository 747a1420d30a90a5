"""Drops what a library prints while it reads a file, and leaves other threads' output alone."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from typing import Any, TextIO

# Two threads that each wrap standard output could unwrap it in the wrong order.
_LOCK = threading.RLock()


class _DeafToThisThread:
    """Stands for `stream` in every way, but drops the text of the thread that made it."""

    def __init__(self, stream: TextIO) -> None:
        self._stream, self._thread = stream, threading.get_ident()

    def write(self, text: str) -> int:
        return len(text) if threading.get_ident() == self._thread else self._stream.write(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


@contextmanager
def without_prints() -> Iterator[None]:
    """Drop this thread's prints. It also serves as a decorator."""
    with _LOCK, redirect_stdout(sys.stdout and _DeafToThisThread(sys.stdout)):
        yield
