"""Choosing MNE's reader for a file, and rewording its errors and warnings for users."""

import re
import struct
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from functools import partial
from pathlib import Path
from typing import Any, TextIO

import mne
import numpy as np

from neuroverdict.acquisition.files.contents import first_sentence
from neuroverdict.acquisition.files.sidecars import COMPANION_ENDINGS
from neuroverdict.acquisition.tables.packed import check_size, read_bytes
from neuroverdict.acquisition.tables.text import read_text
from neuroverdict.base.errors import InputError, import_extra, listed

_TRIVIAL = re.compile(
    r"naming conventions|filter|cutoff|coordinate|position|fiducial|nasion|head (frame|radius)"
    r"|boundary|preload|misc|expanding outside|date|DataPoints|multiple events|any event code",
    re.IGNORECASE,
)
_CUT_SHORT = re.compile(r"invalid tag|tag directory missing", re.IGNORECASE)
_IN_FORMATS_EXTRA = ("curryreader", "mffpy")
# The file to give, by the ending of another that belongs to the same recording.
_MAIN_FILES = {
    ".eeg": (".vhdr", ".ahdr"),
    ".vmrk": (".vhdr",),
    ".dat": (".vhdr", ".lay"),
    ".fdt": (".set",),
    ".head": (".data",),
    ".info": (".easy",),
}
_HEADER_BYTES, _CHANNEL_BYTES = 900, 75
_JUDGED_VALUES = 2**21
# Two threads that each wrap standard output could unwrap it in the wrong order.
_LOCK = threading.RLock()


@contextmanager
def reading(path: Path) -> Iterator[list[str]]:
    """Keep MNE quiet, collect the warnings that matter, and turn its errors into ours."""
    notes: list[str] = []
    try:
        with (
            warnings.catch_warnings(record=True, action="always") as caught,
            without_prints(),
            mne.use_log_level("warning"),
        ):
            yield notes
    except (InputError, MemoryError):
        raise
    except Exception as error:  # MNE raises all kinds of error on damaged files.
        raise InputError(_error_message(path, error)) from error
    texts = [str(w.message) for w in caught or () if w.category is RuntimeWarning]
    if any(map(_CUT_SHORT.search, texts)):
        raise InputError(f"{path} is cut short or damaged. Copy or export it again.")
    texts = [first_sentence(text) for text in texts]
    notes += [f"{path.name}: {text}." for text in texts if not _TRIVIAL.search(text)]


def _error_message(path: Path, error: Exception) -> str:
    # Some of MNE's messages are a traceback of the error that they replace.
    if 'File "' in str(error) and isinstance(error.__context__, Exception):
        error = error.__context__
    text = str(error)
    if needed := re.search(r"(?:the module|No module named) '?(\w+)", text):
        if needed[1] in _IN_FORMATS_EXTRA:
            import_extra(needed[1], "formats")
        return f"Reading {path} needs a recent {needed[1]}. Run: pip install -U {needed[1]}"
    if path.suffix.lower() == ".gz" and "Unsupported file type" in text:
        return f"{path} is packed, and only text, FIF and XDF are read so. Unpack it first."
    if "Unsupported file type" in text or "any of the possible readers" in text:
        return (
            f"{path} is not a kind of recording that can be read. Give EDF, BDF, FIF, BrainVision, "
            "EEGLAB, XDF, MATLAB, EGI, Neuroscan, ANT, Curry, Nicolet, 4D, CTF, KIT or text, "
            "under its usual ending."
        )
    if isinstance(error, FileNotFoundError):
        lacking = Path(error.filename).name if error.filename else first_sentence(error)
        return f"{path} lacks a file that belongs to it ({lacking}). Copy all of its files."
    return (
        f"Cannot read {path} with MNE ({first_sentence(error)}). If it opens in its own software, "
        "export it there as EDF. If not, it may be cut short: copy it again."
    )


def load(path: Path, data_format: str | None = None) -> Any:
    """Open the `Raw` or `Epochs` at `path`. Call it within `reading`."""
    if files := _bti_files(path):
        # MNE would look for relative names in the current folder first.
        data, config, *shape = (file.absolute() for file in files)
        return mne.io.read_raw_bti(data, config, shape[0] if shape else None, rename_channels=False)
    for suffix in _MAIN_FILES.get(path.suffix.lower(), ()):
        if path.with_suffix(suffix).is_file():
            raise InputError(f"{path} is part of a recording. Give {path.stem}{suffix} instead.")
    if re.search(r"\.fif(\.gz)?$", path.name.lower()):
        return _load_fif(path)
    if path.suffix.lower() == ".cnt":
        return load_neuroscan(path, data_format)
    try:
        return _reader(path)(path)
    except TypeError as error:
        if "read_epochs_eeglab" not in str(error):
            raise
        if path.with_suffix(".fdt").is_file():
            check_size(path.with_suffix(".fdt"))
        return mne.read_epochs_eeglab(path)


def _reader(path: Path) -> Callable[[Path], Any]:
    """`mne.io.read_raw` lacks some readers, and hides the error where an ending has two."""
    reader: Callable[[Path], Any] = mne.io.read_raw
    match path.suffix.lower():
        case ".raw" | ".egi":
            reader = mne.io.read_raw_egi
        case ".mff" if not (path / "info.xml").is_file():
            raise InputError(
                f"{path} is no complete EGI recording, which is a folder with info.xml in it. "
                "Copy the folder again, with all of its files."
            )
        case ".data":
            reader = partial(mne.io.read_raw_nicolet, ch_type="eeg")
        case ".set":
            from neuroverdict.acquisition.files.matlab import check_matlab_size

            check_matlab_size(path)
        case ".dat" if not path.with_suffix(".dap").is_file():
            raise InputError(
                f"{path} is no BCI2000 file, and has no header beside it (.dap for Curry, .vhdr "
                "for BrainVision, .lay for Persyst). If it is text, give it the ending .txt."
            )
        case ".dat" | ".cdt" | ".dpa" | ".dpo":
            from mne.io.curry.curry import RawCurry

            check_size(path if path.suffix.lower() in (".dat", ".cdt") else path.with_suffix(""))
            reader = RawCurry  # `read_raw_curry` puts time zero at the start of each epoch.
        case ".ns2" | ".ns4" | ".ns5" | ".ns6":
            reader = mne.io.read_raw_nsx
    return reader


def _load_fif(path: Path) -> Any:
    if not re.search(r"[-_]epo\.fif", path.name.lower()):
        try:
            return mne.io.read_raw_fif(path, allow_maxshield=True)
        except ValueError as error:
            if "No raw data" not in str(error):
                raise
    if mne.what(path) == "evoked":
        return averages_as_epochs(mne.read_evokeds(path, proj=False, allow_maxshield="yes"))
    return mne.read_epochs(path, proj=False, preload=False)


def averages_as_epochs(evokeds: Sequence[Any]) -> Any:
    """One epoch for each average, labelled by its comment. Standard errors are left out."""
    averages = [evoked for evoked in evokeds if evoked.kind == "average"]
    if len({(evoked.first, evoked.last) for evoked in averages}) != 1:
        raise InputError(
            "The file holds averages of different spans, or only their standard errors. "
            "Crop the averages to the same times, and save them again."
        )
    labels = [evoked.comment or "average" for evoked in averages]
    codes = {label: code for code, label in enumerate(labels, 1)}
    return mne.EpochsArray(
        [evoked.data for evoked in averages],
        averages[0].info,
        events=[[index, 0, codes[label]] for index, label in enumerate(labels)],
        tmin=averages[0].tmin,
        event_id=codes,
        proj=False,
        verbose="error",
    )


def _bti_files(path: Path) -> list[Path]:
    """The data, config and head shape files of a 4D recording, or nothing if it is none."""
    if path.is_dir() and (path / "config").is_file():
        runs = sorted(path.glob("[ce],*"))
        # A BIDS run cannot be named more closely. Processed copies add to the original's name.
        if path.stem.endswith("_meg") and all(run.name.startswith(runs[0].name) for run in runs):
            runs = runs[:1]
        if len(runs) != 1:
            found = listed([run.name for run in runs]) or "none"
            raise InputError(f"Name one 4D data file in {path}, such as c,rfDC. It has: {found}.")
        path = runs[0]
    if path.suffix and not re.match(r"[ce],", path.name):
        return []
    if "config" in path.name or path.name == "hs_file":
        raise InputError(f"{path} holds no signal. Give the 4D data file, such as c,rfDC.")
    renamed = path.name.replace("pdf", "config"), path.name.replace("pdf", "hs")
    for config, shape in (("config", "hs_file"), renamed):
        files = [path, path.with_name(config), path.with_name(shape)]
        if config != path.name and files[1].is_file():
            return [file for file in files if file.is_file()]
    if re.match(r"[ce],", path.name):
        raise InputError(
            f"{path} is a 4D data file, but no config file lies beside it. Copy it there."
        )
    return []


def companions(path: Path) -> list[Path]:
    """The files from which MNE reads the recording at `path`."""
    if files := _bti_files(path):
        return files
    if path.is_dir():
        return sorted(file for file in path.rglob("*") if file.is_file())
    named = []
    if path.suffix.lower() != ".cnt":
        with reading(path):
            named = [Path(name) for name in getattr(load(path), "filenames", ()) if name]
    if path.suffix.lower() in (".vhdr", ".ahdr"):
        markers = re.findall(r"(?im)^MarkerFile=(.+)$", read_text(path))
        named += [path.parent / name.strip() for name in markers]
    if path.suffix.lower() not in (".fif", ".gz", ".vhdr"):
        named += [path.with_suffix(suffix) for suffix in COMPANION_ENDINGS]
    unique = {file.resolve(): file for file in reversed([path, *named]) if file.is_file()}
    return [path, *sorted(file for file in unique.values() if file != path)]


def load_neuroscan(path: Path, data_format: str | None) -> Any:
    """Open a `.cnt` file, whose header leaves MNE in doubt between `int16` and `int32`."""
    head, size = read_bytes(path, _HEADER_BYTES).ljust(_HEADER_BYTES, b"\0"), path.stat().st_size
    count, n_samples, end = struct.unpack_from("<370xH492xi18xI", head)
    start = _HEADER_BYTES + _CHANNEL_BYTES * count
    if not count:
        raise InputError(
            f"{path} is no ANT Neuro file, and as a Neuroscan file its header lists no "
            "channels. Export the recording again."
        )
    if not start <= end <= size:
        raise InputError(f"{path} is cut short. Copy or export it again.")
    if data_format not in (None, "int16", "int32"):
        raise InputError(f"The parameter `data_format` takes int16 or int32, not '{data_format}'.")
    fitting = {2 * count * n_samples: "int16", 4 * count * n_samples: "int32"}.get(end - start)
    data_format = data_format or fitting
    if not data_format:
        # No field tells. In 32 bits, the upper half of a value barely moves, unlike the lower.
        judged = min(count * n_samples if n_samples > 0 else (end - start) // 2, _JUDGED_VALUES)
        halves = np.fromfile(path, "<i2", judged, offset=start).astype(float)
        halves = halves[: len(halves) - len(halves) % (2 * count)].reshape(-1, count, 2)
        lower, upper = np.median(np.abs(np.diff(halves, axis=0)).mean(axis=0), axis=0)
        data_format, other = ("int32", "int16") if lower > 8 * upper else ("int16", "int32")
        text = f"Its samples seem to be {data_format}; if not, pass --param data_format={other}"
        warnings.warn(text, RuntimeWarning, stacklevel=1)
    # Other data can follow the samples, so they are counted only if the header's count is absurd.
    frame = count * np.dtype(data_format).itemsize
    recount = not 0 < n_samples * frame <= end - start and size < 2e9
    raw = mne.io.read_raw_cnt(path, data_format=data_format, recompute_n_samples=recount)
    # An event table of type 3 counts samples, yet MNE 1.13 subtracts the header from its places.
    table, sfreq = np.fromfile(path, "u1", 17, offset=end).tobytes(), raw.info["sfreq"]
    if table[:1] == b"\3" and len(raw.annotations):
        first, lead = int.from_bytes(table[13:], "little") - 1, -(-start // frame)
        if round(raw.annotations.onset[0] * sfreq) == max(0, first - lead):
            raw.annotations.onset += lead / sfreq
    return raw


class _DeafToThisThread:
    """Stands for `stream` in every way, but drops the text of the thread that made it."""

    def __init__(self, stream: TextIO) -> None:
        self._stream, self._thread = stream, threading.get_ident()

    def write(self, text: str) -> int:
        return len(text) if threading.get_ident() == self._thread else self._stream.write(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


@contextmanager
def without_prints() -> Iterator[None]:
    """Drop what a library prints in this thread, and in no other. It also serves as a decorator."""
    with _LOCK, redirect_stdout(sys.stdout and _DeafToThisThread(sys.stdout)):
        yield
