"""A BIDS folder as a cohort table: participants.tsv, joined with each subject's recordings."""

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from neuroverdict.acquisition.files import natural_order
from neuroverdict.acquisition.tables.table import Row, Table, read_table
from neuroverdict.acquisition.tables.text import MISSING
from neuroverdict.base.errors import InputError

PARAMS = ("datatype", "acq")
"""The keys of `--param` that choose among a folder's recordings."""
LEAK = "Signal from after a treatment would give its outcome away."
_NOUNS = {"ses": "session", "acq": "acquisition"}
UNNAMED = "n/a"
"""Chooses the recordings that have no session, or no acquisition."""
_DATATYPES = ("eeg", "meg")
# A 4D run is a folder without an ending. Of one run in two formats, the first here is read.
_ENDINGS = (
    *(".edf", ".bdf", ".vhdr", ".set", ".fif", ".con", ".sqd", ".ds", ".pdf", ""),
    *(".mff", ".cnt", ".cdt", ".gdf", ".xdf", ".xdfz", ".nedf", ".raw", ".mat", ".csv"),
)


@dataclass(frozen=True)
class BidsRun:
    """A recording. Indexing gives an entity of its name, such as `sub`, or else nothing."""

    path: Path
    datatype: str
    entities: dict[str, str]

    def __getitem__(self, entity: str) -> str:
        return self.entities.get(entity, "")


def read_bids(
    root: Path,
    task: str | None,
    session: str | None,
    datatype: str | None = None,
    acq: str | None = None,
) -> tuple[Table, list[Path]]:
    """One row for each recording, with its participant's columns, and the recordings' paths."""
    if not (root / "participants.tsv").is_file():
        raise InputError(
            f"{root} is a folder without participants.tsv, so it is no BIDS dataset. "
            "Give a BIDS folder, or the cohort table itself."
        )
    participants = read_table(root / "participants.tsv", required=("participant_id",))
    warnings = list(participants.warnings)
    found = bids_runs(root, warnings)
    if not found:
        raise InputError(f"{root} holds no EEG or MEG recording under sub-*/. Check the folder.")
    found = _chosen(root, found, "ses", session, "the option `session`")
    tasks = sorted({run["task"] for run in found})
    if task not in tasks and (task or len(tasks) > 1):
        raise InputError(
            f"{root} holds the tasks {', '.join(tasks)}. Choose one with the option `task`."
        )
    found = _one_datatype([run for run in found if task in (None, run["task"])], datatype, warnings)
    found = _chosen(root, found, "acq", acq, "the parameter `acq`")
    listed = _by_subject(participants)
    recorded = {run["sub"] for run in found}
    if unlisted := ", ".join(sorted(recorded - set(listed))):
        warnings.append(f"participants.tsv lacks these, who are left out: {unlisted}.")
    if idle := ", ".join(sorted(set(listed) - recorded)):
        warnings.append(f"These participants have no recording, and are left out: {idle}.")
    found = [run for run in found if run["sub"] in listed]
    if not acq:
        _check_one_acquisition(found)
    visits = {subject: _sessions(root, subject) for subject in {run["sub"] for run in found}}
    rows = [_row(listed[run["sub"]], run, visits[run["sub"]].get(run["ses"], {})) for run in found]
    added = sorted({name for own in visits.values() for row in own.values() for name in row})
    columns = tuple(dict.fromkeys([*participants.columns, *added]))
    marks = {**{name: {"."} for name in added}, **participants.marks}
    table = replace(participants, columns=columns, rows=rows, marks=marks, warnings=tuple(warnings))
    return table, [run.path.absolute() for run in found]


def _chosen(
    root: Path, runs: list[BidsRun], entity: str, names: str | None, option: str
) -> list[BidsRun]:
    """The runs with one of the `names`, which commas separate. `n/a` stands for having none."""
    if not names:
        return runs
    wanted = [name.strip().removeprefix(f"{entity}-") for name in names.split(",")]
    known = sorted({run[entity] or UNNAMED for run in runs})
    if absent := [name for name in wanted if name not in known]:
        remedy = f"Leave out {option}" if known == [UNNAMED] else f"Choose from {', '.join(known)}"
        raise InputError(f"{root} has no {_NOUNS[entity]} '{absent[0]}'. {remedy}.")
    return [run for run in runs if (run[entity] or UNNAMED) in wanted]


def _check_one_acquisition(runs: list[BidsRun]) -> None:
    names: dict[tuple[str, str], set[str]] = defaultdict(set)
    for run in runs:
        own = names[run["sub"], run["ses"]]
        own.add(run["acq"] or UNNAMED)
        if len(own) > 1:
            first, second = sorted(own)
            raise InputError(
                f"Subject {run['sub']} has the acquisitions {first} and {second}. {LEAK} Choose "
                f"one with the parameter `acq={first}`, or join them with the parameter "
                f"`acq={first},{second}`."
            )


def _by_subject(participants: Table) -> dict[str, Row]:
    rows: dict[str, Row] = {}
    for row in participants.rows:
        where, subject = f"{participants.path}, row {row.line}", row["participant_id"]
        if not subject:
            raise InputError(f"{where}: the participant_id is missing. Fill it in.")
        if (first := rows.setdefault(subject.removeprefix("sub-"), row)) is not row:
            raise InputError(
                f"{where}: {subject} is listed twice, first in row {first.line}. Keep one row."
            )
    return rows


def bids_runs(root: Path, warnings: list[str]) -> list[BidsRun]:
    """The recordings of people, without empty rooms and the files that calibrate an MEG system."""
    runs = [
        BidsRun(path, datatype, dict(re.findall(r"([a-z]+)-([^_]+)_", path.name)))
        for datatype in _DATATYPES
        for folder in ("sub-*", "sub-*/ses-*")
        for path in root.glob(f"{folder}/{datatype}/sub-*_{datatype}*")
        if path.stem.endswith(datatype) and path.suffix.lower() in _ENDINGS
    ]
    kept: dict[object, BidsRun] = {}
    for run in sorted(runs, key=lambda r: (r["proc"], _ENDINGS.index(r.path.suffix.lower()))):
        no_person = run["sub"] == "emptyroom" or (run["task"], run.datatype) == ("noise", "meg")
        # The first part of a split FIF file leads to the others.
        later_part = run["split"].lstrip("0") not in ("", "1")
        if no_person or later_part or run["acq"] in ("calibration", "crosstalk"):
            continue
        key = run.datatype, *(pair for pair in run.entities.items() if pair[0] != "proc")
        if (first := kept.setdefault(key, run)) is not run:
            warnings.append(f"{run.path.name} is left out, as it repeats {first.path.name}.")
    return sorted(kept.values(), key=lambda run: (f"{run['sub']}/", natural_order(run.path)))


def _one_datatype(runs: list[BidsRun], wanted: str | None, warnings: list[str]) -> list[BidsRun]:
    subjects = {kind: {run["sub"] for run in runs if run.datatype == kind} for kind in _DATATYPES}
    present = [kind for kind in _DATATYPES if subjects[kind]]
    chosen = wanted.lower() if wanted else max(present, key=lambda kind: len(subjects[kind]))
    if chosen not in present:
        raise InputError(
            f"The parameter `datatype` takes {' or '.join(present)} here, not '{wanted}'."
        )
    if not wanted and len(present) > 1:
        other = next(kind for kind in present if kind != chosen)
        warnings.append(
            f"The folder holds both EEG and MEG, and only the {chosen.upper()} is used. "
            f"For the {other.upper()}, pass --param datatype={other}."
        )
    return [run for run in runs if run.datatype == chosen]


def _sessions(root: Path, subject: str) -> dict[str, dict[str, str]]:
    """By session, the cells of a subject's sessions.tsv that are not empty."""
    path = root / f"sub-{subject}" / f"sub-{subject}_sessions.tsv"
    if not path.is_file():
        return {}
    table = read_table(path, required=("session_id",))
    columns = [name for name in table.columns if name not in ("session_id", "acq_time")]
    return {
        row["session_id"].removeprefix("ses-"): {
            name: row[name] for name in columns if row[name].lower() not in MISSING
        }
        for row in table.rows
    }


def _row(participant: Row, run: BidsRun, visit: Mapping[str, str]) -> Row:
    """What holds for one visit, such as the age then, overrules what holds for the participant."""
    # BIDS caps high ages as `89+`.
    age = visit.get("age", participant["age"]).removesuffix("+")
    cells = {**visit, "subject": run["sub"], "age": age}
    if run["ses"]:
        cells["session"] = run["ses"]
    return Row(participant.line, {**participant.cells, **cells})
