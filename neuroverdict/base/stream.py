"""What a source describes and what it yields.

Samples are numbered from 0 in the order of delivery. A gap takes no numbers.
"""

import re
from collections.abc import Container
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from neuroverdict.base.errors import InputError
from neuroverdict.base.limits import MAX_CHANNELS, MAX_SFREQ
from neuroverdict.base.notices import Notice

Array = NDArray[np.floating[Any]]
Complex = NDArray[np.complexfloating[Any, Any]]
Ints = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]
Kind = Literal["eeg", "mag", "grad", "eog", "ecg", "emg", "ref_meg", "stim", "misc"]
BRAIN_KINDS: tuple[Kind, ...] = ("eeg", "mag", "grad")
_NO_STIMULUS = re.compile(
    r"bad([^a-z]|$)|(edge|boundary|new segment|comment|sync ?status|sync on|time 0)([^a-z]|$)"
    r"|(.*[^a-z])?(responses?|resp|rt|button|(key|button)?press)([^a-z]|$)",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Channel:
    """One row of a chunk."""

    name: str
    """The canonical spelling, unique in its stream."""
    original: str
    kind: Kind
    unit: str
    """The SI unit of the delivered values: `V`, `T`, `T/m`, or empty."""
    position: tuple[float, float] | None = None
    """Seen from above, x to the right and y to the nose. The ring through Fpz and T7 is at 1."""
    bad: bool = False
    """Whether the file, its sidecar or the user marks the channel as bad throughout."""
    loc: tuple[float, ...] | None = None
    """The source's own 3D geometry, as the 12 numbers of MNE's `loc`, where it has any."""
    coil_type: int | None = None
    """MNE's code for the coil of a MEG sensor."""


@dataclass(frozen=True)
class StreamInfo:
    """All that is known of a stream before its first sample."""

    name: str
    sfreq: float
    channels: tuple[Channel, ...]
    n_samples: int | None = None
    """None for a stream without a known end."""
    device: str | None = None
    """The name of a device profile."""
    reference: str | None = None
    """`linked ears`, `single ear`, `average`, `CMS` or an electrode, where known."""
    saturation: float | None = None
    """The magnitude, in SI units, at which the brain channels rail."""
    epoch_span: tuple[float, float] | None = None
    """For a file of epochs: the times of each segment's first and last sample from its marker."""
    simulated: bool = False
    warnings: tuple[str, ...] = ()
    start_time: datetime | None = None
    """When the recording began, where known."""
    filters: str | None = None
    """The filters that the header says were applied, such as `0.5-70 Hz, notch 50 Hz`."""
    highpass: float | None = None
    """The cut-offs in `filters`, in hertz, where the header states them."""
    lowpass: float | None = None
    notch: float | None = None
    line_freq: float | None = None
    """The mains frequency, where the source states it."""
    dev_head_t: tuple[float, ...] | None = None
    """MEG's head position: the 16 numbers of MNE's device-to-head transform, row by row."""
    delay: float | None = None
    """The seconds by which the sender says that its timestamps lag the signal. Not applied."""
    same_setup: bool = False
    """Whether the user vouches that this is the set-up that a model was trained on."""
    triggers_resampled: bool = False
    """Whether the sender has distorted its trigger channels, so that they must not be read."""

    def __post_init__(self) -> None:
        # A file's name may hold bytes that are no text, which no message could carry.
        name, *warnings = (t.encode(errors="replace").decode() for t in (self.name, *self.warnings))
        object.__setattr__(self, "name", name)
        object.__setattr__(self, "warnings", tuple(warnings))
        if not 0 < self.sfreq <= MAX_SFREQ:
            raise InputError(
                f"{self.name} has a rate of {self.sfreq:g} Hz. A signal needs a regular rate of at "
                f"most {MAX_SFREQ:g} Hz: check the header or the option `sfreq`, or resample it."
            )
        if not 0 < len(self.channels) <= MAX_CHANNELS:
            raise InputError(
                f"{self.name} has {len(self.channels)} channels. A signal needs between 1 and "
                f"{MAX_CHANNELS}: check the header or the option `channels`, or export fewer."
            )

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(channel.name for channel in self.channels)


@dataclass(frozen=True, slots=True)
class Chunk:
    """The next samples. The source does not touch `data` again, and readers do not change it."""

    data: Array
    """float64, (n_channels, n_times), in SI units. Trigger channels hold their integer codes."""
    arrived: float | None = None
    """`time.perf_counter()` when a live or paced source had these samples in hand."""
    stamps: Array | None = None
    """A live source's timestamp of each sample, in seconds on the sender's clock."""
    offset: float | None = None
    """What to add to `stamps` to get `time.perf_counter()`, once it has been measured."""

    def part(self, start: int, stop: int) -> "Chunk":
        """The samples from `start` up to `stop`, with their timestamps."""
        stamps = None if self.stamps is None else self.stamps[start:stop]
        return Chunk(self.data[:, start:stop], self.arrived, stamps, self.offset)


@dataclass(frozen=True, slots=True)
class Marker:
    """An event. Files yield it before the chunk that holds its sample; live ones may come late."""

    sample: int
    label: str
    duration: int = 0
    """How many samples it lasts. As in MNE, a label that starts with `bad` marks a bad span."""
    aliases: tuple[str, ...] = ()
    """Other names for the same event, such as its code in a BIDS table."""

    def name_among(self, wanted: Container[str]) -> str:
        """The longest, and so most specific, of its names that is wanted, or else its label."""
        names = (name for name in (self.label, *self.aliases) if name in wanted)
        return max(names, key=len, default=self.label)


def electrode_mark(label: str) -> tuple[str, bool] | None:
    """The channel that an operator's marker names, and whether it is bad from then on."""
    match label.split("/", 2):
        case ["electrode", "bad" | "good" as state, name]:
            return name, state == "bad"
    return None


def is_remark(label: str) -> bool:
    """Whether a marker is the presenter's or the operator's remark on the run, and so no event."""
    return label.startswith(("stimulate/", "note/")) or electrode_mark(label) is not None


def is_stimulus(label: str) -> bool:
    """False for remarks, and the usual names of button presses, bad spans and recorders' notes."""
    return not (is_remark(label) or _NO_STIMULUS.match(label))


@dataclass(frozen=True, slots=True)
class Gap:
    """The next chunk does not continue the last one."""

    reason: str
    """One of a few fixed phrases, as gaps are counted by reason."""
    lost: int = 0
    """How many samples are missing, where that can be told."""


Event = Chunk | Marker | Gap | Notice
