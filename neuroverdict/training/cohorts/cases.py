"""The cases of a cohort: who was recorded, under which label, and where the recordings are."""

import hashlib
import os
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from neuroverdict.acquisition.channels.marks import rows_named
from neuroverdict.acquisition.channels.profiles import PROFILES
from neuroverdict.acquisition.files import source_files
from neuroverdict.acquisition.open import OpenSource, open_source
from neuroverdict.acquisition.source import SourceOptions
from neuroverdict.acquisition.tables.table import Row, Table
from neuroverdict.acquisition.tables.text import MISSING
from neuroverdict.base.errors import InputError, listed
from neuroverdict.base.isolation import with_signs_of_life
from neuroverdict.base.stream import StreamInfo
from neuroverdict.models.covariates import sex_code
from neuroverdict.training.cohorts.bids import LEAK, UNNAMED
from neuroverdict.training.cohorts.labels import LabelRule

_STRUCTURE = ("subject", "label", "path", "events")


@dataclass(frozen=True)
class Entry:
    """One recording: a path or data in memory, and how to read it."""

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

    def cell(self, column: str) -> str:
        """The case's value in a column of the table, as text. It is empty where there is none."""
        if (number := self.numbers.get(column)) is None:
            return self.texts.get(column, "")
        return "FM"[int(number)] if column == "sex" else f"{number:.15g}"

    def open(self) -> OpenSource:
        """Open the recordings as one source."""
        with ExitStack() as stack:
            parts = []
            for entry in self.entries:
                parts.append(open_source(entry.source, entry.options, in_cohort=True))
                stack.callback(parts[-1].close)
            source = open_source(parts)
            source.stream = with_signs_of_life(source.stream)
            stack.pop_all()
        return source

    @contextmanager
    def reading(self) -> Iterator[OpenSource]:
        """The open recordings. An error in reading them names the subject."""
        try:
            with closing(self.open()) as source:
                yield source
        except InputError as error:
            raise InputError(f"Subject {self.subject}: {error}") from error

    @cached_property
    def info(self) -> StreamInfo:
        """The description of the case's stream."""
        with self.reading() as source:
            return source.info

    @cached_property
    def digests(self) -> list[str]:
        """Of the contents of each recording."""
        return [_content_digest(entry.source) for entry in self.entries]


def read_cases(
    table: Table,
    sources: Sequence[Any],
    rule: LabelRule,
    options: SourceOptions,
    *,
    labelled: bool,
    join_sessions: bool,
    must_exist: bool = True,
) -> tuple[list[Case], tuple[str, ...]]:
    """The cases in the order of their first rows, and what reading them brought to light.

    Without `must_exist`, a file that is absent fails only when it is opened.
    """
    cases: dict[tuple[str, str | None], Case] = {}
    spellings: dict[tuple[str, str], tuple[str, int]] = {}
    sessions: dict[int, set[str]] = defaultdict(set)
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
        case.entries.append(_entry(table, row, source, options, must_exist))
        sessions[id(case)] |= {row["session"]} - {""}
        _read_columns(table, row, case)
    every = list(cases.values())
    if not join_sessions:
        _check_one_session(every, sessions)
    warnings = [*table.warnings, *_slips(every)]
    if unlabelled:
        warnings.append(f"These have no label, and are left out: {listed(sorted({*unlabelled}))}.")
    return every, tuple(warnings)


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


def _check_one_session(cases: list[Case], sessions: dict[int, set[str]]) -> None:
    if merged := [case for case in cases if len(sessions[id(case)]) > 1]:
        names = sorted(set().union(*(sessions[id(case)] for case in merged)))
        others = ""
        if not all(sessions[id(case)] for case in cases):
            others = f" Giving it {names[0]},{UNNAMED} also keeps those who have no session."
        raise InputError(
            f"These subjects have several sessions: {listed([case.subject for case in merged])}. "
            f"{LEAK} Choose one of {listed(names, 12)} with the option `session`, or join them by "
            f"giving it {names[0]},{names[1]}.{others}"
        )


def named_channels(options: SourceOptions, info: StreamInfo) -> list[str]:
    """Those channels of the options `bad` and `types` that a recording has."""
    labels = [channel.original for channel in info.channels]
    return [n for n in (*options.bad, *options.types) if rows_named(n, info.names, labels)]


def check_named_channels(options: SourceOptions, found: Iterable[Iterable[str]]) -> None:
    """Some recordings may lack a channel that `bad` or `types` names, but not all of them.

    `found` yields each recording's `named_channels`, and is read only as far as need be.
    """
    unseen, found = {*options.bad, *options.types}, iter(found)
    while unseen:
        if (names := next(found, None)) is None:
            raise InputError(
                f"The option `bad` or `types` names '{min(unseen)}', but no recording has such a "
                "channel. The command inspect lists the channels of a recording."
            )
        unseen.difference_update(names)


def _check_spelling(
    seen: dict[tuple[str, str], tuple[str, int]], table: Table, row: Row, column: str, text: str
) -> None:
    earlier, line = seen.setdefault((column, " ".join(text.casefold().split())), (text, row.line))
    if earlier != text:
        raise InputError(
            f"{table.path}, row {row.line}: the {column} '{text}' differs from '{earlier}' in row "
            f"{line} only by case or spaces. Spell them alike, or tell them apart."
        )


def _entry(table: Table, row: Row, source: Any, options: SourceOptions, must_exist: bool) -> Entry:
    if row["device"].lower() in PROFILES:
        options = replace(options, device=row["device"].lower())
    if row["events"]:
        options = replace(options, events=_path(table, row, "events", must_exist))
    source = _path(table, row, "path", must_exist) if source is None else source
    return Entry(source, options, row.line)


def _path(table: Table, row: Row, column: str, must_exist: bool) -> Path:
    text = row[column].strip('"')
    if not text:
        raise InputError(f"{table.path}, row {row.line}: the {column} is missing. Fill it in.")
    # Tables travel between systems: Windows writes backslashes, and macOS decomposes accents.
    for spelling in (text, text.replace("\\", "/")):
        for form in ("NFC", "NFD"):
            path = table.path.parent / os.path.expanduser(unicodedata.normalize(form, spelling))  # noqa: PTH111
            if os.path.exists(path):  # noqa: PTH110 (neither of the two ever raises)
                return path.absolute()
    if not must_exist:
        return (table.path.parent / text).absolute()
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


def _content_digest(source: Any) -> str:
    """Of a recording's files, or of an array, an `mne.io.Raw` or an `mne.Epochs`."""
    if isinstance(source, Path):
        return files_digest(source_files(source))
    if isinstance(source, np.ndarray):
        layout = repr((source.shape, source.dtype.str)).encode()
        return hashlib.sha256(layout + source.tobytes()).hexdigest()
    digest = hashlib.sha256(source.get_data(verbose="error").tobytes())
    if hasattr(source, "event_id"):
        markers: object = source.tmin, source.events.tolist(), source.event_id
    else:
        notes = source.annotations
        markers = (
            source.first_time,
            np.c_[notes.onset, notes.duration].tolist(),
            [*notes.description],
        )
    info = source.info
    channels = [(c["ch_name"], c["coil_type"], c["loc"].tolist()) for c in info["chs"]]
    described = source.get_channel_types(), info["sfreq"], info["bads"], info["description"]
    digest.update(repr((channels, described, markers)).encode())
    return digest.hexdigest()


def files_digest(paths: Sequence[Path]) -> str:
    """Of the contents of some files, in their order."""
    digest = hashlib.sha256()
    for path in paths:
        with path.open("rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()
