"""BrainFlow's log, which alone says why a board does not start, and the paths that it can open."""

import ctypes
import os
import re
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import ModuleType

from neuroverdict.base.errors import InputError

_MOST_ERRORS = 3
"""A driver's last error is often only a summary of those before it."""


@contextmanager
def logged_errors(shim: ModuleType) -> Iterator[list[str]]:
    """Yield a list that holds, once the block has ended, the last errors that BrainFlow logged."""
    errors: list[str] = []
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        (log := Path(folder, "brainflow.log")).touch()
        with suppress(InputError):  # A board can start without a log.
            shim.BoardShim.set_log_file(in_ascii(log))
            shim.BoardShim.set_log_level(shim.LogLevels.LEVEL_ERROR.value)
        try:
            yield errors
        finally:
            shim.BoardShim.disable_board_logger()
            shim.BoardShim.set_log_file(os.devnull)  # Only this closes the file.
            logged = re.findall(r"\[error\] (.*[^.\s])", log.read_text("utf-8", "replace"))
            errors += list(dict.fromkeys(logged))[-_MOST_ERRORS:]


def in_ascii(path: Path) -> str:
    """On Windows, the path's short form if the user's name has other letters than ASCII's."""
    if sys.platform == "win32" and not str(path).isascii():
        short = ctypes.create_unicode_buffer(2**15)
        ctypes.windll.kernel32.GetShortPathNameW(str(path), short, len(short))
        if not (short.value and short.value.isascii()):
            raise InputError(
                f"BrainFlow cannot open {path}, as it takes only unaccented English letters. Set "
                "the variable TEMP to a folder whose path has no others."
            )
        return short.value
    return str(path)
