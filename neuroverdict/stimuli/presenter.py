"""Presenting a schedule in real time, with a marker for each stimulus and each button press."""

import os
import time
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from neuroverdict.acquisition.live.liblsl import load_pylsl, marker_outlet
from neuroverdict.base.errors import import_extra
from neuroverdict.base.output import check_target
from neuroverdict.paradigms.schedule import RESPONSE, Schedule
from neuroverdict.stimuli.log import MarkerLog
from neuroverdict.stimuli.screen import Screen
from neuroverdict.stimuli.sounds import load_sounds

LATE_SECONDS = 0.05
FLIP_LEAD = 0.003
"""A picture is removed this much early, so that the flip catches the refresh that is due."""
LINGER_SECONDS = 0.3
"""liblsl sends from a thread of its own, and drops what is unsent when an outlet closes."""


@dataclass(frozen=True)
class Outcome:
    completed: bool
    counts: Counter[str] = field(default_factory=Counter)
    """The markers that were sent, by label."""
    late: int = 0
    """Stimuli that began over 50 ms late. Their markers carry the true time."""
    unheard: int = 0
    """Markers that were sent while nothing listened."""


@dataclass
class Player:
    screen: Screen
    sounds: Mapping[object, Any]
    log: MarkerLog
    clock: Callable[[], float]
    should_stop: Callable[[], bool]
    sleep: Callable[[float], None] = time.sleep

    def play(self, schedule: Schedule, origin: float, progress: Callable[[int], None]) -> Outcome:
        late, completed = 0, False
        self._fixate()
        for done, stimulus in enumerate(schedule.stimuli, 1):
            shape = stimulus.content if isinstance(stimulus.content, str) else None
            if shape:
                self.screen.draw(shape)
            if not self._wait(origin + stimulus.onset):
                break
            if shape:
                self.screen.flip()
            else:
                self.sounds[stimulus.content].play()
            stamp = self.clock()
            self.log.send(stimulus.label, stamp, stimulus.duration)
            if stamp - origin - stimulus.onset > LATE_SECONDS:
                # Put off the rest, since catching up would bunch the stimuli.
                late, origin = late + 1, stamp - stimulus.onset
            if shape and not self._wait(stamp + stimulus.duration - FLIP_LEAD):
                break
            if shape:
                self._fixate()
            progress(done)
        else:
            completed = self._wait(origin + schedule.seconds)
        return Outcome(completed, self.log.counts, late, self.log.unheard)

    def _fixate(self) -> None:
        self.screen.draw(None)
        self.screen.flip()

    def _wait(self, until: float) -> bool:
        """Take button presses until the time comes. False means stop."""
        while True:
            for press in self.screen.presses():
                if press == "escape":
                    return False
                self.log.send(RESPONSE, self.clock(), 0)
            if self.should_stop():
                return False
            left = until - self.clock()
            if left <= 0:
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
    overwrite: bool = False,
    should_stop: Callable[[], bool] = lambda: False,
    warn: Callable[[str], None] = lambda _: None,
    progress: Callable[[str, int, int], None] = lambda *_: None,
) -> Outcome:
    """Wait for a listener to the LSL stream `name`, present the schedule, and log it in `table`."""
    check_target(table, overwrite)
    os.environ.setdefault("PYGAME_HIDE_SUPPORT_PROMPT", "1")
    pygame = import_extra("pygame", "stimuli")
    clock, total = load_pylsl(local).local_clock, len(schedule.stimuli)
    with ExitStack() as stack:
        stack.callback(pygame.quit)
        sounds = load_sounds(pygame, schedule)
        screen = Screen(pygame, fullscreen, display, warn)
        outlet = marker_outlet(name, local=local)
        while wait and not outlet.have_consumers():
            screen.write(f"{schedule.instruction}\n\nWaiting for the recording. Esc ends.")
            if "escape" in screen.presses() or should_stop():
                return Outcome(completed=False)
            time.sleep(0.05)
        origin = clock()
        log = stack.enter_context(closing(MarkerLog(outlet, table, overwrite, origin)))
        stack.callback(time.sleep, LINGER_SECONDS)
        player = Player(screen, sounds, log, clock, should_stop)
        return player.play(schedule, origin, lambda done: progress("Presenting", done, total))
