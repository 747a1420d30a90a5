"""Parsing a text file of samples into columns."""

import re
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from statistics import multimode
from typing import Any

import numpy as np
import pandas as pd

from neuroverdict.acquisition.channels.roles import is_site, role_by_label
from neuroverdict.acquisition.channels.units import parse_unit
from neuroverdict.acquisition.files.layout import Columns, is_marker_column, is_marker_detail
from neuroverdict.acquisition.tables.text import (
    MISSING,
    Record,
    TextFile,
    decimal_marks,
    open_text,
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
_NAN = [*MISSING, *map(str.upper, MISSING), "NaN", "-nan", " "]
_FRAME_CELLS, _BLOCK_ROWS = 2**20, 256
_WIDEST_FRAME = 1024
"""pandas is slow on more columns than this, which a file has where each row is a channel."""
_AXES = 3

_Block = tuple[Sequence[int], Iterable[Any]]
"""The numbers of some lines, and each column of them as an array of numbers or as cells."""


def read_columns(path: Path, names: tuple[str, ...] | None) -> Columns:
    """Read a file of samples. `names` stand in for a header that it lacks."""
    with open_text(path) as file:
        return _read_columns(file, names)


def _read_columns(file: TextFile, names: tuple[str, ...] | None) -> Columns:
    start = re.sub(r"(?m)^[#%].*", "", file.read(1_000_000))
    both_ways = len(_COMMAS_BOTH_WAYS.findall(start[:20_000])) > start[:20_000].count("\n") / 2
    separator = separators(start.replace(", ", ",") if both_ways else start)[0]
    top = list(islice(_rows(file, separator, both_ways), 300))
    first = _first_sample(top, file.path)
    file.seek(0)
    preamble = "".join(islice(file, top[first][0] - 1)).removesuffix("\n")
    sample = [cells for _, cells in top[first:] if not _COMMENT.match(cells[0])]
    width = max(multimode(map(_width, sample)))
    above = [cells for _, cells in top[:first]]
    header = _names_in_title(preamble, width) or _header(above, sample[0])
    header += _late_marker_columns(header, file, separator)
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
    spare = _AXES if on_card else 0
    parser = _Parser(file.path, width, spare, header, worded | triggers, marks)
    values = None
    # With both decimal marks in a file, each cell must show which it means.
    if not both_ways and len(marks) < 2 and width <= _WIDEST_FRAME:
        values = parser.parse_plain(file, top[first][0], separator, max(map(len, sample)))
    if values is None:
        values = parser.parse_rows(islice(_rows(file, separator, both_ways), first, None))
    # These columns hold numbers, unless they turn out to hold words.
    for column in triggers:
        with suppress(ValueError):
            codes = {cell: parse_number(cell, marks) for cell in set(parser.words[column])}
            values[column] = [codes[cell] for cell in parser.words.pop(column)]
    return Columns(preamble, header, values, parser.words, file.warnings, clocks, parser.trimmed)


def _rows(file: TextFile, separator: str, commas_both_ways: bool) -> Iterator[Record]:
    """The file's rows, from its start."""
    file.seek(0)
    lines: Iterable[str] = file
    if commas_both_ways:
        lines = (re.sub(r"(?<=\d),(?=\d)", ".", line) for line in file)
    return records(lines, separator, file.path)


def _names_in_title(preamble: str, width: int) -> list[str]:
    """The columns' names where a title lists them, as that of Emotiv's older software does."""
    found = re.search(r'\blabels: *([^,;"\t\n]+)', preamble)
    return found[1].split() if found and len(found[1].split()) == width else []


def _late_marker_columns(header: list[str], file: TextFile, separator: str) -> list[str]:
    """The columns that muselsl adds at its first marker, when it has long written the header."""
    if header[:1] != ["timestamps"]:
        return []
    width = max(_width(row.strip().split(separator)) for row in deque(file, 3))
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


@dataclass
class _Parser:
    """Turns the rows of samples into numbers and words, a block at a time."""

    path: Path
    width: int
    spare: int
    """How many further cells a row may have, which are dropped."""
    header: list[str]
    worded: set[int]
    marks: set[str]

    def __post_init__(self) -> None:
        self.words: dict[int, list[str]] = {}
        self.trimmed = False
        self._needed = max(set(range(self.width)) - self.worded, default=-1) + 1

    def parse_plain(self, file: TextFile, line: int, separator: str, widest: int) -> Array | None:
        """Read from this line on with pandas. Return None if the rows must be checked singly."""
        # pandas may silently cut a long row short, so it reads one cell more than is expected.
        columns = range(max(self.width + self.spare, widest) + 1)
        file.seek(0)
        deque(islice(file, line - 1), 0)
        try:
            frames = pd.read_csv(
                file,
                sep=r"\s+" if separator == " " else separator,
                decimal="," if "," in self.marks else ".",
                names=columns,
                index_col=False,
                dtype=dict.fromkeys(self.worded, object),
                na_values={column: _NAN for column in columns if column not in self.worded},
                keep_default_na=False,
                engine="c",
                low_memory=False,
                chunksize=_FRAME_CELLS // len(columns),
            )
            return self._collect(map(self._from_frame, frames))
        except ValueError as error:
            # On Python 3.11, this is what pandas makes of a Ctrl-C that comes while it reads.
            if "Calling read(nbytes) on source failed" in str(error):
                raise KeyboardInterrupt from None
            return None

    def parse_rows(self, rows: Iterator[Record]) -> Array:
        """Read all rows but comments and headers. An error names its row, which pandas cannot."""
        # Files that were joined repeat the header.
        rows = (row for row in rows if not (_COMMENT.match(row[1][0]) or row[1] == self.header))
        blocks = iter(lambda: list(islice(rows, _BLOCK_ROWS)), [])
        return self._collect(map(self._from_rows, blocks))

    def _from_frame(self, frame: pd.DataFrame) -> _Block:
        # pandas fills a short row up with empty cells.
        is_short = not self._needed or frame[self._needed - 1].isna().any()
        is_long = frame.iloc[:, self.width + self.spare :].notna().any(axis=None)
        words = {column: frame[column].unique() for column in self.worded}
        is_comment = any(_COMMENT.match(cell.strip()) for cell in words.get(0, ()))
        has_quotes = any(re.search('["\n]', cell) for cells in words.values() for cell in cells)
        if is_short or is_long or is_comment or has_quotes:
            raise ValueError("A row may be a comment, or damaged.")
        self.trimmed |= frame.iloc[:, self.width :].notna().any(axis=None)
        arrays = (frame[column].to_numpy() for column in range(self.width))
        return frame.index, (
            cells if cells.dtype.kind in "fiu" else [str(cell).strip() for cell in cells]
            for cells in arrays
        )

    def _from_rows(self, block: list[Record]) -> _Block:
        for line, cells in block:
            if len(cells) < self._needed or any(cells[self.width + self.spare :]):
                raise InputError(
                    f"{self.path}, row {line} has {_width(cells)} values, but there are "
                    f"{self.width} columns. The file is cut short or damaged: "
                    "mend or remove the row."
                )
            self.trimmed |= any(cells[self.width :])
            cells.extend([""] * (self.width - len(cells)))
        lines, rows = zip(*block, strict=True)
        return lines, islice(zip(*rows, strict=False), self.width)

    def _collect(self, blocks: Iterable[_Block]) -> Array:
        self.words = {column: [] for column in sorted(self.worded)}
        parts = []
        for lines, columns in blocks:
            values = np.full((self.width, len(lines)), np.nan)
            for column, cells in enumerate(columns):
                if column in self.words:
                    self.words[column] += cells
                elif isinstance(cells, np.ndarray):
                    values[column] = cells
                else:
                    values[column] = self._numbers(lines, column, cells)
            values[np.isinf(values)] = np.nan
            parts.append(values)
        return np.concatenate(parts, axis=1)

    def _numbers(self, lines: Sequence[int], column: int, cells: Sequence[str]) -> Array:
        """Convert all cells at once where they are plain numbers, and else one by one."""
        text = "\0".join(cells)
        commas = self.marks == {","} and "." not in text
        if "_" not in text and (commas or "," not in self.marks):
            with suppress(ValueError):
                return np.array(text.replace(",", ".").split("\0") if commas else cells, float)
        pairs = zip(lines, cells, strict=True)
        return np.array([self._number(line, column, cell) for line, cell in pairs], float)

    def _number(self, line: int, column: int, cell: str) -> float | None:
        try:
            seconds = parse_clock(cell) if ":" in cell else None
            return parse_number(cell, self.marks) if seconds is None else seconds
        except ValueError as error:
            name = self.header[column] if column < len(self.header) else column + 1
            raise InputError(
                f"{self.path}, row {line}, column {name}: '{cell[:80]}' {error}."
            ) from None
