"""Cohorts: who was recorded, under which label, and where the recordings are."""

import os
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path, PureWindowsPath
from typing import Any

from neuroverdict.acquisition.channels.profiles import PROFILES
from neuroverdict.acquisition.open import open_source
from neuroverdict.acquisition.source import Source, SourceOptions
from neuroverdict.acquisition.tables.table import Row, Table, read_table
from neuroverdict.acquisition.tables.text import MISSING
from neuroverdict.base.errors import InputError, listed
from neuroverdict.models.covariates import sex_code
from neuroverdict.training.cohorts.labels import LabelRule

CohortLike = str | os.PathLike[str] | Iterable[Mapping[str, Any]]
_STRUCTURE = ("subject", "label", "path", "events")


@dataclass(frozen=True)
class Entry:
    """One recording: a path or an `mne.io.Raw`, and how to read it."""

    source: Any
    options: SourceOptions
    line: int


@dataclass
class Case:
    """A subject under one label. Their recordings play in order, with gaps between them."""

    subject: str
    label: str | None
    entries: list[Entry] = field(default_factory=list)
    numbers: dict[str, float] = field(default_factory=dict)
    texts: dict[str, str] = field(default_factory=dict)

    def open(self) -> Source:
        with ExitStack() as stack:
            parts = []
            for entry in self.entries:
                parts.append(open_source(entry.source, entry.options))
                stack.callback(parts[-1].close)
            source = open_source(parts)
            stack.pop_all()
        return source


@dataclass(frozen=True)
class Cohort:
    cases: list[Case]
    positive: str | None
    """The class that a label rule makes positive."""
    warnings: tuple[str, ...]


def read_cohort(
    cohort: CohortLike,
    *,
    label: str | None = None,
    labelled: bool = True,
    task: str | None = None,
    options: SourceOptions | None = None,
) -> Cohort:
    """From a table, a BIDS folder, or mappings with the keys of a table's columns."""
    table, sources = _table(cohort, task)
    if not table.rows:
        raise InputError(f"{table.path} lists no recordings. Add a row for each.")
    usual = next((name for name in ("label", "group", "diagnosis") if name in table.columns), None)
    rule = LabelRule.parse(label or usual or "label")
    if (labelled or label) and (lacking := [c for c in rule.columns if c not in table.columns]):
        raise InputError(
            f"{table.path} has no column '{lacking[0]}'. Its columns are "
            f"{', '.join(table.columns)}. Name the one that holds the classes with --label."
        )
    cases: dict[tuple[str, str | None], Case] = {}
    spellings: dict[tuple[str, str], tuple[str, int]] = {}
    unlabelled = []
    for row, source in zip(table.rows, sources, strict=True):
        found = rule.label(table, row)
        # A BIDS dataset is not the user's to prune, and marks those outside a comparison as n/a.
        if labelled and found is None and isinstance(source, Path):
            unlabelled.append(row["subject"])
            continue
        if not row["subject"]:
            raise InputError(f"{table.path}, row {row.line}: the subject is missing. Fill it in.")
        if labelled and found is None:
            raise InputError(
                f"{table.path}, row {row.line}: the {' or '.join(rule.columns)} of subject "
                f"{row['subject']} is missing. Fill it in, or remove the row."
            )
        for column, text in (("subject", row["subject"]), ("label", found or "")):
            _check_spelling(spellings, table, row, column, text)
        case = cases.setdefault((row["subject"], found), Case(row["subject"], found))
        case.entries.append(_entry(table, row, source, options or SourceOptions()))
        _read_columns(table, row, case)
    every = list(cases.values())
    warnings = [*table.warnings, *_slips(every)]
    if unlabelled:
        warnings.append(f"These have no label, and are left out: {listed(sorted({*unlabelled}))}.")
    return Cohort(every, rule.met, tuple(warnings))


def _slips(cases: list[Case]) -> Iterator[str]:
    """What a table may mean, and yet is more often a slip."""
    labels = Counter(case.subject for case in cases)
    if 0 < len(both := [name for name, count in labels.items() if count > 1]) < len(labels):
        yield f"Only some subjects are listed under two labels: {listed(both)}. Check them."
    for column in sorted({name for case in cases for name in case.texts}):
        odd = [f"'{c.texts[column]}' ({c.subject})" for c in cases if column in c.texts]
        if column == "sex":
            yield f"Sex is read only as F or M, and so not from {listed(odd, 3)}."
        elif len(odd) < sum(column in case.numbers for case in cases):
            yield f"The column {column} holds numbers, so these count as missing: {listed(odd)}."
    devices = {case.texts["device"].lower() for case in cases if "device" in case.texts}
    if others := sorted(devices - set(PROFILES)):
        yield f"These are no device profiles, and only serve as labels: {listed(others)}."


def _table(cohort: CohortLike, task: str | None) -> tuple[Table, list[Any]]:
    """The table, and for each row its recording if that is already known."""
    if isinstance(cohort, str | os.PathLike) and Path(cohort).is_dir():
        from neuroverdict.training.cohorts.bids import read_bids

        return read_bids(Path(cohort), task)
    if task:
        raise InputError("--task chooses among the recordings of a BIDS folder. Leave it out.")
    if isinstance(cohort, str | os.PathLike):
        table = read_table(Path(cohort), required=("subject", "path"))
        return table, [None] * len(table.rows)
    rows, sources = [], []
    records: Any = cohort.to_dict("records") if hasattr(cohort, "to_dict") else cohort
    for line, given in enumerate(records if isinstance(records, Iterable) else [records], 1):
        if not isinstance(given, Mapping):
            raise InputError(
                f"A cohort cannot be made of a {type(given).__name__}. Give the path of a table, "
                "a DataFrame, or mappings with the keys subject, label and path."
            )
        cells = {str(key).strip().lower(): value for key, value in given.items()}
        sources.append(cells.pop("path") if hasattr(cells.get("path"), "get_data") else None)
        rows.append(Row(line, {k: "" if v is None else str(v).strip() for k, v in cells.items()}))
    columns = tuple(dict.fromkeys(name for row in rows for name in row.cells))
    return Table(Path("cohort"), columns, rows, {name: {"."} for name in columns}), sources


def _check_spelling(
    seen: dict[tuple[str, str], tuple[str, int]], table: Table, row: Row, column: str, text: str
) -> None:
    earlier, line = seen.setdefault((column, " ".join(text.casefold().split())), (text, row.line))
    if earlier != text:
        raise InputError(
            f"{table.path}, row {row.line}: the {column} '{text}' differs from '{earlier}' in row "
            f"{line} only by case or spaces. Spell them alike, or tell them apart."
        )


def _entry(table: Table, row: Row, source: Any, options: SourceOptions) -> Entry:
    if row["device"].lower() in PROFILES:
        options = replace(options, device=row["device"].lower())
    if row["events"]:
        options = replace(options, events=_path(table, row, "events"))
    return Entry(_path(table, row, "path") if source is None else source, options, row.line)


def _path(table: Table, row: Row, column: str) -> Path:
    text = row[column].strip('"')
    if not text:
        raise InputError(f"{table.path}, row {row.line}: the {column} is missing. Fill it in.")
    # Tables travel between systems: Windows writes backslashes, and macOS decomposes accents.
    for spelling in (text, text.replace("\\", "/")):
        for form in ("NFC", "NFD"):
            path = table.path.parent / os.path.expanduser(unicodedata.normalize(form, spelling))  # noqa: PTH111
            if os.path.exists(path):  # noqa: PTH110 (neither of the two ever raises)
                return path.absolute()
    absolute = PureWindowsPath(text).drive or text.startswith("/")
    where = "on this machine" if absolute else f"in {table.path.parent.absolute()}"
    raise table.fault(row, column, f"does not exist {where}. Give a path relative to the table")


def _read_columns(table: Table, row: Row, case: Case) -> None:
    for column in table.columns:
        if column in _STRUCTURE or row[column].lower() in MISSING:
            continue
        try:
            # Studies code sex as 0/1 and 1/2 either way round, so only words are taken for it.
            number = sex_code(row[column]) if column == "sex" else table.number(row, column)
        except InputError:
            if column == "age":
                raise
            number = None
        if number is None:
            case.texts.setdefault(column, row[column])
        else:
            case.numbers.setdefault(column, number)
