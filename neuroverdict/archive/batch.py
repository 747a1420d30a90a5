"""The one way through an archive: a row for each recording, saved as it comes."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Generic, TypeVar

from msgspec import Struct, msgpack

from neuroverdict.acquisition.files.folders import is_folder
from neuroverdict.acquisition.tables.table import check_table_name
from neuroverdict.archive.causes import Causes
from neuroverdict.archive.growing_table import growing_table, set_aside_if_edited
from neuroverdict.archive.journal import Journal, journal_path, open_journal
from neuroverdict.archive.listing import Archive
from neuroverdict.archive.tasks import CaseOutcome, TaskPool, Work, paths_of, stamp, task_pool
from neuroverdict.base.errors import InputError, counted, listed
from neuroverdict.base.inputs import protecting_inputs, will_read
from neuroverdict.base.output import check_target, consents, writing
from neuroverdict.base.version import VERSION
from neuroverdict.training.cohorts.cases import Case, check_named_channels
from neuroverdict.training.features.landmarks import CopyFinder
from neuroverdict.training.parallel import Progress

T = TypeVar("T")
Cells = dict[str, Any]


@dataclass(frozen=True)
class BatchPlan:
    """The options of `inspect`, `predict` and `features` on where a batch is done and saved."""

    table: str | os.PathLike[str] | None
    resume: bool
    overwrite: bool
    jobs: int
    dask: str | None
    progress: Progress | None


@dataclass(frozen=True)
class Step(Generic[T]):
    """Work that is done for each case."""

    name: str
    """It heads the progress bar."""
    work: Work[T]
    result_type: type[T]
    key: str = ""
    """What the results depend on, beyond the batch's terms. If it changes, all are done again."""


class _OutcomeStamp(Struct):
    """As much of a `CaseOutcome` as tells whether it still holds."""

    files: list[bytes]
    stamp: str


class Batch:
    """Gives outcomes in the archive's order, and computes only those that its journal lacks."""

    def __init__(
        self,
        archive: Archive,
        table: Path | None,
        journal: Journal,
        pool: TaskPool,
        progress: Progress | None,
    ) -> None:
        self.archive, self._table, self._journal, self._pool = archive, table, journal, pool
        self._progress = progress or (lambda *_: None)
        self._rows = _row_names(archive)
        self.errors: dict[int, str] = {}
        """By the number of the case. One that has failed is not tried at any later step."""
        self.notes = list(archive.warnings)
        self.summary: list[str] = []
        """After `rows`: the copies, the warnings and the failures, each cause in one line."""
        self.has_copies = self.simulated = False

    def outcomes(self, step: Step[T]) -> Iterator[tuple[Case, CaseOutcome[T]]]:
        """Each case with its outcome, as soon as all before it have theirs."""
        cases, missing = self.archive.cases, set(self._missing(step))
        decoder = msgpack.Decoder(CaseOutcome[step.result_type])  # type: ignore[name-defined]
        todo = ((index, cases[index]) for index in sorted(missing))
        arriving = self._pool.outcomes(step.work, step.key, todo)
        self._progress(step.name, len(cases) - len(missing), len(cases))
        for index, case in enumerate(cases):
            while index in missing:
                arrived, encoded = next(arriving)
                self._journal.save(step.name, self._rows[arrived], encoded)
                missing.remove(arrived)
                self._progress(step.name, len(cases) - len(missing), len(cases))
            outcome = CaseOutcome[T](error=self.errors.get(index))
            if not outcome.error:
                outcome = decoder.decode(self._journal.load(step.name, self._rows[index]))
            if outcome.error:
                outcome.error = self.errors[index] = self.archive.relative(outcome.error)
            yield case, outcome

    def _missing(self, step: Step[T]) -> Iterator[int]:
        """A failure has no stamp, so it is tried again on resuming: its cause may have passed."""
        for index, case in enumerate(self.archive.cases):
            if index in self.errors:
                continue
            saved = self._journal.load(step.name, self._rows[index])
            found = msgpack.decode(saved, type=_OutcomeStamp) if saved else None
            if not found or found.stamp != stamp(case, found.files, step.key):
                yield index

    def rows(
        self, step: Step[T], columns: Sequence[str], cells: Callable[[T], Cells]
    ) -> Iterator[tuple[Case, CaseOutcome[T], Cells]]:
        """As `outcomes`, with each case's row, which by then stands in the table.

        Beside a result's own `cells`, the `columns` may name `subject`, `label`, `path`, `copy_of`,
        `simulated`, `warnings` and `error`.
        """
        review = _BatchReview(self.archive)
        with ExitStack() as stack:
            table = self._table and stack.enter_context(growing_table(self._table, self._journal))
            if table:
                table.add(columns)
            for case, outcome in self.outcomes(step):
                row = review.add(case, outcome)
                if outcome.result is not None:
                    row = cells(outcome.result) | row
                if table:
                    table.add(map(row.get, columns))
                yield case, outcome, row
        self.summary, self.has_copies = list(review.lines()), bool(review.copies)
        self.simulated = review.simulated
        if len(self.errors) < len(self.archive.cases):
            check_named_channels(self.archive.options, [review.named_channels])
        elif len(self.errors) == 1 and not self._table:
            raise InputError(f"{review.name(self.archive.cases[0])}: {self.errors[0]}")

    @property
    def warnings(self) -> list[str]:
        """All that a user should know of the batch, with the failures last."""
        return [*self.notes, *self.summary]


class _BatchReview:
    """Follows the outcomes in order, for what only their comparison shows."""

    def __init__(self, archive: Archive) -> None:
        self._archive, self._finder = archive, CopyFinder[tuple[str, str]]()
        self._failures, self._warnings = Causes(), Causes()
        self.copies: list[str] = []
        self.named_channels: set[str] = set()
        self.simulated = False

    def name(self, case: Case) -> str:
        return f"Subject {case.subject}" if self._archive.is_cohort else case.subject

    def add(self, case: Case, outcome: CaseOutcome[Any]) -> Cells:
        """Take the next outcome, and return the cells that the rows of any job share."""
        path = self._archive.path(case)
        row: Cells = {"subject": case.subject, "label": case.label, "path": path or None}
        if outcome.error:
            self._failures.add(path or self.name(case), outcome.error, path)
            return row | {"error": outcome.error}
        warnings = list(dict.fromkeys(map(self._archive.relative, outcome.warnings)))
        for text in warnings:
            self._warnings.add(self.name(case), text, path)
        originals = self._finder.originals((case.subject, path), outcome.landmarks)
        self.copies += [f"{subject} and {case.subject}" for subject, _ in originals]
        self.named_channels.update(outcome.named_channels)
        self.simulated |= outcome.simulated
        return row | {
            "copy_of": "; ".join(file or subject for subject, file in originals) or None,
            "simulated": outcome.simulated,
            "warnings": " ".join(warnings) or None,
        }

    def lines(self) -> Iterator[str]:
        yield from self._warnings.lines("{names}:", "{count} recordings ({names}). The first:")
        if self.copies:
            whom = "subjects" if self._archive.is_cohort else "files"
            yield (
                f"The same recording, or a copy of its signal, is listed twice, for these {whom}: "
                f"{listed(self.copies, 20)}. Use only one of each pair in an analysis."
            )
        several = "{count} recordings failed ({names}). The first:"
        yield from self._failures.lines("{names} failed:", several)


def _row_names(archive: Archive) -> list[str]:
    """What tells each row from the others, also in a later run. A table may repeat a row."""
    names: dict[str, None] = {}
    for case in archive.cases:
        name = ascii((case.subject, case.label, archive.path(case)))
        while name in names:
            name += "+"
        names[name] = None
    return list(names)


@contextmanager
def open_batch(archive: Archive, terms: Mapping[str, object], plan: BatchPlan) -> Iterator[Batch]:
    """Check the table, and start the workers.

    `terms` is what the results depend on, apart from the archive's options, under names such as
    "the model". A batch resumes only on the same terms.
    """
    path, resume = None if plan.table is None else Path(plan.table), consents(plan.resume)
    if path:
        _check_table(path, archive, resume, plan.overwrite)
    elif resume:
        raise InputError("The option `resume` continues a table, but none is named. Name it too.")
    stated = _stated(terms, archive)
    with task_pool(plan.jobs, plan.dask, archive.cases) as pool, open_journal(path) as journal:
        batch = Batch(archive, path, journal, pool, plan.progress)
        if path and resume and journal.terms and (path.exists() or journal.terms == stated):
            batch.notes += _resume(path, journal, stated, archive)
        elif path and resume and path.exists():
            raise _not_resumable(path)
        else:
            journal.begin(stated)
        yield batch


def _check_table(path: Path, archive: Archive, resume: bool, overwrite: bool) -> None:
    with protecting_inputs(), writing(path):
        if path.exists():
            for case in archive.cases:
                for file in paths_of(case):
                    will_read(file.joinpath(path.name) if is_folder(file) else file)
        has_journal = journal_path(path).exists()
        if path.is_file() and has_journal and not (resume or consents(overwrite)):
            raise InputError(
                f"{path} exists. Continue it with the option `resume`, replace it with the option "
                "`overwrite`, or choose another name."
            )
        check_target(path, resume or overwrite)
        check_table_name(path)
        if resume and path.exists() and not has_journal:
            raise _not_resumable(path)


def _not_resumable(path: Path) -> InputError:
    return InputError(
        f"{path} cannot be resumed without the {journal_path(path).name} that was written with it. "
        "Put that file beside it, or begin anew with the option `overwrite` in place of `resume`."
    )


def _stated(terms: Mapping[str, object], archive: Archive) -> dict[str, str]:
    """The timeout changes no result, and is the remedy for a slow drive."""
    options = {**vars(replace(archive.options, timeout=0)), **archive.choices}
    every = {**terms, **{f"the option `{name}`": value for name, value in options.items()}}
    return {
        name: ascii(sorted(value.items()) if isinstance(value, Mapping) else value)
        for name, value in {**every, "the release of neuroverdict": VERSION}.items()
    }


def _resume(path: Path, journal: Journal, terms: dict[str, str], archive: Archive) -> Iterator[str]:
    """Refuse other work than that which the journal holds, and yield what a user should know."""
    stored, earlier = journal.terms, journal.rows()
    gone = earlier.difference(_row_names(archive))
    differing = [name for name in terms if terms[name] != stored.get(name)]
    if differing or (gone and gone == earlier and path.exists()):
        what = differing[0] if differing else "the list of recordings"
        raise InputError(
            f"{path} cannot be resumed, as {what} differs from that of its first run. Give the "
            "same as then, or choose another name for the table."
        )
    if gone:
        yield f"No longer found, and so left out of {path}: {counted(len(gone), 'recordings')}."
    if path.exists() and (kept := set_aside_if_edited(path, journal)):
        yield f"{path} had been saved by another program. That version is kept as {kept}."
