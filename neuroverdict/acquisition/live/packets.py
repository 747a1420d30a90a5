"""Lost packets, told from a device's packet counter with the help of timestamps."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from neuroverdict.acquisition.live.items import Block, Item, Resumed
from neuroverdict.base.stream import Array, Gap

LOST = "packets lost"
OUT_OF_ORDER = "packets out of order"
_LEARNED_TOLERANCE = 0.4
"""Seconds by which stamps may step while a learned counter shows that nothing was lost.

Such a counter may be the sending program's own, which runs on whatever the device loses.
"""
_REGULAR = 16
"""The packets in a row that must be alike before an unknown counter is believed."""
_LONGEST_PACKET = 128
_SLACK = 2.0
"""Seconds by which a loss may exceed the time that the stamps show, as they come in bunches."""


@dataclass(frozen=True)
class Counting:
    """How a device numbers its packets."""

    step: int = 1
    samples: int = 1
    """How many samples a packet holds. They share its number."""
    modulus: int | None = None
    """Where the number wraps. None if it never does, or if that is unknown."""
    shift: int = 0
    """How many low bits of the counter hold something else."""


def learn_counting(counts: Array) -> Counting | None:
    """The first regular pattern in a counter, or None if it stands still or is erratic.

    It may be in one byte alone. The Muse S Athena's number is `packet << 8 | block`, where packets
    hold varying numbers of EEG blocks.
    """
    if whole := _regular(counts):
        return whole
    for shift in (0, 8):
        if byte := _regular(counts // 2**shift % 256):
            return replace(byte, modulus=256, shift=shift)
    return None


def _regular(counts: Array) -> Counting | None:
    changes = np.flatnonzero(np.diff(counts))
    steps, sizes = np.diff(counts)[changes][1:], np.diff(changes)
    alike = (steps[1:] == steps[:-1]) & (sizes[1:] == sizes[:-1]) & (steps[1:] >= 1)
    if len(alike) < _REGULAR:
        return None
    runs = np.flatnonzero(np.convolve(alike, np.ones(_REGULAR), "valid") == _REGULAR)
    return Counting(int(steps[runs[0]]), int(sizes[runs[0]])) if len(runs) else None


class PacketCounter:
    """Follows a packet counter. Without `counting`, it first learns how the counter behaves.

    A counter that `is_single` precision is rounded once it has passed 2**24.
    """

    def __init__(
        self, sfreq: float, counting: Counting | None = None, is_single: bool = False
    ) -> None:
        self.counting, self._sfreq, self._is_single = counting, sfreq, is_single
        self._is_known = counting is not None
        self._last: tuple[float, float] | None = None
        self._recent: Array = np.empty(0)
        self._lowest, self._highest, self._wrapped = np.inf, -np.inf, False
        self._moved = False

    @property
    def tolerance(self) -> float | None:
        """Seconds by which the stamps may step without a loss, or None if the counter is idle."""
        if not (self.counting and self._moved):
            return None
        if not self._is_known:
            return _LEARNED_TOLERANCE
        # Only a loss of whole turns leaves the counter in step.
        turn = (self.counting.modulus or math.inf) / self.counting.step * self.counting.samples
        return turn / self._sfreq / 2

    def cut(self, block: Block, counts: Array) -> Iterator[Item]:
        """The block in pieces, with the gaps between them that its `counts` show."""
        gaps = self.gaps(counts, block.stamps)
        stamps = self.retimed(block.stamps, gaps) if gaps else block.stamps
        rest = replace(block, stamps=stamps, tolerance=self.tolerance)
        for start, stop in pairwise(sorted({0, *gaps, len(block)})):
            if start in gaps:
                yield gaps[start]
            piece, rest = rest.split(stop - start)
            yield piece

    def gaps(self, counts: Array, stamps: Array) -> dict[int, Gap | Resumed]:
        """The gap before each sample that does not follow its predecessor, by column.

        A loss of exactly whole turns leaves the counter in step. It shows in the stamps alone.
        """
        counts = np.nan_to_num(counts, posinf=0, neginf=0)
        last, self._last = self._last or (counts[0], stamps[0]), (counts[-1], stamps[-1])
        if not self.counting:
            recent = np.concatenate([self._recent, counts])
            self.counting = learn_counting(recent)
            self._recent = recent[-(_REGULAR + 4) * _LONGEST_PACKET :]
        if not (counting := self.counting):
            return {}
        before, times = np.append(last[0], counts) // 2**counting.shift, np.append(last[1], stamps)
        advances = np.diff(before) % counting.modulus if counting.modulus else np.diff(before)
        # The samples of a packet share a number, and a counter that has never moved is not in use.
        moved = np.logical_or.accumulate(advances != 0) | self._moved
        self._moved = bool(moved[-1])
        broken = (advances != counting.step) & (moved if counting.samples == 1 else advances != 0)
        if self._is_single:
            rounding = np.spacing(np.abs(counts, dtype=np.float32))
            broken &= (rounding < 2) | (np.abs(advances - counting.step) > rounding)
        gaps: dict[int, Gap | Resumed] = {}
        seen = 0
        for column in np.flatnonzero(broken).tolist():
            self._widen(before[seen : column + 2])
            # The Athena's driver lets the stamps jump only after the packet that follows a loss.
            seen, end = column, min(column + counting.samples + 1, len(stamps))
            elapsed = (times[end] - times[column]) * self._sfreq - (end - column)
            if (lost := self._lost(counting, advances[column], before[column], elapsed)) is None:
                gaps[column] = Resumed(OUT_OF_ORDER)
            elif lost:
                gaps[column] = Gap(LOST, lost)
        self._widen(before[seen:])
        return gaps

    def retimed(self, stamps: Array, gaps: dict[int, Gap | Resumed]) -> Array:
        """Give the packet after each gap its true times.

        Some drivers spread a packet's stamps evenly back to the previous one, across any loss,
        and the Athena's go on from the previous one.
        """
        if not self.counting or self.counting.samples == 1:
            return stamps
        size, stamps = self.counting.samples, stamps.copy()
        for column in gaps:
            packet = stamps[column : column + size + (column + size not in gaps)]
            packet[:] = np.maximum(packet, packet[-1] - np.arange(len(packet))[::-1] / self._sfreq)
        return stamps

    def _widen(self, counts: Array) -> None:
        self._lowest = min(self._lowest, float(counts.min()))
        self._highest = max(self._highest, float(counts.max()))

    def _lost(self, counting: Counting, advance: float, count: float, elapsed: float) -> int | None:
        """The samples missing where `count` moved by `advance`, or None if time rules that out."""

        def samples(distance: float) -> int:
            return round(distance / counting.step) * counting.samples

        if advance < 0 and not self._wrapped:
            # The first wrap may hide a loss at either end, if the counter is a binary one.
            self._wrapped, binary = True, 2.0 ** int(self._highest).bit_length()
            seen = self._highest - self._lowest + counting.step
            errors = [abs(samples(advance + m - counting.step) - elapsed) for m in (binary, seen)]
            if errors[0] < errors[1] and count + advance >= 0:
                self._widen(np.array([0, binary - counting.step]))
        modulus: float | None = counting.modulus
        if self._wrapped:
            modulus = self._highest - self._lowest + counting.step
        lost = samples((advance - counting.step) % modulus if modulus else advance - counting.step)
        if lost and modulus and (turn := samples(modulus)):
            lost += turn * round((elapsed - lost) / turn)
            # With no time for that many packets, the counter went back.
            lost = lost or -1
        return lost if 0 <= lost <= max(0, elapsed) + _SLACK * self._sfreq else None
