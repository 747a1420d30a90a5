"""Moving a run's files to another name, or into and out of the BIDS data.

Files are moved, not exported anew, so whatever was edited in them stays. Each function can be
called again after a kill, and then does what was left.
"""

import re
from pathlib import Path

from neuroverdict.recording.bids_folder import read_rows
from neuroverdict.study.participants import remove_if_empty, replace_file, replace_table

_DATATYPES = ("eeg", "meg")
_HEADERS = (".vhdr", ".vmrk")
"""BrainVision's files name each other."""


def visit_folder(root: Path, stem: str) -> Path:
    """The folder of the visit that a name such as `sub-01_ses-2_task-rest_run-1` begins with."""
    return root.joinpath(*stem.partition("_task-")[0].split("_"))


def files_of(folder: Path, stem: str) -> list[Path]:
    """The files of one run that lie directly in a folder."""
    return sorted(folder.glob(f"{stem}[._]*"))


def recording_files(root: Path, stem: str) -> list[Path]:
    """A run's files in the BIDS layout under `root`."""
    folder = visit_folder(root, stem)
    return [path for datatype in _DATATYPES for path in files_of(folder / datatype, stem)]


def move_originals(root: Path, old: str, new: str) -> None:
    """Rename a run's recording and its log of stimuli."""
    for path in files_of(visit_folder(root, old), old):
        _move(path, visit_folder(root, new) / path.name.replace(old, new))
    _prune(visit_folder(root, old), root)


def move_recording(old_root: Path, old: str, new_root: Path, new: str) -> None:
    """Move a run's BIDS files, and its row in scans.tsv."""
    source, target = visit_folder(old_root, old), visit_folder(new_root, new)
    old_visit, new_visit = (stem.partition("_task-")[0] for stem in (old, new))
    for path in recording_files(old_root, old):
        if path.suffix in _HEADERS and old != new:
            named = re.sub(
                rf"(?m)^(\w+File=){old}_".encode(), rf"\g<1>{new}_".encode(), path.read_bytes()
            )
            replace_file(path, named)
        _move(path, target / path.parent.name / path.name.replace(old, new))
    for folder in (source / datatype for datatype in _DATATYPES):
        # Files such as coordsystem.json serve all runs of a visit.
        shared = [path for path in folder.glob(f"{old_visit}_*") if "_task-" not in path.name]
        for path in shared:
            copy = target / folder.name / path.name.replace(old_visit, new_visit)
            if copy.parent.is_dir() and not copy.exists():
                replace_file(copy, path.read_bytes())
        if not any(folder.glob("*_task-*")):
            for path in shared:
                path.unlink()
        remove_if_empty(folder)
    old_scans, new_scans = source / f"{old_visit}_scans.tsv", target / f"{new_visit}_scans.tsv"
    if moved := [row for row in _scans(old_scans) if f"/{old}_" in row["filename"]]:
        renamed = [row | {"filename": row["filename"].replace(old, new)} for row in moved]
        replace_table(new_scans, [row for row in _scans(new_scans) if row not in renamed] + renamed)
        replace_table(old_scans, [row for row in _scans(old_scans) if row not in moved])
    _prune(source, old_root)


def _scans(path: Path) -> list[dict[str, str]]:
    return read_rows(path) if path.is_file() else []


def _move(path: Path, target: Path) -> None:
    if target.exists():
        raise FileExistsError(0, "a file of that name exists", str(target))
    target.parent.mkdir(parents=True, exist_ok=True)
    path.rename(target)


def _prune(folder: Path, root: Path) -> None:
    """Remove a visit's folder and its participant's, as far as they are empty."""
    remove_if_empty(folder)
    if folder.parent != root:
        remove_if_empty(folder.parent)
