"""The unit of evidence, and the protocol of what cuts it from a stream."""

from dataclasses import dataclass
from typing import Protocol

from neuroverdict.base.stream import Array, Event
from neuroverdict.streaming.preprocessing import Preprocessor


@dataclass(slots=True)
class Segment:
    """A rolling window or a stimulus-locked epoch. Positions are the stream's sample numbers."""

    data: Array
    """(n_channels, n_times), filtered. Empty for an epoch that could not be cut."""
    start: int
    stop: int
    ready: int
    """How many samples had come when it was complete."""
    label: str = ""
    """An epoch's marker, or the block that a window lies in."""
    first_time: float = 0.0
    """The time of an epoch's first sample from its marker."""
    reason: str | None = None
    """Why it is no evidence."""
    peak: float | None = None
    """The largest EEG amplitude, in volts, where a fixed limit was applied."""
    serial: int = 0
    """A window's number. It rises by one from each window to the next, and by more over a gap."""
    fresh: int = 0
    """How many of a window's last samples the window before it did not hold."""


class Segmenter(Protocol):
    preprocessor: Preprocessor

    def push(self, event: Event) -> list[Segment]:
        """Take the next event, and return the segments that it completes."""
        ...

    def finish(self) -> list[Segment]:
        """Return all that is still owed at the end of the stream."""
        ...
