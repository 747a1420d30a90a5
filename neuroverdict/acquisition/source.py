"""The protocol that every source follows, and the options that open one."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Protocol

from msgspec import Meta

from neuroverdict.base.limits import MAX_SFREQ
from neuroverdict.base.stream import Event, Kind, StreamInfo

_Positive = Annotated[float, Meta(gt=0, le=1e9)]
_Code = Annotated[int, Meta(ge=0, le=2**32 - 1)]
_Offset = Annotated[float, Meta(ge=-60, le=60, description="in seconds, so 80 ms is 0.08")]


class Source(Protocol):
    """Describes its channels and rate, then yields chunks, markers and gaps.

    A source needs only `info`, `events` and `close`. The other members are optional, and a class
    that inherits from this one gets their defaults.
    """

    info: StreamInfo
    """The channels and the rate, which are known before the first sample."""
    live: bool = False
    """Whether the samples come at a device's own pace."""
    markers_decoded: bool = False
    """Whether its trigger channels have already been turned into markers."""
    time_of_day: float | None = None
    """Seconds from midnight to the first sample, for event logs that give clock times."""
    stored_factor: float | None = None
    """From the stored brain signal to SI units, for advice on a wrong unit."""

    def events(self) -> Iterator[Event]:
        """Yield the stream, once. A live source is already listening when it has been opened."""
        ...

    def close(self) -> None:
        """Release files, sockets and threads. Safe to call twice."""
        ...

    def wake_after(self, n_samples: int) -> None:
        """Learn that the next output needs only this many more samples, so hold none back."""
        return

    def end_acquisition(self) -> bool:
        """Take no new samples. True promises that `events` yields what has arrived, and ends."""
        return False


@dataclass(frozen=True, kw_only=True)
class SourceOptions:
    """What a source cannot say about itself, and how to read it.

    Each field is also a command-line option, such as `--marker-offset`. An option that the source
    has no use for raises `InputError` when the source is opened.

    Examples
    --------
    >>> options = SourceOptions(sfreq=250, channels=("Fz", "Cz", "Pz"), bad=("Cz",))
    """

    device: str | None = None
    """A device profile, which supplies whatever the source leaves unsaid."""
    sfreq: Annotated[float, Meta(gt=0, le=MAX_SFREQ)] | None = None
    """The rate in hertz, for a source that states none."""
    channels: tuple[str, ...] | None = None
    """Names for the source's channels, in order."""
    unit: str | None = None
    """The unit of the stored brain signal. It overrides a header."""
    markers: str | None = None
    """`lsl:NAME`, a marker stream."""
    events: Path | None = None
    """A table of further markers."""
    marker_offset: _Offset = 0.0
    """Seconds added to every marker: the delay from the marker to the stimulus."""
    trigger_mask: _Code | None = None
    """The trigger bits that count, such as 0xFF."""
    trigger_idle: _Code | None = None
    """The trigger code at rest. By default it is found from the signal."""
    params: Mapping[str, str] = field(default_factory=dict)
    """Parameters of one kind of source, such as a BrainFlow board's `serial_port`."""
    local: bool = False
    """Confine LSL discovery to this machine."""
    timeout: Annotated[float, Meta(ge=0)] = 30.0
    """Seconds to wait for a live source to appear, or to return."""
    duration: _Positive | None = None
    """End after this many seconds of signal."""
    chunk: Annotated[int, Meta(ge=1, le=10**9)] | None = None
    """Samples a chunk, for a replay."""
    speed: _Positive | None = None
    """The pace of a replay, where 1 is real time. None is as fast as it can be read."""
    bad: tuple[str, ...] = ()
    """Channels that are bad throughout."""
    types: Mapping[str, Kind] = field(default_factory=dict)
    """Kinds that overrule those found, by channel name, such as `{"EXG1": "eog"}`."""
    same_setup: bool = False
    """Vouch that this is the set-up that the model was trained on, although it differs on paper."""


Options = SourceOptions | Mapping[str, Any] | None
"""How a public function takes them."""
