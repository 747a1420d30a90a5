"""Presenting a schedule in real time, with a marker for each stimulus and each button press.

The markers go to an LSL stream, and into a BIDS events table.
"""

import csv
import io
import statistics
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, Protocol

from neuroverdict.acquisition.live.liblsl import load_pylsl
from neuroverdict.acquisition.tables.table import as_text
from neuroverdict.base.errors import InputError
from neuroverdict.base.output import check_target
from neuroverdict.stimuli.link import Link, State
from neuroverdict.stimuli.schedule import (
    LATE,
    PAUSED,
    RESPONSE,
    RESUMED,
    PictureFile,
    Schedule,
    SoundFile,
)
from neuroverdict.stimuli.screen import Screen
from neuroverdict.stimuli.sounds import load_pygame, load_sounds
from neuroverdict.stimuli.waiting import Waiting, enter_key

LATE_SECONDS = 0.05
_TIMED_FRAMES = 9


class RunLink(Protocol):
    """What records the markers. Neither method may wait."""

    def state(self) -> State:
        """Whether the markers are being recorded now."""

    def send(self, label: str, stamp: float) -> bool | None:
        """Take a marker with its LSL time. False means that nothing listens."""


class MarkerLog:
    """Each row reaches the file at once, so an interrupted run keeps all that it presented."""

    def __init__(self, link: RunLink, path: Path, overwrite: bool, origin: float) -> None:
        self.counts: Counter[str] = Counter()
        self.unheard = 0
        self._link, self._path, self._origin = link, path, origin
        try:
            self._file = path.open("wb" if overwrite else "xb", buffering=0)
        except OSError as error:
            raise self._refusal(error) from error
        self._write("onset", "duration", "trial_type", "lsl_time", "late", "file")

    def send(
        self, label: str, stamp: float, duration: float = 0, late: float = 0, file: str = ""
    ) -> None:
        """Send the marker of a stimulus or a button press. `stamp` is in LSL time.

        A stimulus that began `late` seconds late keeps its label, and a second marker follows it.
        """
        self.unheard += self._link.send(label, stamp) is False
        self.counts[label] += 1
        self._add_row(label, stamp, duration, late, file)
        if late:
            self.remark(LATE, stamp)

    def remark(self, label: str, stamp: float) -> None:
        """Send a marker on the presentation itself, which is not counted."""
        self._link.send(label, stamp)
        self._add_row(label, stamp, 0, 0, "")

    def close(self) -> None:
        """Close the table."""
        self._file.close()

    def _add_row(self, label: str, stamp: float, duration: float, late: float, file: str) -> None:
        onset, delay = f"{stamp - self._origin:.6f}", f"{late:.3f}" if late else "n/a"
        self._write(onset, f"{duration:g}", label, f"{stamp:.6f}", delay, file or "n/a")

    def _write(self, *cells: str) -> None:
        line = io.StringIO()
        csv.writer(line, delimiter="\t", lineterminator="\n").writerow(map(as_text, cells))
        try:
            self._file.write(line.getvalue().encode(errors="replace"))
        except OSError as error:
            self.close()
            raise self._refusal(error) from error

    def _refusal(self, error: OSError) -> InputError:
        return InputError(
            f"Cannot write {self._path}: {error.strerror}. Free space, or choose another --out."
        )


@dataclass(frozen=True)
class Outcome:
    """How a presentation went."""

    completed: bool
    counts: Counter[str] = field(default_factory=Counter)
    """The markers that were sent, by label."""
    late: int = 0
    """Stimuli that began over 50 ms late. Their markers carry the true time."""
    unheard: int = 0
    """Markers that were sent while nothing listened."""
    enough: bool = False
    """Whether a run has said that it has all the epochs that it needs."""


@dataclass
class Player:
    """Plays a schedule against `clock`, which gives LSL time.

    SDL queues a frame and returns at once, unless its queue is full. So the screen is flipped on
    every frame around pictures. Each flip then returns at a refresh, which precedes the picture by
    the same time for all.
    """

    screen: Screen
    sounds: Mapping[object, Any]
    log: MarkerLog
    clock: Callable[[], float]
    waiting: Waiting
    sleep: Callable[[float], None] = time.sleep
    _frames: deque[float] = field(default_factory=lambda: deque([0.0], _TIMED_FRAMES))
    """The seconds that the latest frames took."""

    def play(self, schedule: Schedule, origin: float, progress: Callable[[int], None]) -> Outcome:
        """Present each stimulus at its onset from `origin`, which pauses and stalls put off."""
        late, completed, margin = 0, False, schedule.stimuli[0].onset
        self._fixate()
        for done, stimulus in enumerate(schedule.stimuli, 1):
            content = stimulus.content
            picture = content if isinstance(content, str | PictureFile) else None
            onset = self._approach(
                origin + stimulus.onset, bool(picture), margin, self.waiting.is_due
            )
            if onset is None:
                break
            if picture:
                self.screen.draw(picture)
                self.screen.flip()
            else:
                self.sounds[content].play()
            stamp = self.clock()
            delay = stamp - onset if stamp - onset > LATE_SECONDS else 0.0
            file = Path(content.path).name if isinstance(content, PictureFile | SoundFile) else ""
            self.log.send(stimulus.label, stamp, stimulus.duration, delay, file)
            # A delay puts off the rest too, since catching up would bunch the stimuli.
            late, origin = late + bool(delay), onset + delay - stimulus.onset
            if picture and self._wait(stamp + stimulus.duration, for_flip=True) == "stop":
                break
            if picture:
                self._fixate()
            progress(done)
        else:
            end = self._approach(origin + schedule.seconds, False, 0, self.waiting.is_asked)
            completed = end is not None
        return Outcome(completed, self.log.counts, late, self.log.unheard)

    def _approach(
        self, onset: float, for_flip: bool, margin: float, must_pause: Callable[[], bool]
    ) -> float | None:
        """Wait for `onset`, and return that time. None means stop.

        Each pause puts the onset off by its own length and `margin`.
        """
        while True:
            if (news := self._wait(onset, for_flip, must_pause)) != "pause":
                return onset if news == "due" else None
            self.log.remark(PAUSED, paused := self.clock())
            if not self.waiting.pause():
                return None
            self._fixate()
            self.log.remark(RESUMED, resumed := self.clock())
            onset += resumed - paused + margin

    def _fixate(self) -> None:
        self.screen.draw(None)
        self.screen.flip()

    def _wait(
        self, until: float, for_flip: bool, must_pause: Callable[[], bool] = lambda: False
    ) -> Literal["due", "pause", "stop"]:
        """Take button presses until the time comes or, `for_flip`, until the frame before it."""
        flips = for_flip and self.screen.follows_refresh
        while True:
            frame = statistics.median(self._frames) if flips else 0.0
            for press in self.screen.presses():
                if press == "escape":
                    return "stop"
                if press == "pause":
                    self.waiting.asked = True
                else:
                    # It came at some time during the last frame.
                    self.log.send(RESPONSE, self.clock() - frame / 2)
            if self.waiting.should_stop():
                return "stop"
            if must_pause():
                return "pause"
            # The next flip returns a frame from now, and should be the one nearest to the time.
            left = until - (now := self.clock()) - 1.5 * frame
            if left <= 0:
                return "due"
            # A sleep can overshoot by a millisecond or so, hence the last two are spun. A timed
            # wait on a lock, an event or a queue could overshoot by 15.6 ms on Windows.
            self.sleep(0.001 if left > 0.002 else 0)
            if flips:
                self.screen.flip()
                self._frames.append(self.clock() - now)


def present(
    schedule: Schedule,
    table: Path,
    *,
    name: str = "stimuli",
    link: RunLink | None = None,
    local: bool = False,
    fullscreen: bool = True,
    display: int = 0,
    wait: bool = True,
    attended: bool = False,
    end_run: bool = False,
    overwrite: bool = False,
    should_stop: Callable[[], bool] = lambda: False,
    should_pause: Callable[[], bool] = lambda: False,
    go_on: threading.Event | None = None,
    warn: Callable[[str], None] = lambda _: None,
    tell: Callable[[str], None] = lambda _: None,
    progress: Callable[[str, int, int], None] = lambda *_: None,
) -> Outcome:
    """Present the schedule while the LSL stream `name` is being recorded, and log it in `table`.

    Without `wait` it is presented whether or not anything records. If `attended`, it begins at a
    key, and otherwise `go_on` can stand for the Enter key. It is held for as long as `should_pause`
    is true. With `end_run`, the runs that record it end when it does. A `link` takes the place of
    the LSL stream. `should_stop` and `should_pause` are asked on every frame, and must not wait.
    """
    check_target(table, overwrite)
    pygame = load_pygame()
    clock, total = load_pylsl(local).local_clock, len(schedule.stimuli)
    with ExitStack() as stack:
        stack.callback(pygame.quit)
        sounds = load_sounds(pygame, schedule)
        screen = Screen(pygame, fullscreen, display, warn)
        screen.load(stimulus.content for stimulus in schedule.stimuli)
        link = link or stack.enter_context(closing(Link(name, local)))
        recording: Callable[[], State] = link.state if wait else lambda: "streaming"

        def must_stop() -> bool:
            return should_stop() or link.state() == "enough"

        waiting = Waiting(screen, recording, attended, must_stop, tell, held=should_pause)
        waiting.needs_focus = screen.is_visible and not schedule.passive
        waiting.enter = enter_key() if attended else go_on or waiting.enter
        if not waiting.begin(schedule.instruction):
            return Outcome(completed=False)
        progress("Presenting", 0, total)  # The first call draws, which must delay no stimulus.
        origin = clock()
        log = stack.enter_context(closing(MarkerLog(link, table, overwrite, origin)))
        player = Player(screen, sounds, log, clock, waiting)
        outcome = player.play(schedule, origin, lambda done: progress("Presenting", done, total))
        if end_run and isinstance(link, Link):
            link.end_runs()
        return replace(outcome, enough=link.state() == "enough")
