"""A BIDS folder as a cohort table: participants.tsv, joined with each subject's recordings."""

from dataclasses import replace
from pathlib import Path

import mne_bids

from neuroverdict.acquisition.tables.table import Row, Table, read_table
from neuroverdict.base.errors import InputError

_KINDS = ["eeg", "meg"]
_EXTENSIONS = [".edf", ".bdf", ".vhdr", ".set", ".fif", ".con", ".sqd", ".ds", ".pdf"]


def read_bids(root: Path, task: str | None) -> tuple[Table, list[Path]]:
    if not (root / "participants.tsv").is_file():
        raise InputError(
            f"{root} is a folder without participants.tsv, so it is no BIDS dataset. "
            "Give a BIDS folder, or the cohort table itself."
        )
    participants = read_table(root / "participants.tsv", required=("participant_id",))
    found = mne_bids.find_matching_paths(
        root, datatypes=_KINDS, suffixes=_KINDS, extensions=_EXTENSIONS, ignore_nosub=True
    )
    # The first part of a split FIF file leads to the others.
    found = [path for path in found if path.subject != "emptyroom" and int(path.split or 1) == 1]
    tasks = sorted({path.task or "" for path in found})
    if not tasks:
        raise InputError(f"{root} holds no EEG or MEG recording under sub-*/. Check the folder.")
    if task not in tasks and (task or len(tasks) > 1):
        raise InputError(f"{root} holds the tasks {', '.join(tasks)}. Choose one with --task.")
    found = sorted((path for path in found if task in (None, path.task)), key=str)
    listed = {row["participant_id"].removeprefix("sub-"): row for row in participants.rows}
    if len(listed) < len(participants.rows):
        raise InputError(f"{participants.path} lists a participant twice. Keep one row for each.")
    warnings = participants.warnings
    if unlisted := sorted({path.subject for path in found} - set(listed)):
        warnings += (f"participants.tsv lacks these, who are left out: {', '.join(unlisted)}.",)
    found = [path for path in found if path.subject in listed]
    rows = [_row(listed[path.subject], path.subject) for path in found]
    if idle := sorted(set(listed) - {path.subject for path in found}):
        warnings += (f"These participants have no recording, and are left out: {', '.join(idle)}.",)
    table = replace(participants, rows=rows, warnings=warnings)
    return table, [path.fpath.absolute() for path in found]


def _row(participant: Row, subject: str) -> Row:
    # BIDS caps high ages as `89+`.
    age = participant["age"].removesuffix("+")
    return Row(participant.line, {**participant.cells, "subject": subject, "age": age})
