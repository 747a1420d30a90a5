"""Parsing a text file of samples into columns."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

import numpy as np

from neuroverdict.acquisition.text import (
    Record,
    decimal_marks,
    decode,
    parse_clock,
    parse_number,
    records,
    separators,
)
from neuroverdict.acquisition.units import parse_unit
from neuroverdict.base.errors import InputError
from neuroverdict.base.stream import Array

MARKER_COLUMN = re.compile(
    r"(marker|event|annotation|label)s?[ _]?(\d*|channel|code)|elements", re.IGNORECASE
)
_NUMERIC = re.compile(r"[+−-]?([\d.,' ]*\d[.,]?(e[+-]?\d+)?|nan)", re.IGNORECASE)
_COMMENT = ("#", "%")
_BLOCK_ROWS = 2048


@dataclass
class Columns:
    preamble: str
    """The titles and comments above the samples."""
    header: list[str]
    """Empty if the file has none."""
    values: Array
    """(n_columns, n_rows). Clock times are in seconds, and words and empty cells are NaN."""
    words: dict[int, list[str]]
    """The cells of marker columns, and of those that begin with words."""
    warnings: list[str]


def read_columns(path: Path, names: tuple[str, ...] | None) -> Columns:
    """Read a file of samples. `names` stand in for a header that it lacks."""
    text, warnings = decode(path)
    # Comments are blanked and not removed, so that rows keep their numbers.
    comments = re.findall(r"(?m)^[#%].*", text[:20_000])
    separator = separators(re.sub(r"(?m)^[#%].*", "", text[:1_000_000]))[0]
    rows: Iterator[Record] = records(text, separator, path)
    top = list(islice(rows, 300))
    first = _first_sample(top, path)
    header = _header([cells for _, cells in top[:first]], top[first][1])
    sample = [cells for _, cells in top[first:] if not cells[0].startswith(_COMMENT)]
    width = max(len(header), _usual([_width(cells) for cells in sample]))
    named = header or (names if names and len(names) == width else ())
    worded = {i for i, name in enumerate(named) if MARKER_COLUMN.fullmatch(name)}
    worded |= {i for i in range(width) if all(_is_word(c[i : i + 1]) for c in sample[:20])}
    marks = decimal_marks(islice(chain.from_iterable(sample), 5000), separator)
    parser = _Parser(path, width, header, worded, marks)
    body = (row for row in chain(top[first:], rows) if not row[1][0].startswith(_COMMENT))
    blocks = [parser.parse(block) for block in iter(lambda: list(islice(body, _BLOCK_ROWS)), [])]
    preamble = "\n".join([*comments, *(" ".join(cells) for _, cells in top[:first])])
    return Columns(preamble, header, np.concatenate(blocks, axis=1), parser.words, warnings)


def _is_word(cells: list[str]) -> bool:
    return any(c and not _NUMERIC.fullmatch(c) and parse_clock(c) is None for c in cells)


def _width(cells: list[str]) -> int:
    """The cells up to the last that holds anything."""
    return next((i + 1 for i in reversed(range(len(cells))) if cells[i]), 0)


def _usual(counts: list[int]) -> int:
    return max(Counter(counts).items(), key=lambda pair: pair[::-1])[0]


def _first_sample(top: list[Record], path: Path) -> int:
    """The index of the first row that is mostly numbers, and about as full as the rest."""
    numeric = {
        index: sum(map(bool, cells))
        for index, (_, cells) in enumerate(top)
        if not cells[0].startswith(_COMMENT)
        and 2 * sum(_is_word([cell]) for cell in cells[:40]) <= sum(map(bool, cells[:40]))
        and not (index < 20 and _is_word(cells[:1]) and not _is_word(top[-1][1][:1]))
    }
    if not numeric:
        raise InputError(
            f"{path} holds no rows of numbers. A signal has one row a sample and one column a "
            "channel: check that this is the recording, and not a table about it."
        )
    usual = _usual(list(numeric.values()))
    return next(index for index, count in numeric.items() if 2 * count > usual or index > 20)


def _header(above: list[list[str]], first: list[str]) -> list[str]:
    """The last row above the samples if it is as wide as they are, joined with a row of units."""
    rows = [[re.sub(r"^[#%]\s*", "", cell) for cell in cells] for cells in above[-2:]]
    if len(first) == 1 and above and (above[-1][0].startswith(_COMMENT) or "=" in above[-1][0]):
        return []
    rows = [cells[1:] if len(cells) > len(first) and not cells[0] else cells for cells in rows]
    if not rows or _width(rows[-1]) < _width(first):
        return []
    if above[-1][0].startswith(_COMMENT) and _width(rows[-1]) != _width(first):
        return []
    header = rows[-1][: _width(rows[-1])]
    if len(rows) == 2 and 2 * sum(bool(parse_unit(cell)) for cell in header) >= len(header):
        pairs = zip(rows[0], header, strict=False)
        return [f"{name} ({unit.strip('[]()')})" if unit else name for name, unit in pairs]
    return header


class _Parser:
    """Turns rows into numbers: a block at once where it is clean, and else cell by cell."""

    def __init__(
        self, path: Path, width: int, header: list[str], worded: set[int], marks: set[str]
    ) -> None:
        self._path, self._width, self._header, self._marks = path, width, header, marks
        self.words: dict[int, list[str]] = {column: [] for column in sorted(worded)}
        self._needed = max((i + 1 for i in range(width) if i not in worded), default=0)

    def parse(self, block: list[Record]) -> Array:
        block = [row for row in block if row[1] != self._header]
        for line, cells in block:
            if len(cells) != self._width:
                self._fit(line, cells)
        values = np.full((self._width, len(block)), np.nan)
        for index, column in enumerate(zip(*(cells for _, cells in block), strict=True)):
            if index in self.words:
                self.words[index] += column
                continue
            try:
                if "," in self._marks or "_" in "".join(column):
                    raise ValueError
                values[index] = column
            except ValueError:
                values[index] = [self._number(row, index) for row in block]
        return values

    def _fit(self, line: int, cells: list[str]) -> None:
        if len(cells) < self._needed or any(cells[self._width :]):
            raise InputError(
                f"{self._path}, row {line} has {_width(cells)} values, but there are "
                f"{self._width} columns. The file is cut short or damaged: mend or remove the row."
            )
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
