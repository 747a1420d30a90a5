"""The unit of evidence, and the protocol of what cuts it from a stream."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Protocol

from neuroverdict.base.stream import Array, Event, Mask

if TYPE_CHECKING:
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
    bad: Mapping[str, str] = field(default_factory=dict)
    """Each bad channel, with its fault: `flat`, `noisy`, `marked bad` and so on."""
    good: Mask | None = None
    """The rows of `data` that may be used, or None if all may. The others hold a bad channel's own
    signal, and are out of the reference. For a model they are rebuilt instead."""
    rebuilt: tuple[str, ...] = ()
    """The bad channels that were interpolated from the others."""
    obstacle: str | None = None
    """Why a model's bad channels could not be rebuilt, if that is why it is no evidence."""
    eog: Array | None = None
    """An epoch's EOG rows, before ocular correction, where the preprocessing asks for any."""


class Segmenter(Protocol):
    """Cuts a stream into windows or epochs."""

    preprocessor: "Preprocessor"

    @property
    def due(self) -> int:
        """The sample count that completes the next segment, or 0 if none is awaited."""
        ...

    def anticipate(self) -> None:
        """Do what can be done for the awaited segment without its last samples.

        Calling this is optional, and changes no result.
        """
        ...

    def push(self, event: Event) -> list[Segment]:
        """Take the next event, and return the segments that it completes."""
        ...

    def finish(self) -> list[Segment]:
        """Return all that is still owed at the end of the stream."""
        ...
