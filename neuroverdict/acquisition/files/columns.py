"""Parsing a text file of samples into columns."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import chain, islice
from pathlib import Path
from statistics import multimode

import numpy as np

from neuroverdict.acquisition.channels.roles import is_site, role_by_label
from neuroverdict.acquisition.channels.units import parse_unit
from neuroverdict.acquisition.files.layout import is_marker_column, is_marker_detail
from neuroverdict.acquisition.tables.text import (
    MISSING,
    Record,
    decimal_marks,
    decode,
    parse_clock,
    parse_number,
    records,
    separators,
)
from neuroverdict.base.errors import InputError
from neuroverdict.base.stream import Array

_NUMERIC = re.compile(r"[+−-]?([\d.,'\s]*\d[.,]?(e[+-]?\d+)?|inf)", re.IGNORECASE)
# A spreadsheet's errors, such as #DIV/0! and #N/A, are no comments.
_COMMENT = re.compile(r"%|#(?![A-Z/0]+[!?]|N/A)")
_OTHER_UNIT = re.compile(r"[(\[]?(-?|m?s|sec)[)\]]?")
# Where the decimal mark is a comma, OpenBCI's GUI still parts its columns by a comma and a space.
_COMMAS_BOTH_WAYS = re.compile(r"(?m)^\d+(?:,\d+)?(?:, -?\d+,\d+){2,}(?:, |$)")
_BLOCK_ROWS = 2048
_AXES = 3


@dataclass
class Columns:
    """A text file's cells, before anything is known of what they mean."""

    preamble: str
    """The titles and comments above the samples."""
    header: list[str]
    """Empty if the file has none."""
    values: Array
    """(n_columns, n_rows). Clock times are in seconds, and words and empty cells are NaN."""
    words: dict[int, list[str]]
    """The cells of marker columns, and of those that begin with words."""
    warnings: list[str]
    clocks: list[int] = field(default_factory=list)
    """The columns that hold clock times."""
    from_sd_card: bool = False


def read_columns(path: Path, names: tuple[str, ...] | None) -> Columns:
    """Read a file of samples. `names` stand in for a header that it lacks."""
    text, warnings = decode(path)
    start = re.sub(r"(?m)^[#%].*", "", text[:1_000_000])
    if len(_COMMAS_BOTH_WAYS.findall(start[:20_000])) > start[:20_000].count("\n") / 2:
        text = re.sub(r"(?<=\d),(?=\d)", ".", text)
        start = start.replace(", ", ",")
    separator = separators(start)[0]
    rows: Iterator[Record] = records(text, separator, path)
    top = list(islice(rows, 300))
    first = _first_sample(top, path)
    preamble = "\n".join(text.split("\n", top[first][0] - 1)[:-1])
    sample = [cells for _, cells in top[first:] if not _COMMENT.match(cells[0])]
    width = max(multimode(map(_width, sample)))
    above = [cells for _, cells in top[:first]]
    header = _names_in_title(preamble, width) or _header(above, sample[0])
    header += _late_marker_columns(header, text, separator)
    on_card = 0 if header else _sd_card_width(sample)
    width = on_card or max(len(header), width)
    named = header or (names if names and len(names) == width else [""] * width)
    worded = {i for i, name in enumerate(named) if is_marker_column(name) or is_marker_detail(name)}
    triggers = {i for i, name in enumerate(named) if role_by_label(name) == "stim"} - worded
    worded |= {i for i in range(width) if all(_is_word("".join(c[i : i + 1])) for c in sample[:20])}
    # A column that begins empty may hold notes further down.
    triggers |= {
        i
        for i, name in enumerate(named)
        if i not in worded and not is_site(name) and _is_sparse(sample, i)
    }
    clocks = [i for i, cell in enumerate(sample[0][:width]) if parse_clock(cell) is not None]
    marks = decimal_marks(islice(chain.from_iterable(sample), 5000), separator)
    parser = _Parser(path, width, header, worded | triggers, marks, _AXES if on_card else 0)
    body = (row for row in chain(top[first:], rows) if not _COMMENT.match(row[1][0]))
    blocks = [parser.parse(block) for block in iter(lambda: list(islice(body, _BLOCK_ROWS)), [])]
    values = np.concatenate(blocks, axis=1)
    # These columns hold numbers, unless they turn out to hold words.
    for column in triggers:
        with suppress(ValueError):
            codes = {cell: parse_number(cell, marks) for cell in set(parser.words[column])}
            values[column] = [codes[cell] for cell in parser.words.pop(column)]
    return Columns(preamble, header, values, parser.words, warnings, clocks, parser.trimmed)


def _names_in_title(preamble: str, width: int) -> list[str]:
    """The columns' names where a title lists them, as that of Emotiv's older software does."""
    found = re.search(r'\blabels: *([^,;"\t\n]+)', preamble)
    return found[1].split() if found and len(found[1].split()) == width else []


def _late_marker_columns(header: list[str], text: str, separator: str) -> list[str]:
    """The columns that muselsl adds at its first marker, when it has long written the header."""
    if header[:1] != ["timestamps"]:
        return []
    last_rows = text[-10_000:].splitlines()[-3:]
    width = max(_width(row.split(separator)) for row in last_rows)
    return [f"Marker{number}" for number in range(width - len(header))]


def _sd_card_width(sample: list[list[str]]) -> int:
    """The width of rows from OpenBCI's SD card, some of which add the accelerometer, or else 0."""
    widths = {_width(cells) for cells in sample}
    with suppress(ValueError):
        steps = np.diff([float(cells[0]) for cells in sample]) % 256
        if min(widths) in (9, 17) and max(widths) <= min(widths) + _AXES and len(steps):
            return min(widths) if np.mean(steps == 1) > 0.9 else 0
    return 0


def _is_word(cell: str) -> bool:
    return (
        cell.lower() not in MISSING and not _NUMERIC.fullmatch(cell) and parse_clock(cell) is None
    )


def _is_sparse(sample: list[list[str]], column: int) -> bool:
    """Whether a column holds nothing in these rows but, at most, words."""
    cells = ("".join(row[column : column + 1]) for row in sample)
    return all(cell.lower() in MISSING or _is_word(cell) for cell in cells)


def _width(cells: list[str]) -> int:
    """The cells up to the last that holds anything."""
    return next((i + 1 for i in reversed(range(len(cells))) if cells[i]), 0)


def _first_sample(top: list[Record], path: Path) -> int:
    """The index of the first row that is mostly numbers, and neither a title nor a header."""
    numeric = {
        index: sum(map(bool, cells))
        for index, (_, cells) in enumerate(top)
        if not _COMMENT.match(cells[0])
        and 2 * sum(map(_is_word, cells[:40])) <= sum(map(bool, cells[:40]))
        and not (index == 0 and len(top) > 1 and _is_numbered_header(cells, top[1][1]))
    }
    usual = max(multimode(numeric.values()), default=0)
    for index, count in numeric.items():
        below_header = index and _width(top[index - 1][1]) >= usual
        begins_well = not _is_word(top[index][1][0])
        if count >= usual or (begins_well and (below_header or 2 * count > usual)):
            return index
    raise InputError(
        f"{path} holds no rows of numbers. A signal has one row a sample and one column a "
        "channel: check that this is the recording, and not a table about it."
    )


def _is_numbered_header(cells: list[str], below: list[str]) -> bool:
    """Whether a row is a header such as `time,1,2,3`, above values that are not whole."""
    named = cells if cells[0].isdigit() else cells[1:]
    counts = named in ([str(n + start) for n in range(len(named))] for start in (0, 1))
    return len(named) > 1 and counts and not all(cell.lstrip("-").isdigit() for cell in below)


def _header(above: list[list[str]], first: list[str]) -> list[str]:
    """The last row above the samples if it is as wide as they are, joined with a row of units."""
    rows = [[re.sub(r"^[#%]\s*", "", cell) for cell in cells] for cells in above[-2:]]
    rows = [cells[1:] if len(cells) > len(first) and not cells[0] else cells for cells in rows]
    if len(rows) == 2 and all(parse_unit(cell) or _OTHER_UNIT.fullmatch(cell) for cell in rows[1]):
        units = [cell.strip("[]()-") for cell in rows[1]] + [""] * len(rows[0])
        rows = [[f"{a} ({b})" if b else a for a, b in zip(rows[0], units, strict=False)]]
    if not rows or _width(rows[-1]) < _width(first):
        return []
    # A comment is the header only if it fits exactly, as the one that NumPy writes does.
    if _COMMENT.match(above[-1][0]) and not 1 < _width(rows[-1]) == _width(first):
        return []
    return ["" if name.isdigit() else name for name in rows[-1][: _width(rows[-1])]]


class _Parser:
    """Turns rows into numbers: a block at once where it is clean, and else cell by cell."""

    def __init__(
        self,
        path: Path,
        width: int,
        header: list[str],
        worded: set[int],
        marks: set[str],
        spare: int,
    ) -> None:
        self._path, self._width, self._header, self._marks = path, width, header, marks
        self._spare, self.trimmed = spare, False
        self.words: dict[int, list[str]] = {column: [] for column in sorted(worded)}
        self._needed = max((i + 1 for i in range(width) if i not in worded), default=0)

    def parse(self, block: list[Record]) -> Array:
        block = [row for row in block if row[1] != self._header]  # Joined files repeat it.
        for line, cells in block:
            if len(cells) != self._width:
                self._fit(line, cells)
        values = np.full((self._width, len(block)), np.nan)
        for index, column in enumerate(zip(*(cells for _, cells in block), strict=True)):
            if index in self.words:
                self.words[index] += column
                continue
            text = "\0".join(column)
            commas = self._marks == {","} and "." not in text
            if "_" not in text and (commas or "," not in self._marks):
                with suppress(ValueError):
                    values[index] = text.replace(",", ".").split("\0") if commas else column
                    continue
            values[index] = [self._number(row, index) for row in block]
        return np.where(np.isinf(values), np.nan, values)

    def _fit(self, line: int, cells: list[str]) -> None:
        if len(cells) < self._needed or any(cells[self._width + self._spare :]):
            raise InputError(
                f"{self._path}, row {line} has {_width(cells)} values, but there are "
                f"{self._width} columns. The file is cut short or damaged: mend or remove the row."
            )
        self.trimmed |= any(cells[self._width :])
        cells[:] = (cells + [""] * self._width)[: self._width]

    def _number(self, row: Record, index: int) -> float:
        line, cell = row[0], row[1][index]
        try:
            value = parse_clock(cell) if ":" in cell else None
            value = parse_number(cell, self._marks) if value is None else value
        except ValueError as error:
            name = self._header[index] if index < len(self._header) else index + 1
            raise InputError(
                f"{self._path}, row {line}, column {name}: '{cell[:80]}' {error}."
            ) from None
        return np.nan if value is None else value
