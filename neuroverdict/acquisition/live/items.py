"""What a device hands over, before its samples are numbered and its markers are placed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from neuroverdict.base.notices import Notice
from neuroverdict.base.stream import Array, Gap, Ints, Marker


@dataclass(slots=True)
class Block:
    """Samples with their timestamps."""

    data: Array
    """float64, (n_channels, n_times), in SI units."""
    stamps: Array
    """Seconds on the device's clock."""
    arrived: float | None = None
    labels: tuple[Marker, ...] = ()
    """Markers that came with the samples, numbered from the first. They may lie outside."""
    tolerance: float | None = None
    """Seconds by which the stamps may step, as the device itself reports any shorter loss."""

    def __len__(self) -> int:
        return len(self.stamps)

    def split(self, at: int) -> tuple["Block", "Block"]:
        """The samples before column `at` and those from there on, each with its markers."""
        head = tuple(marker for marker in self.labels if marker.sample < at)
        tail = shifted([marker for marker in self.labels if marker.sample >= at], -at)
        return (
            replace(self, data=self.data[:, :at], stamps=self.stamps[:at], labels=head),
            replace(self, data=self.data[:, at:], stamps=self.stamps[at:], labels=tail),
        )


@dataclass(frozen=True, slots=True)
class Stamped:
    """A marker known only by its time. Live, the clock is `time.perf_counter()`."""

    time: float
    label: str
    stream: str = ""
    """The name of the marker stream that sent it."""
    number: int = 0
    """Tells the streams of a file apart, as they may share a name."""


@dataclass(frozen=True, slots=True)
class Resumed:
    """A gap whose length the next timestamp tells, after which samples may come a second time."""

    reason: str


@dataclass(frozen=True, slots=True)
class Offset:
    """What turns a block's stamp into a marker's time. It starts at 0, and is None if unknown."""

    seconds: float | None


Item = Block | Stamped | Offset | Resumed | Gap | Notice


def shifted(markers: Sequence[Marker], samples: int) -> tuple[Marker, ...]:
    """The same markers, so many samples later."""
    return tuple(replace(marker, sample=marker.sample + samples) for marker in markers)


def join(blocks: Sequence[Block]) -> Block:
    """One block of all the samples, which arrived when the last did."""
    if len(blocks) == 1:
        return blocks[0]
    labels: list[Marker] = []
    start = 0
    for block in blocks:
        labels += shifted(block.labels, start)
        start += len(block)
    data = np.concatenate([block.data for block in blocks], axis=1)
    stamps = np.concatenate([block.stamps for block in blocks])
    return Block(data, stamps, blocks[-1].arrived, tuple(labels), blocks[-1].tolerance)


def to_si(rows: Array | Ints, factors: Array) -> Array:
    """Turn stored values, (n_times, n_channels), into a block's data."""
    data: Array = np.multiply(rows.T, factors[:, None], order="C", dtype=np.float64)
    return data
