"""Recordings on disk. A reader that is slow to import is imported only when a file needs it."""

import re
from pathlib import Path

from neuroverdict.acquisition.files.ant import is_ant, read_ant
from neuroverdict.acquisition.files.arrays import read_eea
from neuroverdict.acquisition.files.bci2000 import is_bci2000, read_bci2000
from neuroverdict.acquisition.files.contents import Contents, Recording
from neuroverdict.acquisition.files.headsets import emotiv_table, info_file
from neuroverdict.acquisition.files.sidecars import add_channel_table, add_description, sidecar
from neuroverdict.acquisition.option_checks import unused_params
from neuroverdict.acquisition.source import SourceOptions
from neuroverdict.acquisition.tables.packed import TEXT_ENDINGS, read_bytes
from neuroverdict.base.errors import InputError

_EDF = (".edf", ".bdf", ".rec")
BINARY_ENDINGS = (
    *(*_EDF, ".eea", ".xdf", ".xdfz", ".fif", ".vhdr", ".ahdr", ".eeg", ".set", ".mat", ".gdf"),
    *(".cnt", ".raw", ".egi", ".mff", ".cdt", ".dat", ".data", ".nedf", ".ds", ".con", ".sqd"),
    *(".lay", ".nxe", ".ns2", ".ns3", ".ns4", ".ns5", ".ns6"),
)
_PARAMS = {".mat": "variable", ".cnt": "data_format"}


def natural_order(path: Path) -> list[str]:
    """A sort key under which run2 comes before run10."""
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", str(path))]


def ending(path: Path) -> str:
    """The suffix that tells a file's format, in lower case and without any `.gz`."""
    return Path(path.name.lower().removesuffix(".gz")).suffix


def _text_files(path: Path) -> list[Path]:
    """The file itself if it is text, or the epochs in a folder of them."""
    if not path.is_dir():
        return [path] if ending(path) in (*TEXT_ENDINGS, ".zip") else []
    if path.suffix.lower() in (".ds", ".mff") or (path / "config").is_file():
        return []
    found = [
        file
        for file in path.iterdir()
        if ending(file) in TEXT_ENDINGS and not file.name.startswith(".")
    ]
    if not found:
        raise InputError(
            f"{path} is a folder without ASCII epochs ({', '.join(TEXT_ENDINGS)}). "
            "Name a recording in it, or several with a wildcard."
        )
    return sorted(found, key=natural_order)


def _check_readable(path: Path) -> None:
    try:
        if path.is_dir():
            next(path.iterdir(), None)
        elif not read_bytes(path, 1):
            raise InputError(f"{path} is empty. Copy or export the recording again.")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the name.") from None


def open_file(path: Path, options: SourceOptions) -> Recording:
    """Open any recording but XDF."""
    _check_readable(path)
    texts = _text_files(path)
    usable = "board" if texts else _PARAMS.get(ending(path))
    if unused := unused_params(options, usable):
        raise InputError(f"{path} has no use for the parameter `{unused[0]}`. Leave it out.")
    try:
        if texts:
            from neuroverdict.acquisition.files.ascii import read_ascii

            contents, options = read_ascii(path, texts, options)
        else:
            contents = _read(path, options)
    except MemoryError:
        raise InputError(
            f"{path} does not fit into this computer's memory. Split it into parts, or export it "
            "as EDF, BDF, FIF or BrainVision, which are read in blocks."
        ) from None
    if table := sidecar(path, "channels"):
        add_channel_table(contents, table)
    add_description(contents, path)
    return Recording(contents, options)


def _read(path: Path, options: SourceOptions) -> Contents:
    if path.suffix.lower() == ".eea":
        return read_eea(path)
    if path.suffix.lower() in _EDF:
        from neuroverdict.acquisition.files.edf import read_edf

        return read_edf(path)
    if is_ant(path):
        return read_ant(path)
    if is_bci2000(path):
        return read_bci2000(path)
    if path.suffix.lower() == ".mat":
        from neuroverdict.acquisition.files.matlab import read_matlab

        return read_matlab(path, options)
    from neuroverdict.acquisition.files.mne_formats import read_with_mne

    return read_with_mne(path, options)


def source_files(path: Path) -> list[Path]:
    """Every file whose content makes up the recording at `path`, in a fixed order."""
    path = Path(path)
    _check_readable(path)
    files = _text_files(path)
    single = (*_EDF, ".eea", ".mat", ".xdf", ".xdfz", ".xdf.gz")
    if not files and (path.name.lower().endswith(single) or is_bci2000(path)):
        files = [path]
    elif not files:
        from neuroverdict.acquisition.files.mne_readers import companions

        files = companions(path)
    return [*files, *table_files(path)]


def table_files(path: Path) -> list[Path]:
    """The tables that describe a recording's channels and events. Nothing is opened for this."""
    found = [sidecar(path, kind) for kind in ("events", "channels")]
    if ending(path) in (*TEXT_ENDINGS, ".zip"):
        found.insert(0, info_file(path) if ending(path) == ".easy" else emotiv_table(path))
    return [file for file in found if file and file.is_file()]
