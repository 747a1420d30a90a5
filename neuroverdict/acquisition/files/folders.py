"""Finding the recordings among the files of a folder.

Names decide wherever they can, and otherwise a few of a file's bytes. No reader is called, so no
file can crash the search. A damaged recording is found like any other, and fails when it is read.
"""

import os
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from neuroverdict.acquisition.files import (
    BINARY_ENDINGS,
    ending,
    natural_order,
    table_files,
)
from neuroverdict.acquisition.files.bci2000 import is_bci2000
from neuroverdict.acquisition.files.sidecars import COMPANION_ENDINGS
from neuroverdict.acquisition.tables.packed import TEXT_ENDINGS, read_unzipped
from neuroverdict.acquisition.tables.text import read_text
from neuroverdict.base.errors import InputError
from neuroverdict.base.inputs import only_looking

_FOLDER_ENDINGS = (".ds", ".mff")
_HEADER_ENDINGS = (".vhdr", ".ahdr", ".lay")
_BTI_RUN = re.compile(r"[ce],")
_FIF_WITHOUT_SIGNAL = re.compile(
    r"[-_](trans|cov|fwd|inv|ica|eve|src|bem|sol|proj|annot|head|fiducials)\.fif(\.gz)?$"
)
_FIF_PART = re.compile(r"(.*)-(\d+)((?:_[a-z]+)?\.fif)")
_FIF_TAIL_BYTES = 2**18
_SIDECAR = re.compile(r"sub-.*\.tsv(\.gz)?|.*_(events|channels)\.tsv|.*_intervalmarker\.csv")
_TABLE_COLUMNS = {b"path", b"onset", b"participant_id", b"age", b"sex", b"diagnosis"}
_SAMPLE_BYTES = 2**17
_FEWEST_LINES = 20
_EPOCH_NUMBER = re.compile(r"(epoch|trial|segment|sweep)\D?\d+", re.IGNORECASE)
_MOST_EPOCH_BYTES = 2**22
_MOST_EPOCH_LINES = 1100
"""Two seconds at 512 Hz, with a header."""


class RecordingSearch:
    """Walks through files and folders, and lists the files that belong to no recording."""

    def __init__(self) -> None:
        self.passed_over: list[Path] = []
        self._visited: set[str] = set()

    @only_looking()
    def among(self, paths: Iterable[Path]) -> list[Path]:
        """The recordings that these paths are or hold, in their order. Each comes once."""
        paths = list(dict.fromkeys(paths))
        parts = {part for path in paths for part in _named_parts(path)}
        found: list[Path] = []
        others: list[Path] = []
        for path in paths:
            if is_folder(path):
                found += self._in_folder(path)
            elif path not in parts and (not os.path.lexists(path) or _is_main_file(path)):
                found.append(path)
            else:
                others.append(path)
        if others:
            parts.update(part for path in found for part in _usual_parts(path))
        self.passed_over += [p for p in others if p not in parts and not _is_later_part(p)]
        return list(dict.fromkeys(found))

    def _in_folder(self, folder: Path) -> Iterable[Path]:
        # A link may lead back to a folder above it.
        if (place := os.path.realpath(folder)) in self._visited:
            return []
        self._visited.add(place)
        try:
            return [folder] if _is_recording_folder(folder) else self.among(_visible(folder))
        except OSError:
            return [folder]  # Its row will say that it cannot be read.


def _visible(folder: Path) -> list[Path]:
    return sorted((p for p in folder.iterdir() if not p.name.startswith(".")), key=natural_order)


def _is_recording_folder(folder: Path) -> bool:
    """Whether a folder is a single recording: of CTF, EGI or 4D, or of epochs saved as text."""
    if folder.suffix.lower() in _FOLDER_ENDINGS:
        return True
    paths = _visible(folder)
    if (folder / "config").is_file() and (runs := [p for p in paths if _BTI_RUN.match(p.name)]):
        return len(runs) == 1 or folder.stem.endswith("_meg")
    return _are_epochs(paths)


def _are_epochs(paths: Sequence[Path]) -> bool:
    """Longer signals may be different people's, so only their names can make them epochs."""
    texts = [path for path in paths if ending(path) in TEXT_ENDINGS]
    others = (path for path in paths if ending(path) not in TEXT_ENDINGS)
    if len(texts) < 2 or any(is_folder(path) or _is_main_file(path) for path in others):
        return False
    is_series = len({_EPOCH_NUMBER.sub("", path.name) for path in texts}) == 1
    return all(_holds_samples(path) and (is_series or _is_short(path)) for path in texts)


def _is_short(path: Path) -> bool:
    text = _head(path, _MOST_EPOCH_BYTES)
    return len(text) < _MOST_EPOCH_BYTES and len(text.splitlines()) <= _MOST_EPOCH_LINES


def _is_main_file(path: Path) -> bool:
    """Whether this is the file by which a recording is opened."""
    name, suffix = path.name.lower(), ending(path)
    if _BTI_RUN.match(name) and suffix not in TEXT_ENDINGS:
        return True
    match suffix:
        case ".fif":
            return not (_FIF_WITHOUT_SIGNAL.search(name) or _is_later_part(path))
        case ".eeg":
            return not any(_has_beside(path, header) for header in _HEADER_ENDINGS)
        case ".dat":
            with suppress(InputError):
                return _has_beside(path, ".dap") or (_is_regular(path) and is_bci2000(path))
            return True
        case ".lay":
            return bool(_named_parts(path))  # FieldTrip's layouts have the same ending as Persyst.
        case ".data":
            return _has_beside(path, ".head")
        case "":
            return "pdf" in name and _is_regular(path.with_name(path.name.replace("pdf", "config")))
    if suffix in (*TEXT_ENDINGS, ".zip"):
        return not _SIDECAR.fullmatch(name) and _holds_samples(path)
    is_neuracle_events = name == "evt.bdf" and _is_regular(path.with_name("data.bdf"))
    return suffix in BINARY_ENDINGS and not is_neuracle_events


def is_folder(path: Path) -> bool:
    """Unlike `Path.is_dir`, this never raises."""
    return os.path.isdir(path)  # noqa: PTH112


def _is_regular(path: Path) -> bool:
    """Reading a pipe or a device could wait for ever."""
    return os.path.isfile(path)  # noqa: PTH113 (it never raises)


def _has_beside(path: Path, suffix: str) -> bool:
    return any(_is_regular(path.with_suffix(each)) for each in (suffix, suffix.upper()))


def _named_parts(path: Path) -> list[Path]:
    """The files that a header of BrainVision or Persyst names, which may have any name."""
    if path.suffix.lower() in _HEADER_ENDINGS and _is_regular(path):
        with suppress(InputError):
            names = re.findall(r"(?im)^(?:Data|Marker)?File=(.+)$", read_text(path))
            return [part for name in names if (part := path.parent / name.strip()) != path]
    return []


def _usual_parts(path: Path) -> Iterator[Path]:
    """The files that belong to a recording, if they exist."""
    if path.suffix:
        yield from (path.with_suffix(suffix) for suffix in (*COMPANION_ENDINGS, ".eeg", ".vmrk"))
    if _BTI_RUN.match(path.name):
        yield from (path.with_name(name) for name in ("config", "hs_file"))
    elif "pdf" in path.name:
        yield from (path.with_name(path.name.replace("pdf", word)) for word in ("config", "hs"))
    with suppress(OSError):  # The name of a sidecar may be too long to ask for.
        yield from table_files(path)


def _is_later_part(path: Path) -> bool:
    """Whether the FIF file with the number before ends by naming this one as its continuation."""
    if not (found := _FIF_PART.fullmatch(path.name)):
        return False
    stem, number, rest = found.groups()
    for name in (f"{stem}-{int(number) - 1:0{len(number)}}{rest}", f"{stem}{rest}"):
        if _is_regular(before := path.with_name(name)):
            with suppress(OSError), before.open("rb") as file:
                file.seek(max(0, before.stat().st_size - _FIF_TAIL_BYTES))
                return path.name.encode("latin-1", "xmlcharrefreplace") in file.read()
    return False


def _head(path: Path, most: int) -> bytes:
    """The start of a file, which may be packed, or nothing if it cannot be read."""
    if _is_regular(path):
        with suppress(Exception):  # Unpacking a damaged file may raise anything.
            return read_unzipped(path, most)
    return b""


def _first_lines(path: Path) -> list[bytes]:
    """In lower case, and in UTF-16 without the zeros."""
    return _head(path, _SAMPLE_BYTES).replace(b"\0", b"").lower().splitlines()


def _words(line: bytes) -> set[bytes]:
    return set(re.findall(rb"\w+", line))


def _holds_samples(path: Path) -> bool:
    """Whether most lines are mostly numbers, and the header is not that of a table."""
    lines = [line for line in _first_lines(path) if line.strip()]
    numeric = [_is_numeric(line) for line in lines[:1000]]
    if len(lines) < _FEWEST_LINES or 2 * sum(numeric) <= len(numeric):
        return False
    header = lines[max(0, numeric.index(True) - 1)]
    return header.startswith((b"#", b"%")) or not _words(header) & _TABLE_COLUMNS


def _is_numeric(line: bytes) -> bool:
    """A row of samples may hold a date or a marker's name, but more of it is digits."""
    letters = len(re.findall(rb"[a-df-z\x80-\xff]", line.replace(b"nan", b"")))
    return len(re.findall(rb"\d", line)) > 3 * letters


@only_looking()
def is_cohort_table(path: Path) -> bool:
    """Whether a file is a workbook, or text with the columns that list people's recordings."""
    if path.suffix.lower() in (".xlsx", ".xls"):
        return True
    is_text = ending(path) not in BINARY_ENDINGS
    return is_text and any({b"subject", b"path"} <= _words(line) for line in _first_lines(path))


@only_looking()
def is_recording(path: Path) -> bool:
    """Whether a path looks like one recording, and not like a table or a folder of people."""
    if is_folder(path):
        with suppress(OSError):
            return _is_recording_folder(path)
        return False
    return ending(path) in BINARY_ENDINGS or _is_main_file(path)
