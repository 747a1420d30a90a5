"""Takes a participant through the blocks: records each one, and saves it in the background."""

import shutil
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, nullcontext
from typing import Any

from filelock import FileLock, Timeout

from neuroverdict.base.errors import InputError, SourceLostError
from neuroverdict.inference.presentation.wording import describe
from neuroverdict.inference.run import run as run_stream
from neuroverdict.paradigms.schedule import Schedule
from neuroverdict.study.connection import Connection, StreamPart
from neuroverdict.study.dataset import Dataset, Run, Visit
from neuroverdict.study.presenter import Presenter
from neuroverdict.study.protocol import Study, explained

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
        self.part: StreamPart | None = None
        self.presenter: Presenter | None = None
        self.stop = threading.Event()
        """Setting it ends that run in good order."""
        self.failures: list[str] = []
        """Why runs could not be saved."""
        self._connection: Connection | None = None
        self._saver = ThreadPoolExecutor(1, "save")

    def close(self) -> None:
        """Finish saving, and release the source and the folder."""
        self._disconnect()
        self._saver.shutdown()
        self._lock.release()

    def recover(self) -> None:
        """Save the runs that a crash, a kill or a full disk left unsaved."""
        for leftover in self.study.folder.glob(".partial-*/"):
            shutil.rmtree(leftover, ignore_errors=True)
        for visit in list(self.dataset.visits.values()):
            for run in [run for run in visit.runs if not run.saved]:
                run.state = "recovered" if run.state == "recording" else run.state
                self._save(visit, run)

    def run_unattended(self, subject: str, session: str, fields: Mapping[str, str]) -> Visit:
        """Record the blocks that are not done yet or, if all are, each of them again."""
        visit, self.failures = self.dataset.visit(subject, session, fields), []
        if blank := [name for name, text in visit.fields.items() if not text]:
            self._tell(f"Without a --field, these are stored as n/a: {', '.join(blank)}.")
        due = [name for name in self.study.blocks if visit.state(name) != "done"]
        for name in due or self.study.blocks:
            if self.record(visit, name).state == "stopped":
                raise KeyboardInterrupt  # Esc was pressed in the stimulus window.
        self.finish(visit).result()
        if self.failures:
            raise InputError(self.failures[0])
        return visit

    def finish(self, visit: Visit) -> Future[None]:
        """End a visit. Its page is written once more, after any block that is still being saved."""
        visit.finished = True
        return self._saver.submit(self.dataset.report, visit)

    def next_part(
        self, visit: Visit | None, take: str = "", schedule: Schedule | None = None
    ) -> StreamPart:
        """Connect if need be, and return the stream from now on. Fitting has no `take`."""
        if not self._connection or self._connection.ended or self.study.is_replay:
            self._disconnect()
            self._connection = Connection(self.study, visit, take, schedule)
        part = StreamPart(self._connection)
        with self.dataset.lock:
            for name in sorted(visit.bad if visit else ()):
                part.mark(f"electrode/bad/{name}")
            self.part = part
        return part

    def record(self, visit: Visit, name: str, **arguments: Any) -> Run:
        """Record the next run of a block, and begin to save it. `arguments` go to `run`."""
        study, block, run = self.study, self.study.blocks[name], self.dataset.next_run(visit, name)
        path = self.dataset.originals(visit) / f"{run.stem}.xdf"
        schedule = block.schedule(study.folder, run.seed) if block.paradigm else None
        part = self.next_part(visit, run.stem, schedule)
        with self._guard() as self.stop:
            visit.runs.append(run)
            visit.skipped.discard(name)
            state, self.run = "stopped", run
            try:
                self.dataset.log(visit)
                self._tell(f"Recording {name} to {path}")
                arguments |= study.arguments(name, visit.fields)
                with ExitStack() as stack:
                    if schedule and not study.is_replay:
                        self.presenter = Presenter(run, schedule, part, self.stop)
                        stack.enter_context(self.presenter.presenting(study, path))
                    else:
                        part.limit(schedule.seconds if schedule else block.seconds or 0)
                    verdict = run_stream(part.opened(), record=path, stop=self.stop, **arguments)
                run.verdict = describe(verdict) if verdict and not study.blind else ""
                if part.connection.ended and not study.is_replay:
                    raise SourceLostError(f"{part.info.name} ended before the block did.")
                state = "stopped" if self.stop.is_set() else "done"
            except (InputError, SourceLostError) as error:
                state = "source lost" if isinstance(error, SourceLostError) else "failed"
                run.warnings.append(explained(error))
                raise
            finally:
                with self.dataset.lock:
                    run.state = state
                    self.run = self.part = self.presenter = None
                self._saver.submit(self._save, visit, run)
                self.dataset.log(visit)
        return run

    def _save(self, visit: Visit, run: Run) -> None:
        try:
            self.dataset.save(visit, run)
        except Exception as error:  # Whatever is wrong with one recording, the study must go on.
            self.failures.append(
                f"{run.stem} is recorded, but is saved only at the next start. {error}"
            )
            self._tell(self.failures[-1])
        else:
            outcome = f"{run.stem}: {run.state}, {run.seconds:.1f} s saved."
            self._tell(" ".join([outcome, *run.warnings, run.verdict]).strip())

    def _disconnect(self) -> None:
        if self._connection:
            self._connection.source.close()
        self._connection = self.part = None
