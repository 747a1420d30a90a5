"""Writing files and showing users' text without harm."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from neuroverdict.base.errors import InputError
from neuroverdict.base.windows import is_held, reserved_part

RESEARCH_ONLY = "For research only. This is not a medical device, and a verdict is no diagnosis."


def check_target(path: Path, overwrite: bool) -> None:
    """Refuse, before any long work, a path that cannot or must not be written."""
    if name := reserved_part(path):
        raise InputError(
            f"Windows cannot store a file or folder under the name '{name}'. Choose one without "
            "< > : \" | ? * or a final dot or space, and not a device's name such as CON or NUL."
        )
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file to write.")
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists. Choose another name, or pass --overwrite.")
    if not path.parent.is_dir():
        raise InputError(f"The folder {path.parent} does not exist. Create it first.")
    _check_not_held(path)


def _check_not_held(path: Path) -> None:
    if is_held(path):
        raise InputError(f"{path} is open in another program. Close it, or choose another name.")


@contextmanager
def atomic_path(path: Path, overwrite: bool) -> Iterator[Path]:
    """Yield a neighbour of `path` to write, which takes its place only once it is whole."""
    check_target(path, overwrite)
    partial = path.with_name(f".partial-{os.getpid()}-{path.name}")
    try:
        yield partial
        partial.replace(path)
    except OSError as error:
        _check_not_held(path)
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. "
            "Check the folder's permissions and free space."
        ) from error
    finally:
        partial.unlink(missing_ok=True)


def interactive() -> bool:
    """Whether someone types the input and reads the output."""
    try:
        # Windows calls its null device a terminal, but gives it no size.
        os.get_terminal_size(sys.stdout.fileno())
        return sys.stdin.isatty()
    except (AttributeError, OSError, ValueError):
        return False


def printable(text: str) -> str:
    """Spell out control characters, so that a name cannot steer a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
