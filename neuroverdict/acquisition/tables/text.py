"""Text as people save it: any encoding, any separator, either decimal mark."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain, islice
from pathlib import Path
from typing import IO

import chardet

from neuroverdict.acquisition.tables.packed import check_size, open_unpacked, read_unzipped
from neuroverdict.base.errors import InputError
from neuroverdict.base.limits import MAX_TEXT_BYTES

Record = tuple[int, list[str]]
"""The number of a line in its file, and its trimmed cells."""

MISSING = ("", "n/a", "na", "nan", "#n/a", "null", "?", "-")
"""The spellings of an empty cell, in lower case."""
ENCODINGS = (
    *("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"),
    *("cp1250", "cp1251", "cp1252", "cp1253", "cp1254", "gb18030", "cp932", "euc-jp", "euc-kr"),
)
"""What a file may be in. Big5 and CP949 are left out, as a Western `µV` is a character of both."""
_SAMPLE_BYTES = 2**20
_HINT = re.compile(r'"?sep=(.)"?[,;\t]*\n', re.IGNORECASE)
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE | re.ASCII)
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,' ’])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")


def detect_encoding(data: bytes, candidates: Sequence[str]) -> str:
    """The likeliest of these encodings. Bytes that are no text at all count as UTF-8."""
    return chardet.detect(data, include_encodings=candidates)["encoding"] or "utf-8"


def decode_label(data: bytes) -> str:
    """A marker or a header's field, which writers keep in ASCII, UTF-8 or Windows-1252."""
    encoding = "ascii" if data.isascii() else detect_encoding(data, ("utf-8", "cp1252"))
    return data.decode(encoding, "replace")


class TextFile(io.TextIOWrapper):
    """An open text file, with plain newlines. Reading it fails at a NUL, where pandas would not."""

    path: Path

    @property
    def warnings(self) -> list[str]:
        """A warning if the file is in a code page, since that is a guess."""
        if self.encoding.lower().startswith(("ascii", "utf")):
            return []
        return [
            f"{self.path.name} is not UTF-8 and was read as {self.encoding}. "
            "If any characters look wrong, save it as UTF-8."
        ]

    def read(self, size: int | None = -1, /) -> str:
        return self._checked(super().read(size))

    def readline(self, size: int = -1, /) -> str:  # type: ignore[override]
        return self._checked(super().readline(size))

    def _checked(self, text: str) -> str:
        if "\0" in text:
            raise InputError(
                f"{self.path} is not a text file. Check the name, or export it as text."
            )
        return text.lstrip("\ufeff").rstrip("\x1a")


@contextmanager
def open_text(path: Path, encodings: Sequence[str] = ENCODINGS) -> Iterator[TextFile]:
    """Open a text file, packed or not, without loading it."""
    with open_unpacked(path) as raw:
        encoding = detect_encoding(_sample(raw), encodings)
        raw.seek(0)
        with TextFile(raw, encoding) as file:
            file.path = path
            try:
                yield file
            except UnicodeDecodeError as error:
                position = raw.tell() - len(error.object) + error.start
                line = read_unzipped(path, max(0, position)).count(b"\n") + 1
                raise InputError(
                    f"{path}, row {line} is damaged, is not text, or is in another encoding than "
                    "the rest. Check the file, and save it as UTF-8."
                ) from None


def _sample(raw: IO[bytes]) -> bytes:
    """The distinct words outside ASCII, from the first block that has any.

    Among a table's numbers and repeats, chardet misses about half of the East Asian code pages.
    """
    first = raw.read(_SAMPLE_BYTES)
    if b"\0" in first:
        return first  # UTF-16 cannot be parted at single bytes.
    blocks = chain([first], iter(lambda: raw.read(_SAMPLE_BYTES), b""))
    block = next((block + raw.read(4) for block in blocks if not block.isascii()), b"")
    words = dict.fromkeys(re.split(rb"[\t-/;]+", block))
    return b" ".join(word for word in words if not word.isascii())


def read_text(path: Path) -> str:
    """Read UTF-8 or UTF-16, with or without a byte-order mark, or a legacy code page."""
    check_size(path, MAX_TEXT_BYTES)
    with open_text(path) as file:
        return file.read()


def records(lines: Iterable[str], separator: str, path: Path) -> Iterator[Record]:
    """Yield the rows that hold anything. A space as the separator stands for any run of blanks."""
    lines = iter(lines)
    first = next(lines, "")
    lines = chain(["\n" if _HINT.match(first) else first], lines)
    if separator == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            trimmed = list(map(str.strip, cells))
            if any(trimmed):
                yield number, trimmed
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, row {number}: {error}. Look for an unclosed quote.") from None


def separators(text: str) -> list[str]:
    """The separators that the text may use, the likeliest first."""
    if hint := _HINT.match(text):
        return [hint.group(1)]
    found = islice(re.finditer(r".*\S.*", text), 200)
    lines = [re.sub(r'"[^"]*"', "", line.group()).strip(" ") for line in found]
    used = [mark for mark in "\t;,| " if 2 * sum(mark in line for line in lines) > len(lines)]
    if lines and re.fullmatch(r"(\S+,\d+ +)+[^ ,]+(,\d+)?", lines[-1]) and used[:1] == [","]:
        used.insert(0, " ")
    return list(dict.fromkeys([*used, *",;\t"]))


def decimal_marks(cells: Iterable[str], separator: str) -> set[str]:
    """The decimal marks that these cells show beyond doubt, or else what the separator implies."""
    marks = set()
    for cell in cells:
        found = re.fullmatch(r"[+−-]?[\d.,' ]*?([.,])\d+([eE][+-]?\d+)?", cell)
        if found and cell.count(found.group(1)) == 1 and not _EITHER.fullmatch(cell):
            marks.add(found.group(1))
    return marks or ({","} if separator == ";" else set())


def parse_number(cell: str, marks: set[str]) -> float | None:
    """Read a number in a file that uses these decimal marks. None is a missing value.

    A ValueError says what is wrong, in words that follow the quoted cell.
    """
    text = re.sub(r"\s", " ", cell).replace("−", "-")
    if text.lower() in MISSING:
        return None
    if either := _EITHER.fullmatch(text):
        mark = either.group(1)
        if marks != {mark} and (marks or mark == ","):
            raise ValueError(
                "may have a decimal mark or a thousands separator. "
                "Write numbers with one kind of decimal mark and no separator"
            )
    elif grouped := _GROUPED.fullmatch(text):
        text = text.replace(grouped.group(1), "")
    text = text.replace(",", ".")
    if not _PLAIN.fullmatch(text) or abs(float(text)) == float("inf"):
        raise ValueError("is not a number. Correct it, or leave the cell empty")
    return float(text)


def parse_clock(cell: str) -> float | None:
    """Seconds since midnight of `14:03:22.5` or `2:03:22 PM`. A date and a zone are ignored."""
    found = re.fullmatch(
        r"(?:\S+[ T]+)?(\d{1,2}):([0-5]\d):([0-5]\d(?:[.,]\d+)?)\s*(?:([ap])\.?m\.?)?"
        r"(?:z|utc|[+-]\d\d:?\d\d)?",
        cell,
        re.IGNORECASE,
    )
    if not found:
        return None
    hours, minutes, seconds, half = found.groups()
    hour = int(hours) % 12 + 12 * (half.lower() == "p") if half else int(hours)
    return 3600 * hour + 60 * int(minutes) + float(seconds.replace(",", "."))
