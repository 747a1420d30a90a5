"""Each electrode's state at each time, and whether there was mains hum."""

from collections import deque
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from neuroverdict.base.stream import BRAIN_KINDS, Array, Marker, StreamInfo, electrode_mark
from neuroverdict.streaming.bad_channels import (
    MARKED,
    BadChannelFinder,
    block_length,
    coarse_rate,
    coarsened,
)
from neuroverdict.streaming.faults import MISSING
from neuroverdict.streaming.mains import MainsDetector
from neuroverdict.streaming.quality import qualities
from neuroverdict.streaming.ring import RingBuffer

_FEWEST_SAMPLES = 8


class Assessment(NamedTuple):
    """Every channel's quality and detrended RMS in one block, which is usually a second."""

    start: int
    stop: int
    qualities: list[str]
    rms: Array
    mains: float | None


class _State(NamedTuple):
    since: int
    """It holds for segments that end at this sample or later."""
    bad: Mapping[int, str]
    mains: float | None


class Electrodes:
    """Judges the blocks of a ring buffer as they fill, and remembers as far back as it does.

    A block's faults count from a quarter of a block after its end. That is between the times at
    which windows usually end, so no verdict waits for this work. Those of the first block after a
    gap count at once, because nothing else is known yet.
    """

    def __init__(self, info: StreamInfo, raw: RingBuffer) -> None:
        self._info, self._raw = info, raw
        self.block = block_length(info)
        self.watchers: list[Callable[[Assessment], object]] = []
        """Each is told of every block. Without any, qualities are not worked out."""
        self.finds_mains = False
        """Whether to look for mains hum although nobody watches."""
        self.recoveries: list[tuple[int, list[int]]] = []
        """The rows that have become good again, with the sample from which they are."""
        self._finder = BadChannelFinder(info.channels, info.sfreq)
        self._mains = MainsDetector(
            np.array([channel.kind in BRAIN_KINDS for channel in info.channels]),
            coarse_rate(info.sfreq),
        )
        self._marks = {row: [(-1, True)] for row, c in enumerate(info.channels) if c.bad}
        self._states = deque([_State(0, {}, None)])
        self._start = self._stretch = 0
        self._assessed = False

    @property
    def due(self) -> int:
        """The sample count by which `judge` must next be called."""
        return self._start + self.block + (self._start > self._stretch) * (self.block // 4)

    def mark(self, marker: Marker) -> None:
        """Take an operator's mark on an electrode. Any other marker is passed over."""
        name, bad = electrode_mark(marker.label) or (None, False)
        if name in self._info.names:
            marks = self._marks.setdefault(self._info.names.index(name), [])
            marks.append((marker.sample, bad))
            marks.sort(key=lambda mark: mark[0])
            while len(marks) > 1 and marks[1][0] <= self._raw.oldest:
                del marks[0]

    def judge(self) -> None:
        """Judge all the blocks that are complete. Calling it early changes no result."""
        if not (count := (self._raw.end - self._start) // self.block):
            return
        data = self._raw.read(self._start, self._start + count * self.block)
        blocks = data.reshape(len(data), count, self.block).swapaxes(0, 1)
        coarse = coarsened(blocks, self._info.sfreq)
        findings = self._finder.judge(blocks, coarse)
        looks = self.watchers or self.finds_mains
        frequencies = self._mains.add(coarse) if looks else [None] * count
        self._tell(blocks, findings, frequencies)
        for found, mains in zip(findings, frequencies, strict=True):
            # Missing samples are bridged before the filters, and leave nothing to recover from.
            bad = {row: why for row, why in found.items() if why != MISSING}
            if recovered := [row for row in self._states[-1].bad if row not in bad]:
                self.recoveries.append((self.due - 1, recovered))
            self._enter(self.due, bad, mains)
            self._start += self.block

    def end_stretch(self) -> None:
        """Count blocks afresh after a gap. Only faults that outlast a block are carried over."""
        self.judge()
        end = self._raw.end
        rest = self._raw.read(self._start, end)
        if self.watchers and rest.shape[1] >= (self.block / 2 if self._assessed else 1):
            found = self._finder.lasting()
            if not self._assessed and rest.shape[1] >= _FEWEST_SAMPLES:
                finder = BadChannelFinder(self._info.channels, self._info.sfreq)
                (found,) = finder.judge(rest[None], coarsened(rest[None], self._info.sfreq))
            self._tell(rest[None], [found], [self._mains.frequency])
        while self._states[-1].since > end:
            self._states.pop()
        self._start = self._stretch = end
        self._enter(end + 1, self._finder.lasting(), self._mains.frequency)

    def _tell(
        self, blocks: Array, findings: list[dict[int, str]], frequencies: Sequence[float | None]
    ) -> None:
        if not self.watchers:
            return
        starts, length = self._start + self.block * np.arange(len(blocks)), blocks.shape[2]
        spans = [(start, start + length) for start in starts.tolist()]
        bad = [found | self._marked(*span) for found, span in zip(findings, spans, strict=True)]
        states, rms = qualities(blocks, self._info, bad)
        self._assessed = True
        for span, own, levels, mains in zip(spans, states, rms, frequencies, strict=True):
            for watcher in self.watchers:
                watcher(Assessment(*span, own, levels, mains))

    def _enter(self, since: int, bad: Mapping[int, str], mains: float | None) -> None:
        states = self._states
        if (bad, mains) != (states[-1].bad, states[-1].mains):
            states.append(_State(since, bad, mains))
        while len(states) > 1 and states[1].since <= self._raw.oldest:
            states.popleft()

    def _marked(self, start: int, stop: int) -> dict[int, str]:
        found = {}
        for row, marks in self._marks.items():
            at_start = [bad for sample, bad in marks if sample <= start][-1:]
            if any(at_start) or any(bad for sample, bad in marks if start < sample < stop):
                found[row] = MARKED
        return found

    def bad(self, start: int, stop: int, own: Mapping[int, str]) -> dict[int, str]:
        """The rows that are bad at any time from `start` to `stop`, or for their `own` faults."""
        found: dict[int, str] = {}
        for state in reversed(self._states):
            if state.since <= stop:
                found = {**state.bad, **found}
            if state.since <= start + 1:
                break
        return {**found, **own, **self._marked(start, stop)}

    def mains(self, stop: int) -> float | None:
        """The mains frequency that had been detected by sample `stop`."""
        return next((state.mains for state in reversed(self._states) if state.since <= stop), None)
