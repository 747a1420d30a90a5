"""What every file becomes: a source that reads its samples block by block."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import datetime
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from neuroverdict.acquisition.channels import describe_channels
from neuroverdict.acquisition.channels.profiles import PROFILES, stream_info
from neuroverdict.acquisition.channels.units import parse_unit
from neuroverdict.acquisition.live.items import to_si
from neuroverdict.acquisition.markers.codes import code_label
from neuroverdict.acquisition.source import Source, SourceOptions
from neuroverdict.base.errors import InputError
from neuroverdict.base.notices import Notice
from neuroverdict.base.stream import (
    BRAIN_KINDS,
    Array,
    Channel,
    Chunk,
    Event,
    Gap,
    Marker,
    StreamInfo,
)

NEXT_EPOCH = "next epoch"
_BLOCK_VALUES, _BLOCK_SECONDS = 2**19, 16
"""A file is read in blocks of at most so many values or seconds."""
DECODED = "triggers are annotated"
"""In a description, this says that the trigger channels hold no event that is not a marker."""
_PROBED = 1024
_LONGEST_QUOTE = 600


@dataclass(kw_only=True)
class Contents:
    """What a reader found in a file, before the user's options are applied."""

    name: str
    sfreq: float
    labels: Sequence[str]
    n_samples: int
    read: Callable[[int, int], Array]
    """Gives the stored values from one sample up to another, as (n_channels, n_times)."""
    kinds: Sequence[str | None] | None = None
    units: Sequence[str | None] | None = None
    in_si: bool = False
    """Whether `read` has already converted from `units`."""
    locs: Array | None = None
    """(n_channels, 12), as MNE's `loc`. The first three numbers are the position."""
    coil_types: Sequence[int] | None = None
    bad: set[int] = field(default_factory=set)
    """The rows that are marked as bad."""
    electrodes: set[int] = field(default_factory=set)
    """The rows that a sidecar lists as EEG."""
    markers: Sequence[Marker | Notice] = ()
    gaps: Mapping[int, Gap] = field(default_factory=dict)
    """By the sample that follows each."""
    start_time: datetime | None = None
    time_of_day: float | None = None
    """Seconds from midnight to the first sample, which even a file without a date may give."""
    filters: dict[str, Any] = field(default_factory=dict)
    """The fields of `StreamInfo` that `describe_filters` gives."""
    line_freq: float | None = None
    dev_head_t: tuple[float, ...] | None = None
    description: str = ""
    """Free text, which may say `simulated` and `device=NAME`. It is never shown."""
    device: str | None = None
    reference: str | None = None
    saturation: float | None = None
    epoch_span: tuple[float, float] | None = None
    warnings: list[str] = field(default_factory=list)

    def set_start(self, time: datetime) -> None:
        """Note when the first sample was taken."""
        midnight = time.replace(hour=0, minute=0, second=0, microsecond=0)
        self.start_time, self.time_of_day = time, (time - midnight).total_seconds()

    def set_epochs(self, epochs: Iterable[tuple[int, int, int, str]]) -> None:
        """Part and mark the epochs, each given as its first sample, time zero, end and label."""
        epochs = list(epochs)
        self.gaps = {**self.gaps, **{first: Gap(NEXT_EPOCH) for first, *_ in epochs}}
        held = [(zero, label) for first, zero, end, label in epochs if first <= zero < end]
        self.markers = [Marker(zero, label or "epoch") for zero, label in held]
        if lacking := len(epochs) - len(held):
            self.warnings.append(f"{lacking} epochs of {self.name} lack time zero, and so markers.")
        if not all(label for _, label in held):
            self.warnings.append(f"{self.name} has epochs without a label. They are named 'epoch'.")
        spans = {(first - zero, end - 1 - zero) for first, zero, end, _ in epochs}
        if len(spans) == 1 and held:
            before, after = spans.pop()
            self.epoch_span = before / self.sfreq, after / self.sfreq

    def set_equal_epochs(self, labels: Sequence[str], zero: int) -> None:
        """As `set_epochs`, for epochs of one length that lie end to end."""
        length = self.n_samples // len(labels)
        starts = zip(range(0, self.n_samples, length), labels, strict=False)
        self.set_epochs((at, at + zero, at + length, label) for at, label in starts)

    def silence_triggers(self) -> None:
        """For files whose trigger channels hold no event that is not among the markers."""
        self.kinds = ["misc" if kind == "stim" else kind for kind in self.kinds or ()]

    def segments(self) -> list[tuple[int, int]]:
        """The first sample and the end of each stretch without a gap."""
        breaks = sorted(sample for sample in self.gaps if 0 < sample < self.n_samples)
        return list(pairwise([0, *breaks, self.n_samples]))

    def probe(self) -> Array:
        """Stored values from the start, the middle and the end, by which to judge the channels."""
        parts = []
        for at in range(0, self.n_samples, max(_PROBED, (self.n_samples - _PROBED) // 2))[:3]:
            end = next(last for _, last in self.segments() if last > at)
            with _reading(self, at):
                parts.append(self.read(at, min(at + _PROBED, end)))
        return np.concatenate(parts, axis=1)


@contextmanager
def _reading(contents: Contents, start: int) -> Iterator[None]:
    try:
        with np.errstate(invalid="ignore", over="ignore"):
            yield
    except Exception as error:  # Readers raise all kinds of error on damaged files.
        raise InputError(
            f"{contents.name} cannot be read beyond {start / contents.sfreq:.1f} s "
            f"({first_sentence(error)}). It is damaged or cut short: copy or export it again."
        ) from error


class Description(NamedTuple):
    """A stream as the user's options make it of a reader's `Contents`."""

    info: StreamInfo
    factors: Array
    """For each channel, from the values that are read to SI units."""
    stored_factor: float | None
    """As in `Source`."""


def describe(found: Contents, options: SourceOptions) -> Description:
    """Apply the options. Contents without samples describe a stream whose end is not known."""
    named = re.search(rf"\bdevice=({'|'.join(PROFILES)})\b", found.description)
    device = options.device or (named.group(1) if named else found.device)
    options = replace(options, device=device)
    try:
        channels, factors, warnings = describe_channels(
            found.labels,
            options=options,
            kinds=found.kinds,
            units=found.units,
            positions=None if found.locs is None else found.locs[:, :3],
            electrodes=found.electrodes,
            probe=found.probe if found.n_samples else None,
        )
    except InputError as error:
        raise InputError(f"{found.name}: {error}") from None
    brain = [f for f, c in zip(factors, channels, strict=True) if c.kind in BRAIN_KINDS]
    if found.in_si:
        # A channel without a unit was not converted, and is taken as it is.
        applied = [parse_unit(unit) for unit in found.units or ()]
        factors /= [unit[1] if unit else f for unit, f in zip(applied, factors, strict=True)]
    if found.filters.get("lowpass", 0) >= found.sfreq / 2:
        del found.filters["lowpass"]  # It cannot show in the signal.
    info = stream_info(
        found.name,
        found.sfreq,
        [_completed(channel, row, found) for row, channel in enumerate(channels)],
        options,
        n_samples=found.n_samples or None,
        reference=found.reference,
        saturation=found.saturation,
        epoch_span=found.epoch_span,
        start_time=found.start_time,
        **found.filters,
        line_freq=found.line_freq,
        dev_head_t=found.dev_head_t,
        simulated=bool(re.search(r"\bsimulated\b", found.description, re.IGNORECASE)),
        warnings=(*found.warnings, *warnings),
    )
    return Description(info, factors, float(brain[0]) if brain else None)


class Recording(Source):
    """A file as a source. It keeps no file open between blocks."""

    def __init__(self, contents: Contents, options: SourceOptions) -> None:
        self._contents = found = contents
        self.time_of_day = found.time_of_day
        self.markers_decoded = DECODED in found.description and bool(found.markers)
        if found.n_samples < 1 or not found.labels:
            raise InputError(f"{found.name} holds no samples. Give a recording of EEG or MEG.")
        self.info, self._factors, self.stored_factor = describe(found, options)

    def events(self) -> Iterator[Event]:
        found = self._contents
        yield from found.markers
        block = max(
            1, min(_BLOCK_VALUES // len(found.labels), _BLOCK_SECONDS * math.ceil(found.sfreq))
        )
        for first, last in found.segments():
            if first:
                yield found.gaps[first]
            for start in range(first, last, block):
                with _reading(found, start):
                    stored = found.read(start, min(start + block, last))
                    data = to_si(stored.T, self._factors)
                yield Chunk(data)

    def close(self) -> None:
        """There is nothing to release."""


def _completed(channel: Channel, row: int, found: Contents) -> Channel:
    loc = coil_type = None
    if found.locs is not None and np.nan_to_num(found.locs[row, :3]).any():
        loc = tuple(np.nan_to_num(found.locs[row]).tolist())
    if found.coil_types is not None and channel.kind in ("mag", "grad", "ref_meg"):
        coil_type = found.coil_types[row]
    return replace(channel, bad=row in found.bad, loc=loc, coil_type=coil_type)


def describe_filters(highpass: float, lowpass: float, notch: float = 0.0) -> dict[str, Any]:
    """The cut-offs of a header, in hertz and in words. Zero stands for no such filter."""
    parts = []
    if highpass > 0 and lowpass > 0:
        parts.append(f"{highpass:.3g}-{lowpass:.4g} Hz")
    elif highpass > 0:
        parts.append(f"high-pass {highpass:.3g} Hz")
    elif lowpass > 0:
        parts.append(f"low-pass {lowpass:.4g} Hz")
    if notch > 0:
        parts.append(f"notch {notch:g} Hz")
    text = ", ".join(parts)
    fields = {"filters": text, "highpass": highpass, "lowpass": lowpass, "notch": notch}
    return {name: value for name, value in fields.items() if value}


def code_markers(codes: NDArray[Any], prefix: str = "") -> list[Marker]:
    """A marker wherever a code that is held changes to anything but zero."""
    codes = np.nan_to_num(codes.astype(np.float64))
    onsets = np.flatnonzero((np.diff(codes, prepend=0) != 0) & (codes != 0)).tolist()
    return [Marker(at, prefix + code_label(codes[at])) for at in onsets]


def first_sentence(error: object) -> str:
    """The first whole sentence of another library's message, on one line and without its stop."""
    text = re.split(r"(?<!e\.g)(?<!i\.e)\.(?:\s|$)|(?<![:\s])\s*\n\n", str(error).strip())[0]
    text = " ".join(text.split())
    return text if 0 < len(text) <= _LONGEST_QUOTE else type(error).__name__
