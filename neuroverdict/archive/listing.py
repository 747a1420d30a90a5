"""The recordings of an archive: a folder, several files, a cohort table or a BIDS dataset."""

import glob
import os
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from neuroverdict.acquisition.files import ending
from neuroverdict.acquisition.files.folders import (
    RecordingSearch,
    is_cohort_table,
    is_folder,
    is_recording,
)
from neuroverdict.acquisition.kinds import list_sources, source_kind
from neuroverdict.acquisition.option_checks import source_options
from neuroverdict.acquisition.source import Options, SourceOptions
from neuroverdict.archive.journal import is_output
from neuroverdict.base.errors import InputError, counted, listed
from neuroverdict.training.cohorts.bids import bids_runs
from neuroverdict.training.cohorts.cases import Case, Entry
from neuroverdict.training.cohorts.listing import read_cohort


@dataclass(frozen=True)
class Archive:
    """The cases to work through, in the order of their rows."""

    cases: list[Case]
    options: SourceOptions
    root: Path
    """The folder that paths are shown relative to."""
    is_cohort: bool
    """Whether the subjects have names of their own. Otherwise their paths stand for them."""
    warnings: Sequence[str] = ()
    choices: Mapping[str, str | None] = field(default_factory=dict)
    """The options that chose and labelled a cohort's cases, by their names."""
    is_search: bool = False
    """Whether the recordings were found in a folder, or among several files."""

    def path(self, case: Case) -> str:
        """The case's files, as its row shows them. Data in memory has none."""
        sources = (entry.source for entry in case.entries)
        return "; ".join(_shown(path, self.root) for path in sources if isinstance(path, Path))

    def relative(self, text: str) -> str:
        """A message whose paths do not depend on where the archive lies."""
        return text.replace(f"{self.root}{os.sep}", "")


def is_archive(source: Any) -> bool:
    """Whether something that may also be a single source stands for several recordings."""
    if not isinstance(source, str | os.PathLike):
        return isinstance(source, Sequence) or hasattr(source, "columns")
    if source_kind(source) not in ("file", "xdf"):
        return False
    paths = list_sources(source)
    if glob.has_magic(os.fspath(source)) and paths != [Path(source).expanduser()]:
        return True
    return not is_recording(paths[0]) if is_folder(paths[0]) else is_cohort_table(paths[0])


def list_archive(
    source: Any,
    options: Options,
    label: str | None = None,
    task: str | None = None,
    session: str | None = None,
) -> Archive:
    """A case for each recording or, in a cohort, for each subject under each label."""
    options, paths = _checked(options), _paths(source)
    choices = {"label": label, "task": task, "session": session}
    if paths is None or _is_bids(paths) or _is_table(paths):
        return replace(_cohort(source, paths, options, label, task, session), choices=choices)
    if given := [name for name, value in choices.items() if value]:
        raise InputError(
            f"The option `{given[0]}` needs a cohort table, or a BIDS folder with "
            "participants.tsv. Leave it out."
        )
    return _search(paths, options)


def list_each_recording(source: Any, options: Options) -> Archive:
    """A case for each recording, whatever its subject, task and session."""
    options, paths = _checked(options), _paths(source)
    if paths and _is_bids(paths):
        root, warnings = paths[0].absolute(), list[str]()
        runs = bids_runs(root, warnings)
        cases = [Case(run["sub"], None, [Entry(run.path, options, 0)]) for run in runs]
        return Archive(cases, options, root, is_cohort=True, warnings=warnings)
    if paths and not _is_table(paths):
        return _search(paths, options)
    cohort = _cohort(source, paths, options, join_sessions=True)
    cases = [replace(case, entries=[entry]) for case in cohort.cases for entry in case.entries]
    return replace(cohort, cases=sorted(cases, key=lambda case: case.entries[0].line))


def _checked(given: Options) -> SourceOptions:
    """Workers stand in another folder, so they need whole paths."""
    options = source_options(given)
    return replace(options, speed=None, events=options.events and options.events.absolute())


def _paths(source: Any) -> list[Path] | None:
    """The files and folders that are named, or None for rows and for data in memory."""
    items = [source] if isinstance(source, str | os.PathLike) else source
    if not isinstance(items, Sequence) or not all(isinstance(i, str | os.PathLike) for i in items):
        return None
    for item in items:
        if source_kind(item) not in ("file", "xdf"):
            raise InputError(
                f"{item} is a stream, but this needs recordings. Record it first, or give it alone "
                "to `neuroverdict run`."
            )
    return list_sources(items)


def _is_bids(paths: Sequence[Path]) -> bool:
    if len(paths) != 1 or not os.path.isfile(paths[0] / "participants.tsv"):  # noqa: PTH113
        return False
    return bool(bids_runs(paths[0], []))


def _is_table(paths: Sequence[Path]) -> bool:
    """A lone file that is no recording is taken for a table, whose reader says what is wrong."""
    if len(paths) != 1 or is_folder(paths[0]):
        return False
    return not (os.path.lexists(paths[0]) and is_recording(paths[0]))


def _cohort(
    source: Any,
    paths: list[Path] | None,
    options: SourceOptions,
    label: str | None = None,
    task: str | None = None,
    session: str | None = None,
    **rules: bool,
) -> Archive:
    root = Path.cwd()
    if paths:
        source = paths[0]
        root = source.absolute() if is_folder(source) else source.absolute().parent
    cases, warnings, _ = read_cohort(
        source, label, task, session, options, labelled=False, must_exist=False, **rules
    )
    return Archive(cases, options, root, is_cohort=True, warnings=warnings)


def _search(paths: list[Path], options: SourceOptions) -> Archive:
    is_tree = len(paths) == 1 and not is_recording(paths[0])
    root, search = paths[0].absolute() if is_tree else Path.cwd(), RecordingSearch()
    found = search.among(path.absolute() for path in paths)
    cases = [Case(_shown(path, root), None, [Entry(path, options, 0)]) for path in found]
    warnings = []
    if others := Counter(ending(p) or "no ending" for p in search.passed_over if not is_output(p)):
        kinds = listed([f"{count} {suffix}" for suffix, count in others.most_common()])
        files = counted(others.total(), "files")
        warnings.append(f"Passed over as no recording: {files} ({kinds}).")
    if not cases:
        raise InputError(
            f"No recording is found in {listed(list(map(str, paths))) or 'an empty list'}. Check "
            f"the name, and unpack any archives. {' '.join(warnings)}".rstrip()
        )
    is_search = is_tree or len(paths) > 1
    return Archive(cases, options, root, is_cohort=False, warnings=warnings, is_search=is_search)


def _shown(path: Path, root: Path) -> str:
    """A name may hold bytes that are no text, which no table could carry."""
    text = path.relative_to(root).as_posix() if path.is_relative_to(root) else str(path)
    return text.encode(errors="backslashreplace").decode()
