"""What a device hands over, before its samples are numbered and its markers are placed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from neuroverdict.base.stream import Array, Gap, Ints, Notice


@dataclass(slots=True)
class Block:
    """Samples with their timestamps."""

    data: Array
    """float64, (n_channels, n_times), in SI units."""
    stamps: Array
    """Seconds on the device's clock."""
    arrived: float | None = None
    labels: tuple[tuple[int, str], ...] = ()
    """Markers that came with the samples, by column. A column may lie outside the block."""

    def __len__(self) -> int:
        return len(self.stamps)

    def split(self, at: int) -> tuple["Block", "Block"]:
        head = tuple(label for label in self.labels if label[0] < at)
        tail = tuple((column - at, text) for column, text in self.labels if column >= at)
        return (
            replace(self, data=self.data[:, :at], stamps=self.stamps[:at], labels=head),
            replace(self, data=self.data[:, at:], stamps=self.stamps[at:], labels=tail),
        )


@dataclass(frozen=True, slots=True)
class Stamped:
    """A marker known only by its time. Live, the clock is `time.perf_counter()`."""

    time: float
    label: str


@dataclass(frozen=True, slots=True)
class Resumed:
    """A gap whose length the next timestamp tells, after which samples may come a second time."""

    reason: str


@dataclass(frozen=True, slots=True)
class Offset:
    """What turns a block's stamp into a marker's time. It starts at 0, and is None if unknown."""

    seconds: float | None


Item = Block | Stamped | Offset | Resumed | Gap | Notice


def join(blocks: Sequence[Block]) -> Block:
    if len(blocks) == 1:
        return blocks[0]
    labels: list[tuple[int, str]] = []
    start = 0
    for block in blocks:
        labels += [(start + column, text) for column, text in block.labels]
        start += len(block)
    data = np.concatenate([block.data for block in blocks], axis=1)
    stamps = np.concatenate([block.stamps for block in blocks])
    return Block(data, stamps, blocks[-1].arrived, tuple(labels))


def to_si(rows: Array | Ints, factors: Array) -> Array:
    """Turn stored values, (n_times, n_channels), into a block's data."""
    data: Array = np.multiply(rows.T, factors[:, None], order="C", dtype=np.float64)
    return data


def code_label(code: float) -> str:
    """Spell a numeric marker: 2.0 is `2`."""
    return str(int(code)) if float(code).is_integer() else f"{code:.7g}"
