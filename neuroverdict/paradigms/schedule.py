"""What is presented and when. The presenter and the simulator both follow a schedule."""

from dataclasses import dataclass
from typing import Literal, get_args

RESPONSE = "response"
Shape = Literal["square", "circle", "diamond", "left", "up", "right", "down"]
"""The last four are triangles, named for where they point."""
Digit = Literal["1", "2", "3", "4", "5", "6", "7", "8", "9"]
Picture = Shape | Digit
DIGITS: tuple[Digit, ...] = get_args(Digit)


@dataclass(frozen=True)
class Tone:
    hz: float
    seconds: float
    volume: float


@dataclass(frozen=True)
class SoundFile:
    """A sound file."""

    path: str
    volume: float


@dataclass(frozen=True)
class Speech:
    text: str
    volume: float


@dataclass(frozen=True)
class Stimulus:
    onset: float
    duration: float
    label: str
    content: Picture | Tone | SoundFile | Speech
    target: bool = False
    """Whether the person should press the button."""


@dataclass(frozen=True)
class Schedule:
    stimuli: tuple[Stimulus, ...]
    seconds: float
    """The whole length, with the quiet before the first stimulus and after the last."""
    instruction: str
    """What the person is told beforehand."""
