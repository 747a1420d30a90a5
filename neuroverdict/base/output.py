"""Writing files and showing users' text without harm."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from neuroverdict.base.errors import InputError
from neuroverdict.base.inputs import will_write
from neuroverdict.base.windows import has_reserved_name

RESEARCH_ONLY = "For research only. This is not a medical device, and a verdict is no diagnosis."


def consents(switch: object) -> bool:
    """Whether a switch that allows harm is on. Text such as "no" would count as true."""
    return switch in (True, 1)


def check_target(path: Path, overwrite: bool) -> None:
    """Refuse, before any long work, a path that cannot or must not be written."""
    with writing(path):
        will_write(path)
        _check_place(path, overwrite)
        if path.exists():
            path.rename(path)  # Windows refuses this while another program has the file open.


def _check_place(path: Path, overwrite: bool) -> None:
    if has_reserved_name(path):
        raise InputError(
            f"Cannot write {path}: Windows does not allow that name. Choose a short one without "
            "< > : \" | ? * or a final dot or space, and not a device's name such as CON or NUL."
        )
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file to write.")
    if path.exists() and not consents(overwrite):
        raise InputError(f"{path} exists. Choose another name, or give the option `overwrite`.")
    if not path.parent.is_dir():
        raise InputError(f"The folder {path.parent} does not exist. Create it first.")
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"The folder {path.parent} cannot be written. Choose another place.")


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn the system's errors into one with a remedy."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. "
            "Check the name, the folder's permissions and free space, and that no other program "
            "has the file open."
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
def atomic_path(path: Path, overwrite: bool, rescue: bool = True) -> Iterator[Path]:
    """Yield a place to write `path`, from which it is moved only once it is whole.

    Any file that is written beside it, such as a later part of a long FIF file, is moved first.
    If `path` cannot be replaced by then, `rescue` keeps the work under a name that the error gives.
    """
    with writing(path):
        _check_place(path, overwrite)
        with scratch_folder(path.parent) as folder:
            yield folder / path.name
            parts = [file.name for file in folder.iterdir() if file.name != path.name]
            for name in parts:
                check_target(path.with_name(name), overwrite)
            for name in parts:
                (folder / name).replace(path.with_name(name))
            try:
                (folder / path.name).replace(path)
            except PermissionError as error:
                if not rescue:
                    raise
                stem, dot, suffixes = path.name.partition(".")
                spare = path.with_name(f"{stem}-{secrets.token_hex(4)}{dot}{suffixes}")
                (folder / path.name).rename(spare)
                raise InputError(
                    f"Cannot replace {path}: {error.strerror}. It may be open in another program. "
                    f"The new file is saved as {spare}."
                ) from error


def printable(text: str) -> str:
    """Spell out control characters, so that a name cannot steer a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
