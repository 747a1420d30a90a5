"""What happens during a simulated recording: stimuli and button presses."""

import random
from collections.abc import Iterator, Sequence
from itertools import count

from neuroverdict.acquisition.simulator.evoked import RESPONSES
from neuroverdict.base.stream import Marker
from neuroverdict.stimuli.paradigms import Paradigm
from neuroverdict.stimuli.schedule import DIGITS, RESPONSE, Schedule

TRIGGER_CODES = {
    label: code for code, label in enumerate((*RESPONSES, "eyes/open", "eyes/closed", RESPONSE), 1)
} | {digit: int(digit) for digit in DIGITS}
MISSED_SHARE = 0.04


class FixedSchedule(Paradigm, frozen=True, kw_only=True):
    """A sequence that has been drawn already, as a study does for each run."""

    fixed: Schedule

    def schedule(self, rng: random.Random) -> Schedule:
        return self.fixed


def schedules(tasks: Sequence[Paradigm], seed: int, turn: int = 0) -> list[Schedule]:
    """The order of stimuli in each task, which is new on each `turn` through the tasks."""
    rng = random.Random(f"{seed} {turn}")
    return [task.schedule(rng) for task in tasks]


def markers(tasks: Sequence[Paradigm], seed: int, sfreq: float) -> Iterator[Marker]:
    """Yield the markers in order, going through the tasks again and again."""
    rng = random.Random(f"{seed} presses")
    pace = rng.gauss(0.42, 0.04)
    start = 0.0
    if not tasks:
        return
    for turn in count():
        for schedule in schedules(tasks, seed, turn):
            found = []
            for stimulus in schedule.stimuli:
                found.append(Marker(round((start + stimulus.onset) * sfreq), stimulus.label))
                if stimulus.target and rng.random() >= MISSED_SHARE:
                    delay = pace * rng.lognormvariate(0, 0.15)
                    delay -= 0.1 * (stimulus.label == "triangle/predicted")
                    pressed = start + stimulus.onset + min(max(delay, 0.18), 0.8)
                    found.append(Marker(round(pressed * sfreq), RESPONSE))
            yield from sorted(found, key=lambda marker: marker.sample)
            start += schedule.seconds
