"""Keeps what liblsl and BrainFlow log from tearing the live panel."""

import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager

from neuroverdict.cli.console import note

_STDERR = 2
_TAIL_BYTES = 8192
_MOST_LINES = 5
_ROUTINE = ("INFO|", "[info]", "[debug]", "[trace]")


@contextmanager
def native_log_set_aside() -> Iterator[bool]:
    """Yield whether standard error is a terminal and, if so, hold back what is written to it.

    These libraries write to the file descriptor, past Python and so past Rich. Afterwards, the
    last few lines that were more than routine are printed.
    """
    if not sys.stderr.isatty():
        yield False
        return
    sys.stderr.flush()
    with tempfile.TemporaryFile() as log:
        terminal = os.dup(_STDERR)
        os.dup2(log.fileno(), _STDERR)
        try:
            yield True
        finally:
            os.dup2(terminal, _STDERR)
            os.close(terminal)
            log.seek(max(0, log.seek(0, os.SEEK_END) - _TAIL_BYTES))
            lines = log.read().decode(errors="replace").splitlines()
            notable = [t for t in lines if t.strip() and not any(word in t for word in _ROUTINE)]
            for line in notable[-_MOST_LINES:]:
                note(f"Logged during the run: {line.strip()}")
