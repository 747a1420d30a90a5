"""Presenting a schedule in real time, with a marker for each stimulus and each button press."""

import os
import time
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from neuroverdict.acquisition.live.liblsl import load_pylsl
from neuroverdict.base.errors import import_extra
from neuroverdict.base.output import check_target
from neuroverdict.paradigms.schedule import RESPONSE, Schedule, Stimulus
from neuroverdict.stimuli.link import Link
from neuroverdict.stimuli.log import MarkerLog
from neuroverdict.stimuli.screen import Screen
from neuroverdict.stimuli.sounds import load_sounds
from neuroverdict.stimuli.waiting import Waiting, enter_key

LATE_SECONDS = 0.05
FLIP_LEAD = 0.003
"""A picture is removed this much early, so that the flip catches the refresh that is due."""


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


@dataclass
class Player:
    """Plays a schedule against `clock`, which gives LSL time."""

    screen: Screen
    sounds: Mapping[object, Any]
    log: MarkerLog
    clock: Callable[[], float]
    waiting: Waiting
    sleep: Callable[[float], None] = time.sleep

    def play(self, schedule: Schedule, origin: float, progress: Callable[[int], None]) -> Outcome:
        """Present each stimulus at its onset from `origin`, which pauses and stalls put off."""
        late, completed = 0, False
        self._fixate()
        for done, stimulus in enumerate(schedule.stimuli, 1):
            if (delay := self._approach(stimulus, origin, schedule.stimuli[0].onset)) is None:
                break
            origin += delay
            picture = isinstance(stimulus.content, str)
            if picture:
                self.screen.flip()
            else:
                self.sounds[stimulus.content].play()
            stamp = self.clock()
            self.log.send(stimulus.label, stamp, stimulus.duration)
            if stamp - origin - stimulus.onset > LATE_SECONDS:
                # Put off the rest, since catching up would bunch the stimuli.
                late, origin = late + 1, stamp - stimulus.onset
            if picture and not self._wait(stamp + stimulus.duration - FLIP_LEAD):
                break
            if picture:
                self._fixate()
            progress(done)
        else:
            completed = self._wait(origin + schedule.seconds)
        return Outcome(completed, self.log.counts, late, self.log.unheard)

    def _approach(self, stimulus: Stimulus, origin: float, margin: float) -> float | None:
        """Wait for the onset, and return the seconds that pauses added. None means stop."""
        delay = 0.0
        while True:
            if isinstance(stimulus.content, str):
                self.screen.draw(stimulus.content)
            onset = origin + delay + stimulus.onset
            if not self._wait(onset, self.waiting.is_due):
                return None
            if self.clock() >= onset and not self.waiting.is_due():
                return delay
            paused = self.clock()
            if not self.waiting.pause():
                return None
            self._fixate()
            delay += self.clock() - paused + margin

    def _fixate(self) -> None:
        self.screen.draw(None)
        self.screen.flip()

    def _wait(self, until: float, or_until: Callable[[], bool] = lambda: False) -> bool:
        """Take button presses until the time comes. False means stop."""
        while True:
            for press in self.screen.presses():
                if press == "escape":
                    return False
                if press == "pause":
                    self.waiting.asked = True
                else:
                    self.log.send(RESPONSE, self.clock(), 0)
            if self.waiting.should_stop():
                return False
            left = until - self.clock()
            if left <= 0 or or_until():
                return True
            # A sleep can overshoot by a millisecond or so, hence the last two are spun.
            self.sleep(0.001 if left > 0.002 else 0)


def present(
    schedule: Schedule,
    table: Path,
    *,
    name: str,
    local: bool = False,
    fullscreen: bool = True,
    display: int = 0,
    wait: bool = True,
    attended: bool = False,
    end_run: bool = False,
    overwrite: bool = False,
    should_stop: Callable[[], bool] = lambda: False,
    warn: Callable[[str], None] = lambda _: None,
    tell: Callable[[str], None] = lambda _: None,
    progress: Callable[[str, int, int], None] = lambda *_: None,
) -> Outcome:
    """Present the schedule while the LSL stream `name` is being recorded, and log it in `table`.

    Without `wait` it is presented whether or not anything records. If `attended`, it begins at a
    key. With `end_run`, the runs that record it end when it does.
    """
    check_target(table, overwrite)
    os.environ.setdefault("PYGAME_HIDE_SUPPORT_PROMPT", "1")
    pygame = import_extra("pygame", "stimuli")
    clock, total = load_pylsl(local).local_clock, len(schedule.stimuli)
    with ExitStack() as stack:
        stack.callback(pygame.quit)
        sounds = load_sounds(pygame, schedule)
        screen = Screen(pygame, fullscreen, display, warn)
        link = stack.enter_context(closing(Link(name, local)))
        waiting = Waiting(
            screen, link.state if wait else lambda: "streaming", attended, should_stop, tell
        )
        if attended:
            waiting.enter = enter_key()
        if not waiting.begin(schedule.instruction):
            return Outcome(completed=False)
        origin = clock()
        log = stack.enter_context(closing(MarkerLog(link.markers, table, overwrite, origin)))
        player = Player(screen, sounds, log, clock, waiting)
        outcome = player.play(schedule, origin, lambda done: progress("Presenting", done, total))
        if end_run:
            link.end_runs()
        return outcome
