"""Keeps what liblsl and BrainFlow log from tearing the panel, or from blocking on a full pipe."""

import os
import re
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, suppress

from neuroverdict.cli.console import note

_STDERR = 2
_TAIL_BYTES = 8192
_MOST_LINES = 5
# The run reports a stream that breaks off in its own words, so liblsl's errors count as routine.
_ROUTINE = re.compile(r" (INFO|WARN|ERR|\d)\||\[(info|debug|trace)\]|^\s*$")


@contextmanager
def native_log_set_aside() -> Iterator[None]:
    """Hold back what is written to the file descriptor of standard error, past `sys.stderr`.

    Afterwards, the last few lines that were more than routine are printed.
    """
    sys.stderr.flush()
    with tempfile.TemporaryFile() as log:
        own = os.fdopen(os.dup(_STDERR), "w", 1, sys.stderr.encoding, "backslashreplace")
        os.dup2(log.fileno(), _STDERR)
        try:
            with redirect_stderr(own if sys.stderr is sys.__stderr__ else sys.stderr):
                yield
        finally:
            os.dup2(own.fileno(), _STDERR)
            with suppress(OSError):  # A terminal that has been closed takes nothing more.
                own.close()
            start = log.seek(max(0, log.seek(0, os.SEEK_END) - _TAIL_BYTES))
            lines = log.read().decode(errors="replace").splitlines()[bool(start) :]
            for line in [text for text in lines if not _ROUTINE.search(text)][-_MOST_LINES:]:
                note(f"Logged during the run: {line.strip()}")
