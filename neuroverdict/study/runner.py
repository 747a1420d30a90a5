"""Takes a participant through the blocks: records each one, and saves it in the background."""

import math
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, nullcontext, suppress
from typing import Any
from zlib import crc32

from filelock import FileLock, Timeout

from neuroverdict.base.errors import InputError, SourceLostError
from neuroverdict.inference.presentation.wording import describe
from neuroverdict.inference.run import run as run_stream
from neuroverdict.models.model import ensemble_of
from neuroverdict.study.connection import Connection, Segment
from neuroverdict.study.dataset import Dataset, Run, Visit
from neuroverdict.study.presenter import Presenter
from neuroverdict.study.protocol import Study

Guard = Callable[[], AbstractContextManager[threading.Event]]
"""Makes a context in which Ctrl-C sets an event, so that a recording ends in good order."""


class Runner:
    """Holds the study's folder and its connection until it is closed. `tell` takes each news."""

    def __init__(
        self,
        study: Study,
        tell: Callable[[str], object] = lambda _: None,
        guard: Guard = lambda: nullcontext(threading.Event()),
    ) -> None:
        self.study, self._tell, self._guard = study, tell, guard
        self._lock = FileLock(study.folder / ".study.lock", thread_local=False)
        try:
            self._lock.acquire(timeout=0)
        except OSError as error:
            cause = "it is open already" if isinstance(error, Timeout) else error.strerror
            raise InputError(
                f"Cannot run the study in {study.folder}: {cause}. End any other `neuroverdict "
                "study` there, and check that the folder can be written."
            ) from None
        self.dataset = Dataset(study)
        self.run: Run | None = None
        """The run that is being recorded."""
        self.segment: Segment | None = None
        self.presenter: Presenter | None = None
        self.saving: Future[None] | None = None
        self._connection: Connection | None = None
        self._saver = ThreadPoolExecutor(1, "save")

    def close(self) -> None:
        """Finish saving, and release the source and the folder."""
        self._disconnect()
        self._saver.shutdown()
        self._lock.release()

    def recover(self) -> None:
        """Save the runs that a crash, a kill or a full disk left unsaved."""
        for visit in list(self.dataset.visits.values()):
            for run in [run for run in visit.runs if not run.saved]:
                run.state = "recovered" if run.state == "recording" else run.state
                self.saving = self._saver.submit(self._save, visit, run)
                with suppress(InputError):
                    self.saving.result()

    def run_unattended(self, subject: str, session: str, fields: Mapping[str, str]) -> Visit:
        """Record the blocks that are not done yet or, if all are, each of them again."""
        visit = self.dataset.visit(subject, session, fields)
        if blank := [name for name, text in visit.fields.items() if not text]:
            self._tell(f"Without a --field, these are stored as n/a: {', '.join(blank)}.")
        due = [name for name in self.study.blocks if visit.state(name) != "done"]
        for name in (due := due or list(self.study.blocks)):
            self.record(visit, name)
            if (run := visit.runs[-1]).state == "failed":
                raise InputError(" ".join(run.warnings))
            assert self.saving
            if name != due[-1] and self._connection and not self.study.is_replay:
                # Samples that piled up meanwhile would otherwise begin the next block.
                waiting = Segment(self._connection)
                self.saving.add_done_callback(lambda _, waiting=waiting: waiting.end_acquisition())  # type: ignore[misc]
                for _ in waiting.events():
                    pass
            self.saving.result()
            if run.state == "stopped":
                raise KeyboardInterrupt
        self.finish(visit).result()
        return visit

    def finish(self, visit: Visit) -> Future[None]:
        """End a visit. Its page is written once more, after any block that is still being saved."""
        visit.finished = True
        return self._saver.submit(self.dataset.report, visit)

    def next_segment(
        self, visit: Visit | None, seconds: float = math.inf, **replay: Any
    ) -> Segment:
        """Connect if need be, and return the stream from now on, with bad electrodes marked."""
        if not self._connection or self._connection.ended or self.study.is_replay:
            self._disconnect()
            self._connection = Connection(self.study, visit, **replay)
        segment = Segment(self._connection, seconds)
        with self.dataset.lock:
            for name in sorted(visit.bad if visit else ()):
                segment.mark(f"electrode/bad/{name}")
            self.segment = segment
        return segment

    def record(self, visit: Visit, name: str, **arguments: Any) -> None:
        """Record the next run of a block, and begin to save it. `arguments` go to `run`."""
        study, dataset, block = self.study, self.dataset, self.study.blocks[name]
        number = dataset.next_number(visit, block.task)
        stem = f"{visit.stem}_task-{block.task}_run-{number}"
        seed = crc32(f"{study.name} {stem}".encode())
        run = Run(block=name, task=block.task, number=number, stem=stem, seed=seed)
        schedule = block.schedule(study.folder, seed) if block.paradigm else None
        presented = schedule and not study.is_replay
        seconds = math.inf if presented else schedule.seconds if schedule else block.seconds or 0
        segment = self.next_segment(visit, seconds, schedule=schedule, take=stem)
        path, model = dataset.source_file(visit, f"{stem}.xdf"), study.models.get(name)
        used = (
            {c for each in ensemble_of(model).base_models for c in each.method.covariates}
            if model
            else set()
        )
        covariates = {key: text for key, text in visit.fields.items() if text and key in used}
        with self._guard() as stop:
            visit.runs.append(run)
            dataset.log(visit)
            self._tell(f"Recording {name} to {path}")
            state, self.run = "stopped", run
            try:
                with ExitStack() as stack:
                    if schedule and presented:
                        self.presenter = Presenter(segment, schedule, run)
                        table = path.with_name(f"{stem}_stimuli.tsv")
                        stack.enter_context(self.presenter.presenting(study, table))
                    verdict = run_stream(
                        segment.opened(),
                        model,
                        detect=block.detect,
                        choose=block.choose,
                        covariates=covariates,
                        record=path,
                        stop=stop,
                        **arguments,
                    )
                run.verdict = describe(verdict) if verdict and not study.blind else ""
                if segment.connection.ended and not study.is_replay:
                    raise SourceLostError(f"{segment.info.name} ended before the block did.")
                whole = segment.complete or segment.connection.ended
                state = self.presenter.state if self.presenter else "done" if whole else "stopped"
            except (InputError, SourceLostError) as error:
                state = "source lost" if isinstance(error, SourceLostError) else "failed"
                run.warnings.append(str(error))
                raise
            finally:
                with dataset.lock:
                    run.state = state
                    visit.skipped.discard(name)
                    self.saving = self._saver.submit(self._save, visit, run)
                    self.run = self.segment = self.presenter = None

    def _save(self, visit: Visit, run: Run) -> None:
        try:
            self.dataset.log(visit)
            self.dataset.save(visit, run)
        except (InputError, OSError) as error:
            text = (
                f"{run.stem} is recorded, but is not in the dataset until the next start. {error}"
            )
            self._tell(text)
            raise InputError(text) from error
        outcome = f"{run.stem}: {run.state}, {run.seconds:.1f} s saved."
        self._tell(" ".join([outcome, *run.warnings, run.verdict]).strip())

    def _disconnect(self) -> None:
        if self._connection:
            self._connection.source.close()
        self._connection = self.segment = None
