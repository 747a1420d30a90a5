"""The log files of Neurobehavioral Systems' Presentation, as tables of events."""

import re
from dataclasses import replace
from itertools import islice, takewhile
from pathlib import Path

from neuroverdict.acquisition.tables.packed import check_size, read_unzipped
from neuroverdict.acquisition.tables.table import Row, Table, column_name
from neuroverdict.acquisition.tables.text import open_text, records, separators
from neuroverdict.base.limits import MAX_TABLE_BYTES

_HEADER = {"event type", "code", "time"}
_SIGNATURE = re.compile(rb"\bTTime\b|\bLogfile written - ", re.IGNORECASE)
_HEADER_WITHIN = 50
_TICKS_A_SECOND = 10_000
_NO_STIMULI = {
    "response": "response",
    **{kind: f"note/{kind}" for kind in ("pause", "resume", "quit")},
}
"""The types of event whose codes must not be taken for a stimulus's, and how their labels begin."""


def read_presentation(path: Path) -> Table | None:
    """The first table of a log, in seconds and with a column `label`. None for any other file."""
    check_size(path, MAX_TABLE_BYTES)
    if not _SIGNATURE.search(read_unzipped(path, 2**14).replace(b"\0", b"")):
        return None
    with open_text(path) as file:
        lines, warnings = list(file), tuple(file.warnings)
    for separator in dict.fromkeys(["\t", *separators("".join(lines))]):
        found = records(lines, separator, path)
        for _, header in islice(found, _HEADER_WITHIN):
            names = [column_name(cell) for cell in header]
            if _HEADER.issubset(names):
                # The tables below repeat the stimuli, or list the frames of videos.
                body = takewhile(lambda record: not _begins_table(record[1]), found)
                rows = [Row(n, dict(zip(names, cells, strict=False))) for n, cells in body]
                columns = tuple(dict.fromkeys(filter(None, [*names, "label"])))
                table = Table(path, columns, [], {}, warnings)
                events = (row for row in rows if column_name(row["time"]) != "time")
                return replace(table, rows=[_event(table, row) for row in events])
    return None


def _begins_table(cells: list[str]) -> bool:
    names = set(map(column_name, cells))
    return "trial" not in names and not names.isdisjoint(("event type", "filename"))


def _event(table: Table, row: Row) -> Row:
    cells = dict(row.cells)
    for column in ("time", "duration"):
        ticks = table.number(row, column)
        cells[column] = "" if ticks is None else f"{ticks / _TICKS_A_SECOND:.4f}"
    parts = _NO_STIMULI.get(row["event type"].lower()), row["code"]
    return Row(row.line, {"label": "/".join(filter(None, parts)), **cells})
