"""The cases of a cohort, from a table, a BIDS folder, a DataFrame or a list of mappings."""

import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from neuroverdict.acquisition.files.folders import is_recording
from neuroverdict.acquisition.source import SourceOptions
from neuroverdict.acquisition.tables.table import Row, Table, read_table
from neuroverdict.base.errors import InputError
from neuroverdict.training.cohorts.bids import PARAMS, UNNAMED, read_bids
from neuroverdict.training.cohorts.cases import Case, read_cases
from neuroverdict.training.cohorts.labels import LabelRule

CohortLike = str | os.PathLike[str] | Iterable[Mapping[str, Any]] | Any
"""Where no labels are needed, it may also be a recording, or a list with one for each subject."""


def read_cohort(
    cohort: CohortLike,
    label: str | None,
    task: str | None,
    session: str | None,
    options: SourceOptions,
    *,
    labelled: bool,
    **rules: bool,
) -> tuple[list[Case], tuple[str, ...], LabelRule]:
    """The cases, the warnings on their table, and the rule that labels them.

    No recording is opened. The further `rules` are those of `read_cases`.
    """
    params = dict(options.params)
    choices = {key: params.pop(key) for key in PARAMS if key in params}
    table, sources = list_recordings(cohort, task, session, choices, labelled)
    if not table.rows:
        raise InputError(f"{table.path} lists no recordings. Add a row for each.")
    usual = [name for name in ("label", "group", "diagnosis") if name in table.columns]
    rule = LabelRule.parse(label or next(iter(usual), "label"))
    lacking = [name for name in rule.columns if name not in table.columns]
    if lacking and (labelled or label):
        raise InputError(
            f"{table.path} has no column '{lacking[0]}'. Its columns are "
            f"{', '.join(table.columns)}. Name the one that holds the classes with the option "
            "`label`."
        )
    options, rules = replace(options, params=params), {"join_sessions": bool(session), **rules}
    return *read_cases(table, sources, rule, options, labelled=labelled, **rules), rule


def list_recordings(
    cohort: CohortLike,
    task: str | None,
    session: str | None,
    params: Mapping[str, str],
    labelled: bool,
) -> tuple[Table, list[Any]]:
    """The table, and for each row its recording if that is already known.

    `params` choose among the recordings of a BIDS folder.
    """
    path = Path(cohort) if isinstance(cohort, str | os.PathLike) else None
    is_stream = path and not path.exists() and re.match(r"(lsl|sim|brainflow|actiview):", str(path))
    single = _in_memory(cohort) or (path and is_recording(path))
    if is_stream or (single and labelled):
        raise InputError(
            f"{path or type(cohort).__name__} is a single recording, but this needs a cohort: a "
            "table with the columns subject and path, or a BIDS folder. For the verdict on one "
            f"recording, use: neuroverdict run {path or 'FILE'} --model MODEL --speed max"
        )
    if single or isinstance(cohort, Mapping):
        cohort, path = [cohort], None
    if path and path.is_dir():
        return read_bids(path, task, session, **params)
    if task or params:
        option = "The option `task`" if task else f"The parameter `{min(params)}`"
        raise InputError(f"{option} chooses among the recordings of a BIDS folder. Leave it out.")
    if path:
        table = read_table(path, required=("subject", "path"))
        sources: list[Any] = [None] * len(table.rows)
    else:
        table, sources = _from_mappings(cohort, labelled)
    if not (session and table.rows):
        return table, sources
    own = [row["session"] or UNNAMED for row in table.rows]
    sessions = sorted(set(own))
    wanted = [session] if session in sessions else [name.strip() for name in session.split(",")]
    kept = [index for index, name in enumerate(own) if name in wanted]
    if absent := [name for name in wanted if name not in sessions]:
        remedy = f"Choose from {', '.join(sessions)}"
        if sessions == [UNNAMED]:
            remedy = "Add a column named session"
        raise InputError(f"{table.path} has no session '{absent[0]}'. {remedy}.")
    return replace(table, rows=[table.rows[i] for i in kept]), [sources[i] for i in kept]


def _from_mappings(cohort: Any, labelled: bool) -> tuple[Table, list[Any]]:
    rows, sources = [], []
    records = cohort.to_dict("records") if hasattr(cohort, "columns") else cohort
    for line, given in enumerate(records if isinstance(records, Iterable) else [records], 1):
        if not labelled and (_in_memory(given) or isinstance(given, str | os.PathLike)):
            given = {"subject": line if _in_memory(given) else given, "path": given}
        if not isinstance(given, Mapping):
            raise InputError(
                f"A cohort cannot be made of an object of type {type(given).__name__}. "
                "Give the path of a table, "
                "a DataFrame, or mappings with the keys subject, label and path."
            )
        cells = {str(key).strip().lower(): value for key, value in given.items()}
        sources.append(cells.pop("path") if _in_memory(cells.get("path")) else None)
        rows.append(Row(line, {name: _text(value) for name, value in cells.items()}))
    columns = tuple(dict.fromkeys(name for row in rows for name in row.cells))
    return Table(Path("cohort"), columns, rows, {name: {"."} for name in columns}), sources


def _in_memory(recording: object) -> bool:
    is_signal = isinstance(recording, np.ndarray) and recording.dtype.kind in "fiu"
    return is_signal or hasattr(recording, "get_data")


def _text(value: object) -> str:
    """A cell as text. None and the missing values of pandas are empty."""
    text = "" if value is None else str(value).strip()
    return "" if text in ("nan", "<NA>", "NaT") and not isinstance(value, str) else text
