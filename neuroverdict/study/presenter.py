"""A block's stimuli, from a process of their own, whose timing the analysis cannot disturb."""

import json
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

import msgspec

from neuroverdict.monitor.process import child_process
from neuroverdict.paradigms.schedule import PAUSED, RESUMED
from neuroverdict.study.connection import Segment
from neuroverdict.study.dataset import Run
from neuroverdict.study.protocol import Study


class Presenter:
    """Presents while `segment` flows and is not paused, marks it, and ends it with the stimuli."""

    def __init__(self, study: Study, run: Run, segment: Segment, stop: threading.Event) -> None:
        self._study, self._run, self._segment, self._stop = study, run, segment, stop
        self._schedule = study.blocks[run.block].schedule(study.folder, run.seed)
        self.remaining = self._schedule.seconds
        self.waiting = False
        """Whether the stimuli are paused, as they are also after the participant's pause key."""
        self.error = ""
        self._held, self._begun, self._position = True, False, 0

    @contextmanager
    def presenting(self, recording: Path) -> Iterator[None]:
        """Run the process, which logs its stimuli in a table beside the recording."""
        study, table = self._study, recording.with_name(f"{recording.stem}_stimuli.tsv")
        block = msgspec.json.encode(study.blocks[self._run.block]).decode()
        screen = {"display": study.display, "fullscreen": not study.windowed}
        arguments = block, str(study.folder), str(self._run.seed), str(table), json.dumps(screen)
        with child_process("neuroverdict.study.child", *arguments) as child:
            assert child.stdin
            commands = child.stdin
            listener = threading.Thread(target=self._listen, args=(child.stdout,), daemon=True)
            listener.start()
            self._segment.on_event = lambda: self._follow(commands)
            try:
                yield
            finally:
                commands.close()
                listener.join(5)

    def _follow(self, commands: IO[bytes]) -> None:
        segment = self._segment
        if self._begun and not self.waiting:
            self.remaining -= (segment.position - self._position) / segment.info.sfreq
        self._position = segment.position
        if self._held != (segment.paused or not segment.flowing):
            self._held = not self._held
            with suppress(OSError):
                commands.write(b"h" if self._held else b"g")

    def _listen(self, lines: IO[bytes]) -> None:
        completed, error = False, "The presenter crashed. The terminal may say why."
        # Libraries may print too.
        for kind, *news in (json.loads(line) for line in lines if line.startswith(b'["')):
            if kind == "marker":
                self._segment.mark(*news)
                self.waiting = news[0] == PAUSED or (self.waiting and news[0] != RESUMED)
            elif kind == "progress":
                onset = self._schedule.stimuli[news[0] - 1].onset if news[0] else 0.0
                self._begun, self.remaining = True, self._schedule.seconds - onset
            elif kind == "warning":
                self._run.warnings += news
            else:
                completed, error = news
                break
        self.error = error
        (self._segment.end_acquisition if completed else self._stop.set)()
