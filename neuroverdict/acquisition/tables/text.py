"""Text as people save it: any encoding, any separator, either decimal mark."""

import codecs
import csv
import re
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path

from neuroverdict.acquisition.tables.code_pages import guess_code_page
from neuroverdict.acquisition.tables.packed import check_size, read_unzipped
from neuroverdict.base.errors import InputError
from neuroverdict.base.limits import MAX_TEXT_BYTES

Record = tuple[int, list[str]]
"""The number of a line in its file, and its trimmed cells."""

MISSING = ("", "n/a", "na", "nan", "#n/a", "null", "?", "-")
"""The spellings of an empty cell, in lower case."""
_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_HINT = re.compile(r'"?sep=(.)"?[,;\t]*\n', re.IGNORECASE)
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE | re.ASCII)
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,' ’])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")


def decode(path: Path) -> tuple[str, list[str]]:
    """Return a file's text, with plain newlines, and a warning if its encoding is a guess."""
    check_size(path, MAX_TEXT_BYTES)
    data, warnings = read_unzipped(path), []
    encoding = next((name for bom, name in _BOMS if data.startswith(bom)), "utf-8")
    even, odd = data[:400:2].count(0), data[1:400:2].count(0)
    if encoding == "utf-8" and max(even, odd) > len(data[:400]) / 4:
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        lenient = data.decode(errors="replace")
        faults, wide = lenient.count("\ufffd"), len(re.findall(r"[^\0-\x7f\ufffd]", lenient))
        page = guess_code_page(data)
        # Two-byte characters can pass for UTF-8 by chance, but not many times in a row.
        by_chance = not page.startswith("cp125") and wide < 4 * faults
        if encoding != "utf-8" or (wide > faults and not by_chance):
            line = data.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"{path}, row {line} is damaged, or in another encoding than the rest. "
                "Type it again, and save the file as UTF-8."
            ) from None
        encoding = page
        text = data.decode(encoding, errors="replace")
        warnings.append(
            f"{path.name} is not UTF-8 and was read as {encoding}. "
            "If any characters look wrong, save it as UTF-8."
        )
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Check the name, or export it as text.")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a"), warnings


def read_text(path: Path) -> str:
    """Read UTF-8 or UTF-16, with or without a byte-order mark, or a legacy code page."""
    return decode(path)[0]


def records(text: str, separator: str, path: Path) -> Iterator[Record]:
    """Yield the rows that hold anything. A space as the separator stands for any run of blanks."""
    lines: Iterable[str] = (found.group() for found in re.finditer(r".*\n|.+", text))
    if separator == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            trimmed = [cell.strip() for cell in cells]
            if any(trimmed) and not (number == 1 and _HINT.match(text)):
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
