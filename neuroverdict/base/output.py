"""Writing files and showing users' text without harm."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from neuroverdict.base.errors import InputError
from neuroverdict.base.inputs import will_write
from neuroverdict.base.windows import is_held, reserved_part

RESEARCH_ONLY = "For research only. This is not a medical device, and a verdict is no diagnosis."


def check_target(path: Path, overwrite: bool) -> None:
    """Refuse, before any long work, a path that cannot or must not be written."""
    with _writing(path):
        will_write(path)
        _check_place(path, overwrite)


def _check_place(path: Path, overwrite: bool) -> None:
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
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"The folder {path.parent} cannot be written. Choose another place.")
    _check_not_held(path)


def _check_not_held(path: Path) -> None:
    if is_held(path):
        raise InputError(f"{path} is open in another program. Close it, or choose another name.")


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        _check_not_held(path)
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. "
            "Check the name, and the folder's permissions and free space."
        ) from error


@contextmanager
def scratch_folder(parent: Path) -> Iterator[Path]:
    """A hidden folder. Unlike those of `tempfile`, it gives its files the usual permissions."""
    folder = parent / f".partial-{secrets.token_hex(4)}"
    folder.mkdir()
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def atomic_path(path: Path, overwrite: bool) -> Iterator[Path]:
    """Yield a place to write `path`, from which it is moved only once it is whole.

    Any file that is written beside it, such as a later part of a long FIF file, is moved first.
    """
    with _writing(path):
        _check_place(path, overwrite)
        with scratch_folder(path.parent) as folder:
            yield folder / path.name
            parts = [file.name for file in folder.iterdir() if file.name != path.name]
            for name in parts:
                check_target(path.with_name(name), overwrite)
            for name in (*parts, path.name):
                (folder / name).replace(path.with_name(name))


def printable(text: str) -> str:
    """Spell out control characters, so that a name cannot steer a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
