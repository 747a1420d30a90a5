"""The paradigms: the settings of each, and the schedule that they and a random generator give."""

import random
from dataclasses import replace
from itertools import chain, cycle, islice
from typing import Annotated, Literal

from msgspec import Meta, Struct

from neuroverdict.base.errors import InputError
from neuroverdict.stimuli.schedule import (
    DIGITS,
    Digit,
    Schedule,
    Shape,
    SoundFile,
    Speech,
    Stimulus,
    Tone,
)

Seconds = Annotated[float, Meta(ge=0, le=7200)]
Length = Annotated[float, Meta(ge=0.01, le=10)]
Hertz = Annotated[float, Meta(ge=20, le=20_000)]
Share = Annotated[float, Meta(ge=0, le=1)]
Trials = Annotated[int, Meta(ge=1, le=100_000)]
Count = Annotated[int, Meta(ge=0, le=100)]
Blocks = Annotated[int, Meta(ge=1, le=100)]
Text = Annotated[str, Meta(max_length=1000, pattern=r"^[^\x00]*$")]
Run = Annotated[int, Meta(ge=3, le=50)]
PREDICTIVE: tuple[Shape, ...] = ("left", "up", "right")


class Paradigm(Struct, frozen=True, kw_only=True):
    """The settings of a paradigm. Times are in seconds, and intervals run from onset to onset."""

    margin: Seconds = 2.0
    """The quiet at each end, which gives the first and the last epoch their samples."""
    instruction: Text = ""

    def schedule(self, rng: random.Random) -> Schedule:
        """The stimuli in order. The same state of `rng` gives the same schedule."""
        raise NotImplementedError


class Train(Paradigm, frozen=True, kw_only=True):
    """Standards, with rare stimuli scattered among them."""

    interval: Length = 1.0
    jitter: Seconds = 0.1
    duration: Length = 0.1
    spacing: Count = 2

    def arrange(
        self, rng: random.Random, standards: list[Stimulus], rare: list[Stimulus]
    ) -> Schedule:
        """Shuffle the stimuli, so that at least `spacing` standards precede each rare one."""
        _check_fit(max(s.duration for s in (*standards, *rare)), self.interval - self.jitter)
        unused = iter(standards)
        runs = [[*islice(unused, self.spacing), s] for s in rare] + [[s] for s in unused]
        rng.shuffle(runs)
        stimuli, onset = [], self.margin
        for stimulus in chain(*runs):
            stimuli.append(replace(stimulus, onset=onset))
            onset += self.interval + rng.uniform(-self.jitter, self.jitter)
        return Schedule(tuple(stimuli), onset + self.margin, self.instruction)


class _Shares(Train, frozen=True, kw_only=True):
    """A train in which each rare stimulus has a share of the trials."""

    trials: Trials = 300

    def _scatter(
        self, rng: random.Random, standard: Stimulus, rare: dict[Stimulus, float]
    ) -> Schedule:
        odd = [s for s, share in rare.items() for _ in range(round(share * self.trials))]
        if len({s.content for s in (standard, *odd)}) < len({standard, *odd}):
            raise InputError(
                "Two kinds of stimulus are alike, and must differ. "
                "Give each its own pitch, length or shape."
            )
        if self.trials < len(odd) * (1 + self.spacing):
            raise InputError(
                f"{self.trials} trials cannot hold {len(odd)} rare stimuli with {self.spacing} "
                "standards before each. Lower the rare stimuli's shares, or spacing."
            )
        return self.arrange(rng, [standard] * (self.trials - len(odd)), odd)


class _Oddball(_Shares, frozen=True, kw_only=True):
    target_share: Share = 0.1
    distractor_share: Share = 0.1

    def _oddball(self, rng: random.Random, sense: str, *contents: Shape | Tone) -> Schedule:
        standard, target, distractor = (
            Stimulus(0, self.duration, f"{sense}/{role}", content, role == "target")
            for role, content in zip(("standard", "target", "distractor"), contents, strict=True)
        )
        rare = {target: self.target_share, distractor: self.distractor_share}
        return self._scatter(rng, standard, rare)


class AuditoryOddball(_Oddball, frozen=True, kw_only=True):
    """Standard tones, with rare high targets and rare low distractors."""

    instruction: Text = "Press the space bar at each high tone."
    standard_hz: Hertz = 1000.0
    target_hz: Hertz = 1500.0
    distractor_hz: Hertz = 500.0
    volume: Share = 0.3

    def schedule(self, rng: random.Random) -> Schedule:
        pitches = (self.standard_hz, self.target_hz, self.distractor_hz)
        tones = (Tone(hz, self.duration, self.volume) for hz in pitches)
        return self._oddball(rng, "auditory", *tones)


class VisualOddball(_Oddball, frozen=True, kw_only=True):
    """Standard shapes, with rare targets and rare distractors."""

    instruction: Text = "Press the space bar at each circle."
    standard_shape: Shape = "square"
    target_shape: Shape = "circle"
    distractor_shape: Shape = "up"

    def schedule(self, rng: random.Random) -> Schedule:
        shapes = (self.standard_shape, self.target_shape, self.distractor_shape)
        return self._oddball(rng, "visual", *shapes)


class Mismatch(_Shares, frozen=True, kw_only=True):
    """Tones to be ignored, of which a few are longer or higher."""

    instruction: Text = "Look at the cross, and ignore the tones."
    trials: Trials = 1200
    interval: Length = 0.5
    jitter: Seconds = 0.0
    duration_share: Share = 0.05
    pitch_share: Share = 0.05
    standard_hz: Hertz = 1000.0
    deviant_hz: Hertz = 1500.0
    deviant_duration: Length = 0.25
    volume: Share = 0.3

    def schedule(self, rng: random.Random) -> Schedule:
        def tone(role: str, hz: float, seconds: float) -> Stimulus:
            return Stimulus(0, seconds, f"mmn/{role}", Tone(hz, seconds, self.volume))

        rare = {
            tone("duration", self.standard_hz, self.deviant_duration): self.duration_share,
            tone("pitch", self.deviant_hz, self.duration): self.pitch_share,
        }
        standard = tone("standard", self.standard_hz, self.duration)
        return replace(self._scatter(rng, standard, rare), passive=True)


class Triangles(Paradigm, frozen=True, kw_only=True):
    """Runs of standards that each end in a target. Left, up, right announces the target."""

    instruction: Text = "Press the space bar at each triangle that points down."
    blocks: Blocks = 10
    predicted: Count = 6
    unpredicted: Count = 6
    shortest: Run = 3
    longest: Run = 8
    interval: Length = 1.0
    duration: Length = 0.15
    pause: Seconds = 10.0

    def schedule(self, rng: random.Random) -> Schedule:
        _check_fit(self.duration, self.interval)
        if self.shortest > self.longest:
            raise InputError(
                f"shortest is {self.shortest}. Keep it within longest, {self.longest}."
            )
        if not self.predicted + self.unpredicted:
            raise InputError("predicted and unpredicted are both 0. A block needs a target.")
        stimuli, onset = [], self.margin
        for block in range(self.blocks):
            onset += self.pause if block else 0
            runs = [
                _triangle_run(rng, length, predicted)
                for predicted, count in ((True, self.predicted), (False, self.unpredicted))
                for length in islice(cycle(range(self.shortest, self.longest + 1)), count)
            ]
            rng.shuffle(runs)
            for role, shape in (triangle for run in runs for triangle in run):
                label = f"triangle/{role}"
                stimuli.append(Stimulus(onset, self.duration, label, shape, shape == "down"))
                onset += self.interval
        return Schedule(tuple(stimuli), onset + self.margin, self.instruction)


class Digits(Paradigm, frozen=True, kw_only=True):
    """The digits 1 to 9, of which the person has chosen one in secret. Each is its own marker.

    A round shows every digit once, in random order, so that all candidates have the same number
    of epochs whenever the run stops. No digit follows itself, since a target that comes again at
    once evokes a smaller P300.
    """

    instruction: Text = (
        "Choose a digit from 1 to 9, and keep it secret. Count silently how often it appears."
    )
    rounds: Annotated[int, Meta(ge=1, le=10_000)] = 30
    interval: Length = 1.0
    jitter: Seconds = 0.1
    duration: Length = 0.3

    def schedule(self, rng: random.Random) -> Schedule:
        _check_fit(self.duration, self.interval - self.jitter)
        order: list[Digit] = []
        while len(order) < self.rounds * len(DIGITS):
            shuffled = rng.sample(DIGITS, len(DIGITS))
            if shuffled[0] not in order[-1:]:
                order += shuffled
        stimuli, onset = [], self.margin
        for digit in order:
            stimuli.append(Stimulus(onset, self.duration, digit, digit))
            onset += self.interval + rng.uniform(-self.jitter, self.jitter)
        return Schedule(tuple(stimuli), onset + self.margin, self.instruction)


class Rest(Paradigm, frozen=True, kw_only=True):
    """Blocks with the eyes open and closed in turn, each announced by a sound."""

    instruction: Text = "Sit still. Open or close your eyes at each cue."
    blocks: Blocks = 4
    block_seconds: Annotated[float, Meta(ge=0.1, le=7200)] = 300.0
    first: Literal["open", "closed"] = "open"
    cue: Literal["tone", "speech"] = "tone"
    open_hz: Hertz = 880.0
    closed_hz: Hertz = 440.0
    open_text: Text = "Open your eyes"
    closed_text: Text = "Close your eyes"
    open_sound: Text = ""
    closed_sound: Text = ""
    volume: Share = 0.3

    def schedule(self, rng: random.Random) -> Schedule:
        cues = [
            ("eyes/open", self._cue(self.open_sound, self.open_text, self.open_hz)),
            ("eyes/closed", self._cue(self.closed_sound, self.closed_text, self.closed_hz)),
        ]
        turns = islice(cycle(cues if self.first == "open" else cues[::-1]), self.blocks)
        stimuli = [
            Stimulus(self.margin + block * self.block_seconds, self.block_seconds, *cue)
            for block, cue in enumerate(turns)
        ]
        end = self.margin + self.blocks * self.block_seconds
        if self.margin and stimuli[-1].label == "eyes/closed":
            # Someone whose eyes are closed cannot see that it is over.
            stimuli.append(Stimulus(end, self.margin, *cues[0]))
        return Schedule(tuple(stimuli), end + self.margin, self.instruction, passive=True)

    def _cue(self, sound: str, text: str, hz: float) -> SoundFile | Speech | Tone:
        if sound:
            return SoundFile(sound, self.volume)
        return Speech(text, self.volume) if self.cue == "speech" else Tone(hz, 0.5, self.volume)


PARADIGMS: dict[str, type[Paradigm]] = {
    "auditory-oddball": AuditoryOddball,
    "visual-oddball": VisualOddball,
    "mmn": Mismatch,
    "triangles": Triangles,
    "rest": Rest,
    "digits": Digits,
}


def _check_fit(duration: float, interval: float) -> None:
    if duration >= interval:
        raise InputError(
            f"A stimulus lasts {duration:g} s, but the next can start after {interval:g} s. "
            "Shorten its duration, or raise interval."
        )


def _triangle_run(rng: random.Random, length: int, predicted: bool) -> list[tuple[str, Shape]]:
    """`length` standards and their target. Random standards never spell the announcement."""
    shapes: list[Shape] = []
    for _ in range(length - len(PREDICTIVE) * predicted):
        shapes.append(rng.choice([s for s in PREDICTIVE if (*shapes[-2:], s) != PREDICTIVE]))
    run: list[tuple[str, Shape]] = [("standard", shape) for shape in shapes]
    if predicted:
        return [*run, *((shape, shape) for shape in PREDICTIVE), ("predicted", "down")]
    return [*run, ("random", "down")]
