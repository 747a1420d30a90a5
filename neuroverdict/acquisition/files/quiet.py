"""Keeping what other libraries print out of standard output, which may have to hold JSON only."""

import ctypes
import io
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress

_STDOUT = 1
# Two threads that each set standard output aside could restore it in the wrong order.
_LOCK = threading.RLock()
_C_LIBRARY = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)


@contextmanager
def without_prints() -> Iterator[None]:
    """Drop what Python and native code print to standard output. It also serves as a decorator."""
    with _LOCK, redirect_stdout(io.StringIO()), ExitStack() as undo:
        # No program reads a terminal, and one with only a window has no standard output.
        with suppress(OSError):
            if not os.isatty(_STDOUT):
                _divert(undo)
        yield


def _divert(undo: ExitStack) -> None:
    undo.callback(os.close, kept := os.dup(_STDOUT))
    undo.callback(os.dup2, kept, _STDOUT)
    undo.callback(os.close, null := os.open(os.devnull, os.O_WRONLY))
    # C buffers what it prints into a pipe, and would write it after the JSON.
    _C_LIBRARY.fflush(None)
    undo.callback(_C_LIBRARY.fflush, None)
    os.dup2(null, _STDOUT)
