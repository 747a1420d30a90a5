"""The file beside a table that keeps each recording's whole outcome, so that work can resume.

A table alone would not do. It holds only part of an outcome, and a spreadsheet rounds its numbers.
"""

import hashlib
import os
import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path

from neuroverdict.base.errors import InputError

# The log makes a saved row outlast a kill without a wait for the disk. The exclusive lock keeps a
# second run out, and lets the log work on a network drive.
_OPENING = """
PRAGMA locking_mode = EXCLUSIVE;
PRAGMA journal_mode = WAL;
PRAGMA synchronous = NORMAL;
PRAGMA secure_delete = ON;
PRAGMA cache_size = 100;
CREATE TABLE IF NOT EXISTS terms (name TEXT PRIMARY KEY, value TEXT);
CREATE TABLE IF NOT EXISTS outcomes (stage TEXT, row TEXT, outcome BLOB, PRIMARY KEY (stage, row));
CREATE TABLE IF NOT EXISTS lines (digest BLOB PRIMARY KEY);
"""
RESUME_HINT = "To continue a table, run the same again with the option `resume`."


def journal_path(table: Path) -> Path:
    """Where the journal of a table lies."""
    return table.with_name(f"{table.name}.resume")


def is_output(path: Path) -> bool:
    """Whether a file is a batch's own: a journal, the log of one, or the table that it serves."""
    return path.name.endswith((".resume", ".resume-wal")) or os.path.lexists(journal_path(path))


class Journal:
    """An SQLite database of a job's terms, its outcomes, and the lines that its table was given."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database
        database.executescript(_OPENING)

    @property
    def terms(self) -> dict[str, str]:
        """What all outcomes depend on, such as the model, by the words that name it to a user."""
        return dict(self._database.execute("SELECT name, value FROM terms"))

    def begin(self, terms: Mapping[str, str]) -> None:
        """Forget all earlier work."""
        with self._database as database:
            for table in ("terms", "outcomes", "lines"):
                database.execute(f"DELETE FROM {table}")
            database.executemany("INSERT INTO terms VALUES (?, ?)", terms.items())

    def rows(self) -> set[str]:
        """The rows that have an outcome at any stage."""
        return {row for (row,) in self._database.execute("SELECT row FROM outcomes")}

    def load(self, stage: str, row: str) -> bytes:
        """An outcome, or nothing."""
        query = "SELECT outcome FROM outcomes WHERE stage = ? AND row = ?"
        found = self._database.execute(query, (stage, row)).fetchone()
        return found[0] if found else b""

    def save(self, stage: str, row: str, outcome: bytes) -> None:
        """Keep an outcome, in place of any earlier one."""
        with self._database as database:
            database.execute("REPLACE INTO outcomes VALUES (?, ?, ?)", (stage, row, outcome))

    def add_line(self, line: bytes) -> None:
        """Remember a line that the table is about to be given."""
        with self._database as database:
            database.execute("INSERT OR IGNORE INTO lines VALUES (?)", [_digest(line)])

    @property
    def has_lines(self) -> bool:
        """Whether the table has been begun."""
        return bool(self._database.execute("SELECT 1 FROM lines").fetchone())

    def has_line(self, line: bytes) -> bool:
        """Whether the table was ever given this line."""
        query = "SELECT 1 FROM lines WHERE digest = ?"
        return bool(self._database.execute(query, [_digest(line)]).fetchone())


def _digest(line: bytes) -> bytes:
    return hashlib.sha256(line).digest()


@contextmanager
def open_journal(table: Path | None) -> Iterator[Journal]:
    """The journal of a table. Without a table, it is kept in memory."""
    path = journal_path(table).absolute() if table else ":memory:"
    try:
        with closing(sqlite3.connect(path, timeout=1)) as database:
            yield Journal(database)
    except sqlite3.DatabaseError as error:
        if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
            text = f"Another run is writing {table}. Wait for its end, or choose another name."
        elif isinstance(error, sqlite3.OperationalError):
            text = f"Cannot write {path}: {error}. Check the free space. {RESUME_HINT}"
        else:
            text = f"{path} is damaged, or is another program's file. Move it away, and begin anew."
        raise InputError(text) from error
