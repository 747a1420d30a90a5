"""A table that is written a row at a time, over what an earlier run has left of it."""

import codecs
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import IO

from neuroverdict.acquisition.tables.table import byte_order_mark, encode_rows
from neuroverdict.archive.journal import RESUME_HINT, Journal
from neuroverdict.base.errors import InputError
from neuroverdict.base.output import writing

_MARK = codecs.BOM_UTF8


class GrowingTable:
    """Rows that stand already are not touched, so a resumed run does not empty its table first."""

    def __init__(self, path: Path, file: IO[bytes], journal: Journal) -> None:
        self._path, self._file, self._journal = path, file, journal
        self._is_marked = file.read(len(_MARK)) == _MARK
        file.seek(len(_MARK) if self._is_marked else 0)

    def add(self, cells: Iterable[object]) -> None:
        """Write the next row, and hand it to the system."""
        file, text = self._file, encode_rows(self._path, [cells])
        for line in text.split(b"\n")[:-1]:
            self._journal.add_line(line)
        with _saving(self._path):
            start = file.tell()
            if not self._is_marked and byte_order_mark(self._path, text):
                file.seek(0)
                start, text, self._is_marked = 0, _MARK + file.read(start) + text, True
            elif file.read(len(text)) == text:
                return
            file.seek(start)
            file.truncate()
            file.write(text)
            file.flush()


@contextmanager
def _saving(path: Path) -> Iterator[None]:
    try:
        with writing(path):
            yield
    except InputError as error:
        raise InputError(f"{error} {RESUME_HINT}") from error


@contextmanager
def growing_table(path: Path, journal: Journal) -> Iterator[GrowingTable]:
    """Open a table at its first row. If the block ends well, any further old rows are removed."""
    with _saving(path):
        file = path.open("r+b" if journal.has_lines and path.exists() else "w+b")
    try:
        yield GrowingTable(path, file, journal)
        with _saving(path):
            file.truncate()
    finally:
        with _saving(path):
            file.close()


def set_aside_if_edited(path: Path, journal: Journal) -> Path | None:
    """Rename a table that someone else has saved, as it may hold their notes. Returns the name."""
    with writing(path):
        with path.open("rb") as file:
            if all(_is_ours(line, journal) for line in file):
                return None
        names = (path.with_stem(f"{path.stem}-edited-{number}") for number in count(1))
        return path.rename(next(name for name in names if not name.exists()))


def _is_ours(line: bytes, journal: Journal) -> bool:
    if not line.endswith(b"\n"):
        return b"\r" not in line  # A full disk leaves the last line unfinished.
    return journal.has_line(line.removeprefix(_MARK).removesuffix(b"\n"))
