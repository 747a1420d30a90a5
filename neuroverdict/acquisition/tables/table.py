"""The one reader and writer of tables: CSV, TSV and Excel workbooks."""

import codecs
import csv
import datetime
import io
import re
import unicodedata
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import multimode
from typing import Any

from neuroverdict.acquisition.tables.packed import check_size, read_bytes
from neuroverdict.acquisition.tables.text import (
    ENCODINGS,
    Record,
    decimal_marks,
    open_text,
    parse_number,
    records,
    separators,
)
from neuroverdict.base.errors import InputError, listed
from neuroverdict.base.limits import MAX_TABLE_BYTES
from neuroverdict.base.output import atomic_path

# A spreadsheet runs such text as a formula, unless an apostrophe leads it.
_FORMULA = re.compile(r"'*\s*[=+\-@]")
_HEADER_WITHIN = 50


@dataclass(frozen=True)
class Row:
    """A row's cells by column. A column that it lacks reads as empty."""

    line: int
    """The row's number in the file, from 1, as an editor or a spreadsheet shows it."""
    cells: Mapping[str, str]

    def __getitem__(self, column: str) -> str:
        return self.cells.get(column, "")


@dataclass(frozen=True)
class Table:
    """A table as text. Numbers are parsed on demand, so that a fault can name its cell."""

    path: Path
    columns: tuple[str, ...]
    """Trimmed and in lower case."""
    rows: list[Row]
    marks: Mapping[str, set[str]]
    """The decimal marks that each column uses."""
    warnings: tuple[str, ...] = ()

    def number(self, row: Row, column: str) -> float | None:
        """The cell as a number, or None if it is empty or `n/a`."""
        try:
            return parse_number(row[column], self.marks.get(column, set()))
        except ValueError as error:
            raise self.fault(row, column, str(error)) from None

    def fault(self, row: Row, column: str, text: str) -> InputError:
        """An error that quotes a cell, which `text` goes on to describe."""
        return InputError(
            f"{self.path}, row {row.line}, column {column}: '{row[column][:80]}' {text}."
        )


def read_table(path: Path, *, required: Sequence[str] = (), expected: Sequence[str] = ()) -> Table:
    """Read a table, whose header is the first row with all `required` and any `expected` names."""
    notes: list[str] = []
    check_size(path, MAX_TABLE_BYTES)
    if read_bytes(path, 4) == b"PK\x03\x04":
        readings: Iterable[tuple[str, list[Record]]] = _sheets(path)
    elif read_bytes(path, 4) == b"\xd0\xcf\x11\xe0":
        raise InputError(f"{path} is an old or locked Excel file. Save it as .xlsx or CSV.")
    else:
        with open_text(path, (*ENCODINGS, "big5")) as file:
            lines, notes = list(file), file.warnings
        marks = separators("".join(lines))
        readings = ((mark, list(records(lines, mark, path))) for mark in marks)
    likeliest, searched = None, _HEADER_WITHIN if required or expected else 0
    for separator, rows in readings:
        for index, (_, cells) in enumerate(rows[:searched]):
            names = {column_name(cell) for cell in cells}
            if names.issuperset(required) and (not expected or names.intersection(expected)):
                return _build(path, rows[index:], separator, notes)
        if rows and likeliest is None:
            likeliest = rows[_first_full(rows) :], separator
    if likeliest is None:
        raise InputError(f"{path} is empty. A table needs a header and rows.")
    if required:
        found = [column_name(cell) for cell in likeliest[0][0][1] if cell]
        raise InputError(
            f"{path} has no column {', '.join(name for name in required if name not in found)}. "
            f"Its header must name {', '.join(required)}, but reads: {listed(found, 20)}."
        )
    return _build(path, *likeliest, notes)


def column_name(cell: str) -> str:
    """A header's cell as `Table.columns` spells it."""
    return " ".join(_text(cell).lower().split())


def _text(cell: str) -> str:
    cell = unicodedata.normalize("NFC", cell).replace("\xa0", " ").strip("\u200b\ufeff")
    if cell.startswith("'") and _FORMULA.match(cell):
        return cell[1:]
    return cell[2:-1] if re.fullmatch(r'="\d+"', cell) else cell


def _first_full(rows: list[Record]) -> int:
    """Skip titles, which fill fewer cells than most rows do."""
    filled = [sum(map(bool, cells)) for _, cells in rows]
    usual = max(multimode(filled))
    return next(index for index, count in enumerate(filled) if count >= usual)


def _build(path: Path, found: list[Record], separator: str, notes: list[str]) -> Table:
    (top, header), *body = found
    names = [column_name(cell) for cell in header]
    if twice := [name for name, count in Counter(names).items() if name and count > 1]:
        raise InputError(f"{path}, row {top}: two columns are named {twice[0]}. Rename one.")
    rows = []
    for line, cells in body:
        if any(cells[len(names) :]):
            raise InputError(
                f"{path}, row {line} has {len(cells)} cells, but the header has {len(names)}. "
                f"Put quotes round any cell that holds '{separator}'."
            )
        if any(cell.count("\n") and cell.count(separator) >= len(names) - 1 > 0 for cell in cells):
            raise InputError(f"{path}, row {line}: a quote swallows the next rows. Close it.")
        if cells != header:
            pairs = zip(names, cells, strict=False)
            rows.append(Row(line, {name: _text(cell) for name, cell in pairs if name}))
    columns = tuple(name for name in names if name)
    own = {name: decimal_marks((row[name] for row in rows), "") for name in columns}
    shared = set().union(*own.values()) or decimal_marks((), separator)
    marks = {name: own[name] or shared for name in columns}
    return Table(path, columns, rows, marks if separator else {n: {"."} for n in own}, tuple(notes))


def _sheets(path: Path) -> Iterator[tuple[str, list[Record]]]:
    import openpyxl

    sheets = []
    try:
        with zipfile.ZipFile(path) as parts:
            check_size(path, MAX_TABLE_BYTES, sum(part.file_size for part in parts.infolist()))
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(read_bytes(path)), True, data_only=True)
            for sheet in book.worksheets:
                sheet.reset_dimensions()
                rows = ([_shown(cell) for cell in row] for row in sheet.iter_rows())
                sheets.append([(n, cells) for n, cells in enumerate(rows, 1) if any(cells)])
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise.
        raise InputError(
            f"{path} is not a readable Excel workbook ({error}). Save it as .xlsx or CSV."
        ) from error
    return (("", rows) for rows in sheets)


def _shown(cell: Any) -> str:
    """A workbook's cell as text, with the leading zeros that its format shows."""
    value = cell.value
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if type(value) is int and re.fullmatch("0+", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        value = value.date()
    return "" if value is None else str(value).strip()


def as_text(cell: object) -> object:
    """Lead text with an apostrophe if a spreadsheet would otherwise run it as a formula."""
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def check_table_name(path: Path) -> None:
    """Refuse a name that would mislead."""
    if path.suffix.lower() not in (".csv", ".tsv", ".txt"):
        raise InputError(f"Tables are written as text. Name it {path.stem}.csv, not {path.name}.")


def encode_rows(path: Path, rows: Iterable[Iterable[object]]) -> bytes:
    """Rows as UTF-8 CSV, or as TSV if the name ends so, in which text never becomes a formula."""
    buffer = io.StringIO()
    writer = csv.writer(buffer, delimiter="\t" if _is_tsv(path) else ",", lineterminator="\n")
    writer.writerows(map(as_text, row) for row in rows)
    return buffer.getvalue().encode(errors="backslashreplace")


def byte_order_mark(path: Path, text: bytes) -> bytes:
    """Excel needs the mark to show accents, whereas BIDS tools do not expect one."""
    return b"" if _is_tsv(path) or text.isascii() else codecs.BOM_UTF8


def _is_tsv(path: Path) -> bool:
    return path.suffix.lower() == ".tsv"


def write_table(
    path: Path, header: Sequence[str], rows: Iterable[Sequence[object]], overwrite: bool
) -> None:
    """Write a whole table at once."""
    if path.suffix.lower() in (".xlsx", ".xls"):
        check_table_name(path)
    text = encode_rows(path, (header, *rows))
    with atomic_path(path, overwrite) as partial:
        partial.write_bytes(byte_order_mark(path, text) + text)
