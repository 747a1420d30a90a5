"""Takes a participant through the blocks: records each one, and saves it in the background."""

import threading
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from typing import Any

from filelock import FileLock, Timeout

from neuroverdict.api.run import run as run_stream
from neuroverdict.base.errors import InputError, SourceLostError
from neuroverdict.base.interrupts import interruptible
from neuroverdict.stimuli.schedule import Schedule
from neuroverdict.study import entry
from neuroverdict.study.connection import Connection, StreamPart
from neuroverdict.study.corrections import replace_earlier
from neuroverdict.study.dataset import Dataset
from neuroverdict.study.presenter import Presenter
from neuroverdict.study.protocol import Study
from neuroverdict.study.record import Run, Visit
from neuroverdict.study.saver import Saver


class Runner:
    """Holds the study's folder and its connection until it is closed. `tell` takes each news."""

    def __init__(self, study: Study, tell: Callable[[str], object]) -> None:
        self.study, self._tell = study, tell
        self._lock = FileLock(study.folder / ".study.lock", thread_local=False)
        try:
            self._lock.acquire(timeout=0)
        except OSError as error:
            cause = "it is open already" if isinstance(error, Timeout) else error.strerror
            raise InputError(
                f"Cannot run the study in {study.folder}: {cause}. End any other `neuroverdict "
                "study` there, and check that the folder can be written."
            ) from None
        try:
            self.dataset = Dataset(study)
        except InputError:
            self._lock.release()
            raise
        self.saver = Saver(self.dataset, tell)
        self.run: Run | None = None
        """The run that is being recorded."""
        self.part: StreamPart | None = None
        self.presenter: Presenter | None = None
        self.stop = threading.Event()
        """Setting it ends that run in good order."""
        self._connection: Connection | None = None

    @property
    def flowing(self) -> bool:
        """Whether a block that started now would get signal."""
        connection = self._connection
        return self.study.is_replay or bool(connection and connection.flowing)

    def close(self) -> None:
        """Finish saving, and release the source and the folder."""
        self._disconnect()
        self.saver.close()
        self._lock.release()

    def recover(self) -> None:
        """Finish whatever a crash, a kill or a full disk has left undone."""
        self.dataset.recover()
        if self.dataset.record.visits:
            self.saver.catch_up()

    def enter(self, subject: str, session: str, fields: Mapping[str, str]) -> Visit:
        """Begin a visit, or return to an earlier one."""

        def entered() -> Visit:
            visit = entry.enter(self.study, self.dataset.record, subject, session, fields)
            visit.logged = time.time()
            return visit

        return self.saver.correct(entered)

    def run_unattended(self, subject: str, session: str, fields: Mapping[str, str]) -> Visit:
        """Record the blocks that are not done yet or, if all are, each of them again."""
        subject, session = entry.checked_ids(subject, session)
        if (known := entry.namesake(self.dataset.record, subject)) not in (None, subject):
            raise InputError(
                f"{entry.introduce(self.dataset.record, str(known))} If this is the same person, "
                f"give --subject {known}. If not, choose an id that looks less like it."
            )
        visit = self.enter(subject, session, fields)
        values = self.dataset.record.fields_of(visit)
        if blank := [name for name in self.study.fields if not values.get(name)]:
            self._tell(f"Without a --field, these are stored as n/a: {', '.join(blank)}.")
        due = [name for name in self.study.blocks if visit.state(name) != "done"]
        for name in due or self.study.blocks:
            if self.record(visit, name, visit.runs).state == "stopped":
                raise KeyboardInterrupt  # Esc was pressed in the stimulus window.
        self.finish(visit)
        self.saver.wait()
        if self.saver.failures:
            raise InputError(self.saver.failures[0])
        return visit

    def finish(self, visit: Visit) -> None:
        """End a visit. One in which nothing happened leaves no trace."""
        with self.dataset.changing(visit) as record:
            visit.finished = True
            if not (visit.runs or visit.notes or visit.skipped or visit.changes or visit.fields):
                record.visits.remove(visit)
                if not (record.visits_of(visit.subject) or any(record.fields_of(visit).values())):
                    del record.participants[visit.subject]
        self.saver.catch_up()

    def other_device(self, earlier: Sequence[Run]) -> str | None:
        """A sentence on it, if the last of these runs from this source had another device."""
        known = [run.device for run in earlier if run.device and run.source == self.study.source]
        if not (self._connection and known) or known[-1] == self._connection.device:
            return None
        return (
            f"The signal now comes from {self._connection.device}, but the last run was "
            f"recorded from {known[-1]}."
        )

    def next_part(
        self, visit: Visit | None, take: str = "", schedule: Schedule | None = None
    ) -> StreamPart:
        """Connect if need be, and return the stream from now on. Fitting has no `take`."""
        if not self._connection or self._connection.ended or self.study.is_replay:
            self._disconnect()
            with self.dataset.lock:
                subject = visit.subject if visit else ""
                is_control = "control" in self.dataset.record.participants.get(subject, {}).values()
            self._connection = Connection(self.study, subject, is_control, take, schedule)
        part = StreamPart(self._connection)
        with self.dataset.lock:
            for name in sorted(visit.bad if visit else ()):
                part.mark(f"electrode/bad/{name}")
            self.part = part
        return part

    def record(self, visit: Visit, name: str, like: Sequence[Run], **arguments: Any) -> Run:
        """Record the next run of a block, and begin to save it. `arguments` go to `run`.

        It is refused if the device is not that of the last run in `like`.
        """
        study, block, run = self.study, self.study.blocks[name], self.dataset.next_run(visit, name)
        path = self.dataset.original(run)
        schedule = block.schedule(study.folder, run.seed) if block.paradigm else None
        part = self.next_part(visit, run.stem, schedule)
        if other := self.other_device(like):
            raise InputError(f"{other} Connect that one, or confirm this one on the study's page.")
        run.source, run.device = study.source if part.live else "", part.connection.device
        with interruptible() as self.stop:
            state = "stopped"
            try:
                with self.dataset.changing(visit) as record:
                    visit.runs.append(run)
                    self.run = run
                    arguments |= study.arguments(name, record.fields_of(visit))
                path.parent.mkdir(parents=True, exist_ok=True)
                self._tell(f"Recording {name} to {path}")
                with ExitStack() as stack:
                    if schedule and not study.is_replay:
                        self.presenter = Presenter(run, schedule, part, self.stop)
                        stack.enter_context(self.presenter.presenting(study, path))
                    else:
                        part.limit(schedule.seconds if schedule else block.seconds or 0)
                    verdict = run_stream(part.opened(), record=path, stop=self.stop, **arguments)
                run.verdict = verdict.describe() if verdict and not study.blind else ""
                if part.connection.ended and not study.is_replay:
                    raise SourceLostError(f"{part.info.name} ended before the block did.")
                state = "stopped" if self.stop.is_set() else "done"
            except (InputError, SourceLostError) as error:
                state = "source lost" if isinstance(error, SourceLostError) else "failed"
                run.warnings.append(str(error))
                raise
            finally:
                with self.dataset.changing(visit):
                    run.state, run.seconds = state, part.position / part.info.sfreq
                    if state == "done":
                        replace_earlier(visit, run)
                        visit.skipped.discard(name)
                    self.run = self.part = self.presenter = None
                self.saver.catch_up()
        return run

    def _disconnect(self) -> None:
        if self._connection:
            self._connection.source.close()
        self._connection = self.part = None
