"""A block's stimuli, from a process of their own, whose timing the analysis cannot disturb."""

from collections.abc import Iterator
from contextlib import contextmanager
from multiprocessing.connection import Connection
from pathlib import Path
from threading import Event, Thread

from neuroverdict.base.errors import InputError
from neuroverdict.base.processes import child_process, received, send
from neuroverdict.stimuli.schedule import PAUSED, RESUMED, Schedule
from neuroverdict.study.child import present_block
from neuroverdict.study.connection import StreamPart
from neuroverdict.study.protocol import Study
from neuroverdict.study.record import Run


class Presenter:
    """Presents while `part` flows and is not paused, marks it, and ends it with the stimuli."""

    def __init__(self, run: Run, schedule: Schedule, part: StreamPart, stop: Event) -> None:
        self._run, self._schedule, self._part, self._stop = run, schedule, part, stop
        self.remaining = self._schedule.seconds
        self.waiting = False
        """Whether the stimuli are paused, as also after the pause key or a loss of the focus."""
        self._resuming = False
        self._has_ended = False
        """Whether the run has come to its end, which its stop rule may bring before the stimuli."""
        self._error = ""
        self._held, self._begun, self._position = True, False, 0

    @contextmanager
    def presenting(self, study: Study, recording: Path) -> Iterator[None]:
        """Run the process, which logs its stimuli in a table beside the recording."""
        table = recording.with_name(f"{recording.stem}_stimuli.tsv")
        block, seed = study.blocks[self._run.block], self._run.seed
        arguments = block, study.folder, seed, table, study.display, study.windowed
        with child_process(present_block, *arguments) as child:
            listener = Thread(target=self._listen, args=(child,), daemon=True)
            listener.start()
            self._part.on_event = lambda: self._follow(child)
            try:
                yield
                self._has_ended = True
            finally:
                send(child, None)
                listener.join(5)
        if self._error:
            raise InputError(self._error)

    def resume(self) -> None:
        """End a pause that began in the window."""
        self._resuming = self.waiting and not self._held

    def _follow(self, child: Connection) -> None:
        part = self._part
        if self._begun and not self.waiting:
            self.remaining -= (part.position - self._position) / part.info.sfreq
        self._position = part.position
        resuming, self._resuming = self._resuming, False
        if self._held != (part.paused or not part.connection.flowing):
            self._held = not self._held
            send(child, "hold" if self._held else "go")
        elif resuming and self.waiting and not self._held:
            send(child, "resume")

    def _listen(self, child: Connection) -> None:
        completed, error = False, "The presenter crashed. The terminal may say why."
        for kind, *news in received(child):
            if kind == "marker":
                self._part.mark(*news)
                self.waiting = news[0] == PAUSED or (self.waiting and news[0] != RESUMED)
            elif kind == "progress":
                onset = self._schedule.stimuli[news[0] - 1].onset if news[0] else 0.0
                self._begun, self.remaining = True, self._schedule.seconds - onset
            elif kind == "warning":
                self._run.warnings += news
            else:
                completed, error = news
                break
        self._error = error
        if completed:
            self._part.end_acquisition()
        elif not self._has_ended:
            self._stop.set()
