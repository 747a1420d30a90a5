"""Writing files and showing users' text without harm."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from neuroverdict.base.errors import InputError

RESEARCH_ONLY = "For research only. This is not a medical device, and a verdict is no diagnosis."


def check_target(path: Path, overwrite: bool) -> None:
    """Refuse, before any long work, a path that cannot or must not be written."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file to write.")
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists. Choose another name, or pass --overwrite.")
    if not path.parent.is_dir():
        raise InputError(f"The folder {path.parent} does not exist. Create it first.")


@contextmanager
def atomic_path(path: Path, overwrite: bool) -> Iterator[Path]:
    """Yield a neighbour of `path` to write, which takes its place only once it is whole."""
    check_target(path, overwrite)
    partial = path.with_name(f".partial-{os.getpid()}-{path.name}")
    try:
        yield partial
        partial.replace(path)
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. "
            "Check the folder's permissions and free space."
        ) from error
    finally:
        partial.unlink(missing_ok=True)


def printable(text: str) -> str:
    """Spell out control characters, so that a name cannot steer a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
