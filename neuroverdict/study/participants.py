"""participants.tsv and each participant's sessions.tsv, as the record has them.

They may also be edited by hand. Such edits go into the record before a table is written again.
"""

import json
import re
from collections.abc import Mapping
from pathlib import Path

from neuroverdict.acquisition.tables.text import read_text
from neuroverdict.base.errors import InputError
from neuroverdict.base.output import atomic_path
from neuroverdict.recording.bids_folder import read_rows, write_rows
from neuroverdict.study.fields import Field
from neuroverdict.study.protocol import Study
from neuroverdict.study.record import Record, Rows, Visit

PARTICIPANTS = "participants.tsv"
_EMPTY = "n/a"


def _sessions_table(subject: str) -> str:
    return f"sub-{subject}/sub-{subject}_sessions.tsv"


def _id_column(table: str) -> tuple[str, str]:
    """The name of a table's first column, and the prefix of its cells."""
    return ("participant_id", "sub-") if table == PARTICIPANTS else ("session_id", "ses-")


def _read(folder: Path, table: str) -> Rows | None:
    """A table without the blanks that an editor or a spreadsheet adds. Names keep their case."""
    if not (path := folder / table).is_file():
        return None
    found: Rows = {}
    column, prefix = _id_column(table)
    for typed in read_rows(path):
        row = {name.strip(): cell.strip() for name, cell in typed.items() if name.strip()}
        if set(row.values()) <= {"", _EMPTY}:
            continue
        if not (name := next((name for name in row if name.lower() == column), None)):
            raise InputError(
                f"The first line of {path} must name {column}, between tabs and without quotes."
            )
        cell = row.pop(name)
        if not re.fullmatch(f"{prefix}[A-Za-z0-9+]+", cell):
            raise InputError(
                f"{path} has the {column} '{cell}'. Write one like {prefix}01, or remove the row."
            )
        if found.setdefault(cell.removeprefix(prefix), row) is not row:
            raise InputError(f"{path} lists {cell} twice. Keep one row.")
    return found


def take_hand_edits(folder: Path, record: Record) -> None:
    """Whatever differs from a table as it was last written was meant as a correction."""
    before = record.tables.get(PARTICIPANTS, {})
    if (rows := _read(folder, PARTICIPANTS)) is not None:
        for subject, row in rows.items():
            if subject not in before:
                record.participants.setdefault(subject, {})
            if (fields := record.participants.get(subject)) is not None:
                for text in _edit(fields, before.get(subject, {}), row):
                    for visit in record.visits_of(subject):
                        visit.log(f"{text}, by hand in {PARTICIPANTS}.")
        for subject in before.keys() - rows.keys():
            if not record.visits_of(subject):
                record.participants.pop(subject, None)
        record.tables[PARTICIPANTS] = rows
    for subject in record.participants:
        if (rows := _read(folder, table := _sessions_table(subject))) is not None:
            before = record.tables.get(table, {})
            for session, row in rows.items():
                if session not in before and not record.find(subject, session):
                    # A visit without a recording, such as one for a rating alone.
                    record.add(Visit(subject=subject, session=session, finished=True))
                if found := record.find(subject, session):
                    for text in _edit(found.fields, before.get(session, {}), row):
                        found.log(f"{text}, by hand in sessions.tsv.")
            record.tables[table] = rows


def _edit(fields: dict[str, str], before: Mapping[str, str], row: Mapping[str, str]) -> list[str]:
    """Apply the cells that have changed, and say what they were."""
    changes = []
    for name in {**before, **row}:
        cell = row.get(name) or _EMPTY
        if cell != (before.get(name) or _EMPTY) and cell != (fields.get(name) or _EMPTY):
            changes.append(describe_change(name, fields.get(name, ""), cell))
            fields[name] = "" if cell == _EMPTY else cell
        if name in row:
            fields.setdefault(name, "")
        elif not fields.get(name):
            fields.pop(name, None)
    return changes


def describe_change(name: str, old: str, new: str) -> str:
    """The log's words for a field that has another value."""
    return f"{name} was changed from {old or _EMPTY} to {new or _EMPTY}"


def write_tables(study: Study, record: Record) -> None:
    """Bring the tables and their sidecars into line with the record."""
    folder = study.folder
    wanted = {PARTICIPANTS: _cells(record.participants, study.participant_fields)}
    for subject in record.participants:
        sessions = {v.session: v.fields for v in record.visits_of(subject) if v.session}
        # A folder without recordings must not exist, and so can hold no table.
        if any(folder.glob(f"sub-{subject}/ses-*/")) and any(sessions.values()):
            wanted[_sessions_table(subject)] = _cells(sessions, study.session_fields)
    for table in record.tables.keys() - wanted.keys():
        for path in (folder / table, (folder / table).with_suffix(".json")):
            path.unlink(missing_ok=True)
        remove_if_empty((folder / table).parent)
        del record.tables[table]
    for table, rows in wanted.items():
        path, (column, prefix) = folder / table, _id_column(table)
        replace_table(path, [{column: prefix + key, **row} for key, row in rows.items()])
        record.tables[table] = rows
        if columns := next(iter(rows.values()), None):
            described = {name: field for name, field in study.fields.items() if name in columns}
            _write_sidecar(path.with_suffix(".json"), described)


def _cells(values: Rows, asked: Mapping[str, Field]) -> Rows:
    columns = dict.fromkeys([*asked, *(name for row in values.values() for name in row)])
    return {key: {c: row.get(c) or _EMPTY for c in columns} for key, row in values.items()}


def _write_sidecar(path: Path, fields: Mapping[str, Field]) -> None:
    try:
        known = dict(json.loads(read_text(path))) if path.exists() else {}
        entries = {name: f.sidecar(name, dict(known.get(name, {}))) for name, f in fields.items()}
    except (ValueError, TypeError) as error:
        raise InputError(f"{path} does not describe columns in JSON ({error}). Mend it.") from None
    if known | entries != known:
        text = json.dumps(known | entries, indent=2, ensure_ascii=False) + "\n"
        replace_file(path, text.encode())


def replace_file(path: Path, data: bytes) -> None:
    """Replace a file of the dataset, whole or not at all."""
    with atomic_path(path, overwrite=True, rescue=False) as partial:
        partial.write_bytes(data)


def replace_table(path: Path, rows: list[dict[str, str]]) -> None:
    """The same for a table, unless it has these rows already. One without rows is removed."""
    if not rows:
        path.unlink(missing_ok=True)
    elif not (path.is_file() and read_rows(path) == rows):
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic_path(path, overwrite=True, rescue=False) as partial:
            write_rows(partial, rows)


def remove_if_empty(folder: Path) -> None:
    """BIDS allows no empty folder."""
    if folder.is_dir() and not any(folder.iterdir()):
        folder.rmdir()
