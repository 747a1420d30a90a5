"""The unit of evidence, and why one may be rejected."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from neuroverdict.base.stream import Array, Mask


class Rejection(NamedTuple):
    """Why a segment is no evidence. `str` gives its published wording, such as `flat Cz`."""

    cause: str
    channel: str | None = None

    def __str__(self) -> str:
        return self.cause if self.channel is None else f"{self.cause} {self.channel}"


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
    """Why it is no evidence, in words."""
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
    unfiltered: Array | None = None
    """The segmenter's `unfiltered_rows` at the stream's rate, re-referenced. A bad one is NaN."""
    marker: int = 0
    """The sample of an epoch's marker."""
    with_margins: Array | None = None
    """An epoch's `data` with further signal on each side, where a margin is asked for."""
    _rejection: Rejection | None = field(default=None, repr=False)

    @property
    def rejection(self) -> Rejection | None:
        """The `reason` as a value. Setting it also sets the words."""
        return (self._rejection or Rejection(self.reason)) if self.reason else None

    @rejection.setter
    def rejection(self, value: Rejection | None) -> None:
        self._rejection, self.reason = value, None if value is None else str(value)
