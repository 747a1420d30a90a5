"""Which channels were bad at which time, and whether there was mains hum."""

from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from neuroverdict.base.stream import Channel, StreamInfo
from neuroverdict.streaming.bad_channels import MARKED, BadChannelFinder, block_length
from neuroverdict.streaming.faults import MISSING
from neuroverdict.streaming.mains import MainsDetector
from neuroverdict.streaming.ring import RingBuffer

_ABSENT = Channel("", "", "misc", "", bad=True)


@dataclass(frozen=True)
class _State:
    since: int
    """It holds for segments that end at this sample or later."""
    bad: Mapping[int, str]
    mains: float | None


class ChannelHistory:
    """Judges the blocks of a ring buffer as they fill, and remembers as far back as it does.

    A block is judged a quarter of a block after its end, between the times at which windows usually
    end, so that no verdict waits for that work. The first block after a gap is judged at once,
    because nothing else is known yet.
    """

    def __init__(
        self,
        channels: Sequence[Channel | None],
        info: StreamInfo,
        raw: RingBuffer,
        find_mains: bool,
    ) -> None:
        """`channels` describes the rows of `raw`. None stands for one that the stream lacks."""
        self._raw, self._length = raw, block_length(info)
        self._finder = BadChannelFinder([channel or _ABSENT for channel in channels], info.sfreq)
        self._mains = MainsDetector(len(channels), info.sfreq) if find_mains else None
        self._throughout = {
            row: MARKED if channel else MISSING
            for row, channel in enumerate(channels)
            if not channel or channel.bad
        }
        self._states = deque([_State(raw.end, {}, None)])
        self.restart()

    def restart(self) -> None:
        """Count blocks afresh after a gap. Only faults that outlast a block are carried over."""
        self._start = self._raw.end
        self.due = self._start + self._length
        """The sample count at which `advance` must next be called."""
        self._enter(self._start + 1, self._finder.lasting())

    def advance(self) -> tuple[list[int], int]:
        """Judge the block that is due. Return the rows that recover, and from which sample on."""
        block = self._raw.read(self._start, self._start + self._length)
        if self._mains:
            self._mains.add(block)
        # Missing samples are bridged before the filters, so they leave nothing to recover from.
        bad = {row: why for row, why in self._finder.judge(block).items() if why != MISSING}
        recovered = [row for row in self._states[-1].bad if row not in bad]
        since = self.due
        self._enter(since, bad)
        self._start += self._length
        self.due = self._start + self._length + self._length // 4
        return recovered, since - 1

    def _enter(self, since: int, bad: Mapping[int, str]) -> None:
        states, mains = self._states, self._mains.frequency if self._mains else None
        if (bad, mains) != (states[-1].bad, states[-1].mains):
            states.append(_State(since, bad, mains))
        while len(states) > 1 and states[1].since <= self._raw.oldest:
            states.popleft()

    def bad(self, start: int, stop: int, own: Mapping[int, str]) -> dict[int, str]:
        """The rows that are bad at any time from `start` to `stop`, or for their `own` faults."""
        found: dict[int, str] = {}
        for state in reversed(self._states):
            if state.since <= stop:
                found = {**state.bad, **found}
            if state.since <= start + 1:
                break
        return {**found, **own, **self._throughout}

    def mains(self, stop: int) -> float | None:
        """The mains frequency that had been detected by sample `stop`."""
        if not self._mains:
            return None
        return next((state.mains for state in reversed(self._states) if state.since <= stop), None)
