"""Opening files that may be packed, and refusing those that are too large to load whole."""

import gzip
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from neuroverdict.base.errors import InputError
from neuroverdict.base.inputs import will_read
from neuroverdict.base.limits import MAX_LOADED_BYTES

TEXT_ENDINGS = (".csv", ".tsv", ".txt", ".asc", ".ascii", ".easy")
_BLOCK_BYTES = 2**22


def read_bytes(path: Path, most: int = -1) -> bytes:
    """Read a file, or its first `most` bytes, with a plain message if that fails."""
    will_read(path)
    try:
        with path.open("rb") as file:
            return file.read(most)
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the name and the folder.") from None
    except (OSError, ValueError) as error:
        cause = "it is a folder" if path.is_dir() else getattr(error, "strerror", error)
        raise InputError(f"Cannot read {path}: {cause}. Give a file that you may read.") from None


def read_unzipped(path: Path, most: int = -1) -> bytes:
    """As `read_bytes`, but a gzip file, or a `.zip` that holds one text file, is unpacked."""
    with open_unpacked(path) as file:
        return bytes(file.read(most))


def check_size(path: Path, limit: int = MAX_LOADED_BYTES, size: int | None = None) -> None:
    """Refuse a file that is to be loaded whole, if it holds over `limit` bytes once unpacked.

    A reader that knows the unpacked `size` from the file's own structure passes it.
    """
    if size is None:
        size = unpacked_size(path, limit)
    if size > limit:
        raise InputError(
            f"{path} holds more than {limit // 2**20:,} MB when unpacked, which is the limit for a "
            "file of this kind, as it is loaded whole. Split it into parts or, if it is a "
            "recording, export it as EDF, BDF, FIF or BrainVision, which have no limit."
        )


def unpacked_size(path: Path, limit: int) -> int:
    """A gzip file states its size only modulo 4 GB, so it is counted until it passes the limit."""
    size = 0
    with open_unpacked(path) as file:
        if not isinstance(file, gzip.GzipFile | zipfile.ZipExtFile):
            return path.stat().st_size
        while size <= limit and (block := file.read(_BLOCK_BYTES)):
            size += len(block)
    return size


@contextmanager
def open_unpacked(path: Path) -> Iterator[Any]:
    """Open a file for its bytes, which are unpacked as they are read."""
    head = read_bytes(path, 2)
    try:
        if head == b"PK" and path.suffix.lower() == ".zip":
            with zipfile.ZipFile(path) as archive, archive.open(_only_text(path, archive)) as file:
                yield file
        else:
            with gzip.open(path) if head == b"\x1f\x8b" else path.open("rb") as plain:
                yield plain
    except (OSError, EOFError, RuntimeError, zlib.error, zipfile.BadZipFile):
        raise InputError(
            f"{path} cannot be unpacked, as it is cut short, damaged or locked. Copy it again."
        ) from None


def _only_text(path: Path, archive: zipfile.ZipFile) -> str:
    # macOS adds a hidden file of attributes for each file that it packs.
    names = [n for n in archive.namelist() if not (n.endswith("/") or Path(n).name[:1] == ".")]
    if len(names) != 1 or not names[0].lower().endswith(TEXT_ENDINGS):
        raise InputError(f"{path} is an archive of more than a single text file. Unpack it first.")
    return names[0]
