"""What is presented and when. The presenter and the simulator both follow a schedule."""

from dataclasses import dataclass
from typing import Literal, get_args

RESPONSE = "response"
LATE, PAUSED, RESUMED = "stimulate/late", "stimulate/paused", "stimulate/resumed"
"""The presenter's own markers. `LATE` has the timestamp of the stimulus that was late."""
Shape = Literal["square", "circle", "diamond", "left", "up", "right", "down"]
"""The last four are triangles, named for where they point."""
Digit = Literal["1", "2", "3", "4", "5", "6", "7", "8", "9"]
Picture = Shape | Digit
DIGITS: tuple[Digit, ...] = get_args(Digit)


@dataclass(frozen=True)
class Tone:
    """A sine tone. `volume` runs from 0 to 1."""

    hz: float
    seconds: float
    volume: float


@dataclass(frozen=True)
class SoundFile:
    """A sound file, which is cut off after `seconds` if they are given."""

    path: str
    volume: float
    seconds: float | None = None


@dataclass(frozen=True)
class PictureFile:
    """A picture file."""

    path: str


@dataclass(frozen=True)
class Speech:
    """Text for the system's speech synthesiser."""

    text: str
    volume: float


@dataclass(frozen=True)
class Stimulus:
    """One picture or sound, with the `label` of its marker. Times are in seconds."""

    onset: float
    duration: float
    label: str
    content: Picture | PictureFile | Tone | SoundFile | Speech
    target: bool = False
    """Whether the person should press the button."""


@dataclass(frozen=True)
class Schedule:
    """All the stimuli of one presentation, in order."""

    stimuli: tuple[Stimulus, ...]
    seconds: float
    """The whole length, with the quiet before the first stimulus and after the last."""
    instruction: str
    """What the person is told beforehand."""
    passive: bool = False
    """Whether the person neither responds nor watches stimuli, so the window needs no focus."""

    @property
    def sounds(self) -> set[Tone | SoundFile | Speech]:
        """The different sounds among the stimuli."""
        return {s.content for s in self.stimuli if isinstance(s.content, Tone | SoundFile | Speech)}
