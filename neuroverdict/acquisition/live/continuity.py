"""Telling gaps from jitter, and new samples from repeated ones, by timestamps and values.

Samples that went missing are told from a step in the sender's clock by when the others arrive.
"""

import math
import operator
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from neuroverdict.acquisition.live.items import Block, Resumed, join
from neuroverdict.acquisition.live.jitter import JitterModel
from neuroverdict.acquisition.live.stamp_history import (
    DAY,
    RecentSamples,
    fingerprints,
    may_stray,
    without_strays,
)
from neuroverdict.base.errors import InputError
from neuroverdict.base.stream import Array, Gap, Ints

_SLACK = 0.5
"""Seconds by which samples may arrive earlier than usual, for their timestamps."""
_LEAST_SECONDS = 1.0
_EVEN = 0.02
"""The share of a period within which the stamps of a stream without jitter keep their step."""
_MISSING = "samples missing"
_JUMPED = "clock jumped"


class Pace:
    """Follows the lag of arrival behind timestamps, which a real loss never shortens."""

    def __init__(self) -> None:
        self._usual_lag = math.inf
        self._since = self._latest = 0.0

    def observe(self, stamp: float, arrived: float) -> None:
        """Take the newest sample's timestamp, and the time of its arrival."""
        if arrived - stamp < self._usual_lag - _SLACK:
            self._usual_lag, self._since = arrived - stamp, arrived
        self._latest = arrived

    def is_too_early(self, stamp: float, arrived: float) -> bool:
        """Whether a sender that has kept to real time could not yet have made this sample."""
        kept_time = self._latest - self._since >= _LEAST_SECONDS
        return kept_time and arrived - stamp < self._usual_lag - 2 * _SLACK


class Continuity:
    """Passes on the samples that are new, with the gaps between them, and keeps their history."""

    def __init__(self, sfreq: float) -> None:
        self.history = RecentSamples(sfreq)
        self.repeated = 0
        self._sfreq = sfreq
        self._jitter = JitterModel(sfreq)
        self._tolerance: float | None = None
        self._even = True
        self._last: float | None = None
        """The newest stamp since the last gap."""
        self._stamp_before: float | None = None
        """The newest stamp, whether or not a gap has followed it."""
        self._arrived: float | None = None
        self._pace = Pace()
        self._held: list[Block] = []
        self._resumed: Gap | Resumed | None = None
        self._repeats: Ints = np.empty(0, np.uint64)

    def push(self, block: Block, wait: bool = True) -> Iterable[Block | Gap]:
        """The samples and gaps that are now certain. With `wait`, late ones may be held back."""
        if block.tolerance != self._tolerance:
            self._tolerance, self._even = block.tolerance, False
            self._jitter = JitterModel(self._sfreq, block.tolerance)
        if self._held or self._resumed or len(self._repeats) or not self._is_steady(block.stamps):
            return self._sort_out(block, wait)
        return (self._deliver(block),)

    def _is_steady(self, stamps: Array) -> bool:
        """Whether every stamp follows its predecessor closely enough, as nearly all do."""
        # Plain floats, as this runs for every chunk and NumPy is slower on so few.
        times = stamps.tolist()
        if not math.isfinite(sum(times)):
            raise InputError("The stream has timestamps that are no numbers. Check its sender.")
        before = times[0] - 1 / self._sfreq if self._last is None else self._last
        steps = list(map(operator.sub, times, [before, *times]))
        worst = max(max(steps) * self._sfreq - 1, 1 - min(steps) * self._sfreq)
        return bool(worst <= (_EVEN if self._even else self._jitter.least * self._sfreq))

    def _sort_out(self, block: Block, wait: bool) -> Iterator[Block | Gap]:
        block, self._held = join([*self._held, block]), []
        if wait and may_stray(block.stamps, self._stamp_before, 1 / self._sfreq):
            self._held = [block]
            return
        stamps = without_strays(block.stamps, self._stamp_before, 1 / self._sfreq)
        block = replace(block, stamps=stamps)
        while len(block):
            if self._resumed:
                yield self._resume(self._resumed, block)
            if len(self._repeats):
                block = self._skip_repeats(block)
                continue
            good, self._resumed = self._scan(block, wait)
            if good == len(block):
                yield self._deliver(block)
                return
            if good:
                head, block = block.split(good)
                yield self._deliver(head)
            if not self._resumed:
                self._held = [block]
                return

    def flush(self) -> Iterator[Block | Gap]:
        """Judge the samples that wait for later ones."""
        if self._held:
            yield from self.push(self._held.pop(), wait=False)

    def interrupt(self, news: Gap | Resumed) -> Iterator[Block | Gap]:
        """Take note of a gap that the device itself reports."""
        yield from self.flush()
        if isinstance(news, Gap):
            self._cut()
            yield news
        elif self.history.count:
            self._resumed = news

    def _cut(self) -> None:
        self._last = None
        self.history.cut()

    def _deliver(self, block: Block) -> Block:
        self.history.append(block.data, block.stamps)
        self._last = self._stamp_before = float(block.stamps[-1])
        self._arrived = block.arrived
        if block.arrived is not None:
            self._pace.observe(self._last, block.arrived)
        return block

    def _resume(self, news: Gap | Resumed, block: Block) -> Gap:
        self._resumed, last = None, self._last
        too_early = self._is_too_early(block, 0)
        self._cut()
        if not (isinstance(news, Gap) and news.lost):
            self._pace = Pace()  # The sender may have another clock from here on.
        self._repeats = self.history.since_repeat(block.data, block.stamps[0])
        if len(self._repeats):
            return Gap("samples repeated")
        if isinstance(news, Gap):
            return news
        missed = math.nan if last is None else block.stamps[0] - last
        waited = self._waited(block)
        seconds = missed if 0 < missed < min(waited + 60, DAY) and not too_early else waited
        lost = round(seconds * self._sfreq) - 1 if last is not None and seconds < math.inf else 0
        return Gap(news.reason, max(0, lost))

    def _waited(self, block: Block) -> float:
        if block.arrived is None or self._arrived is None:
            return math.inf
        return block.arrived - self._arrived

    def _is_too_early(self, block: Block, row: int) -> bool:
        arrived = block.arrived
        return arrived is not None and self._pace.is_too_early(float(block.stamps[row]), arrived)

    def _skip_repeats(self, block: Block) -> Block:
        shared = min(len(block), len(self._repeats))
        same = fingerprints(block.data[:, :shared]) == self._repeats[:shared]
        count = shared if same.all() else int(same.argmin())
        self._repeats = self._repeats[shared:] if count == shared else self._repeats[:0]
        self.repeated += count
        return block.split(count)[1]

    def _scan(self, block: Block, wait: bool) -> tuple[int, Gap | None]:
        """How many samples continue the stream, and the gap after them if that is certain yet."""
        if self._is_steady(stamps := block.stamps):
            return len(stamps), None
        before = stamps[0] - 1 / self._sfreq if self._last is None else self._last
        late = np.diff(stamps, prepend=before) * self._sfreq - 1
        limit = self._jitter.least * self._sfreq
        if self._even:
            row = int(np.argmax(np.abs(late) > _EVEN))
            whole = round(late[row])
            # Where stamps have been even, a step of whole periods is a loss, however short.
            # The first few may be a single chunk, whose stamps are even whatever the jitter.
            count = self.history.count + row
            doubt = min(_EVEN, 0.002 + 0.0005 * abs(whole)) if count > 64 else 0.001
            if abs(late[row] - whole) < doubt and whole != -1 and count >= 8:
                return row, self._gap(whole, block, row)
            self._even = abs(late[row]) > limit
        past = self.history.segment[-self._jitter.memory :]
        known, settled = np.concatenate([past, stamps]), 0
        for row in np.flatnonzero(np.abs(late) > limit).tolist():
            if len(past) + row < settled:
                continue
            if not (found := self._jitter.judge(known, len(past) + row, wait)):
                return row, None
            step, settled = found
            if step:
                return row, self._gap(round(step * self._sfreq), block, row)
            self._even = False
        return len(late), None

    def _gap(self, lost: int, block: Block, row: int) -> Gap:
        # Even a sender that outruns real time cannot miss much more than the time that has passed.
        plausible = 0 < lost < min(self._waited(block) + 600, DAY) * self._sfreq
        if plausible and not self._is_too_early(block, row):
            return Gap(_MISSING, lost)
        return Gap(_JUMPED)
