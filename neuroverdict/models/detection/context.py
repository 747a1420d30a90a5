"""What surrounded each stimulus, so that only epochs with like surroundings are compared.

An epoch holds more than the response to its own stimulus. It holds the tails of earlier responses,
which the causal filter lengthens, and the beginnings of later ones, and the response itself may
depend on what came before. Spacing rules and the like tie all of that to the label.
"""

import math
import statistics
from bisect import bisect_left, insort
from collections import deque
from dataclasses import dataclass
from itertools import islice, zip_longest
from typing import NamedTuple

from neuroverdict.base.stream import is_stimulus
from neuroverdict.streaming.marker_names import Sides

_GAP, _NEW = "(gap)", "(new)"
_MOST_MARKERS = 50_000
_MOST_NEIGHBOURS = 64
_KEPT_BEFORE = 1024
"""So many markers before the latest epoch are kept, for an earlier one whose marker is late."""
_LAST_STIMULI = 2
"""So many earlier stimuli count, however long ago they were."""
_FEW_LABELS = 4
"""On a side with more labels than this, they count as one kind of previous stimulus."""
_LONG_AGO = 5.0
_FRAME = 0.02
_TOLERANCES = (0.05, 0.2)
"""How far two intervals may differ, as a share: in a strict rhythm, and with much jitter."""
_KEPT_SHARE = 0.7
"""A stimulus that comes after this share of the span ends the epoch, and need not be matched."""


class Neighbour(NamedTuple):
    """Another marker, `seconds` before or after an epoch's own."""

    kind: str | None
    """None for a target or a standard, which overlap alike if their responses are the same."""
    seconds: float


class _Compared(NamedTuple):
    target: bool
    label: str | None
    """None on a side that has many labels."""


_NOTHING = Neighbour("", _LONG_AGO)


@dataclass(frozen=True)
class Context:
    """The markers around one epoch, the nearest first."""

    previous: tuple[_Compared, ...] = ()
    """The last target or standard before it and, if that one is near, the last but one."""
    before: tuple[Neighbour, ...] = ()
    after: tuple[Neighbour, ...] = ()
    until: float = math.inf
    """The time from which the end of the epoch belongs to the next stimulus."""


class _Marker(NamedTuple):
    sample: int
    label: str
    kind: str


class History:
    """The latest markers of a stream. A `lookback` of 0 makes all contexts alike."""

    def __init__(self, lookback: float, span: tuple[float, float], sfreq: float) -> None:
        self._lookback, self._sfreq = lookback, sfreq
        self._kept, self._end = span[0] + _KEPT_SHARE * (span[1] - span[0]), span[1]
        self._markers: list[_Marker] = []
        self._intervals: deque[float] = deque(maxlen=32)
        self._tolerance = _TOLERANCES[1]
        # Each holds a set for the standards, and then one for the targets.
        self._labels: tuple[set[str | None], ...] = set(), set()
        self._pairs: tuple[set[tuple[_Compared, ...]], ...] = set(), set()

    def add(self, sample: int, label: str, new: bool = False) -> None:
        """Note a marker. `new` labels count as alike, or numbered trials would all be unlike."""
        insort(self._markers, _Marker(sample, label, _NEW if new else label))
        del self._markers[:-_MOST_MARKERS]

    def add_gap(self, sample: int) -> None:
        """Note a break in the signal, across which the intervals between markers are unknown."""
        self.add(sample, _GAP)

    def context(self, sample: int, sides: Sides) -> Context:
        """The context of the epoch at `sample`. Call it once for each epoch, in order."""
        if not self._lookback:
            return Context()
        del self._markers[: max(0, bisect_left(self._markers, (sample,)) - _KEPT_BEFORE)]
        first = bisect_left(self._markers, (sample,))
        last = bisect_left(self._markers, (sample + 1,))
        earlier = self._markers[max(0, first - _MOST_NEIGHBOURS) : first][::-1]
        previous = self._previous(sample, earlier, sides)
        later = self._markers[last : last + _MOST_NEIGHBOURS]
        before = self._before(sample, earlier, sides)
        return Context(previous, before, *self._after(sample, later, sides))

    def alike(self, one: Context, other: Context) -> bool:
        """Whether two epochs had the same kinds of marker around them, at about the same times."""
        if self._predecessors(one) != self._predecessors(other):
            return False
        earlier = zip_longest(one.before, other.before, fillvalue=_NOTHING)
        for place, (a, b) in enumerate(earlier):
            within = min(a.seconds, b.seconds) <= self._lookback
            if (within or place < _LAST_STIMULI) and not self._match(a, b):
                return False
        later = zip_longest(one.after, other.after)
        ended = Neighbour(None, one.until), Neighbour(None, other.until)
        return all(self._match(a or ended[0], b or ended[1]) for a, b in later)

    def _before(self, sample: int, markers: list[_Marker], sides: Sides) -> tuple[Neighbour, ...]:
        found: list[Neighbour] = []
        stimuli = 0
        for marker in markers:
            # One marker beyond the lookback is kept, as the partner of one that is just within it.
            if stimuli >= _LAST_STIMULI and found[-1].seconds > self._lookback:
                break
            seconds = min((sample - marker.sample) / self._sfreq, _LONG_AGO)
            compared = _role(marker, sides) is not None
            stimulus = compared or is_stimulus(marker.label)
            if stimulus or seconds <= self._lookback:
                found.append(Neighbour(None if compared else marker.kind, seconds))
                stimuli += stimulus
        return tuple(found)

    def _after(
        self, sample: int, markers: list[_Marker], sides: Sides
    ) -> tuple[tuple[Neighbour, ...], float]:
        # What comes sooner than the next stimulus ever does, such as the code of a button, belongs
        # to the trial. Matching on it would hide a difference that the target itself caused.
        soonest = 0.9 * min(self._intervals, default=0.0)
        found: list[Neighbour] = []
        for marker in markers:
            seconds = (marker.sample - sample) / self._sfreq
            if seconds > self._end or marker.label == _GAP:
                break
            compared = _role(marker, sides) is not None
            if compared or (is_stimulus(marker.label) and seconds >= soonest):
                if seconds >= self._kept:
                    return tuple(found), seconds
                found.append(Neighbour(None if compared else marker.kind, seconds))
        return tuple(found), math.inf

    def _previous(self, sample: int, markers: list[_Marker], sides: Sides) -> tuple[_Compared, ...]:
        roles = ((marker, _role(marker, sides)) for marker in markers)
        last = list(islice(((m, role) for m, role in roles if role is not None), 3))
        if not last:
            return ()
        seconds = (sample - last[0][0].sample) / self._sfreq
        self._note_interval(seconds)
        found = tuple(_Compared(role, marker.label) for marker, role in last)
        for target, label in found:
            if len(self._labels[target]) <= _FEW_LABELS:
                self._labels[target].add(label)
        if len(found) == 3:
            self._pairs[found[0].target].add(self._pooled(found[1:]))
        return found[: 2 if seconds <= self._lookback else 1]

    def _pooled(self, previous: tuple[_Compared, ...]) -> tuple[_Compared, ...]:
        return tuple(
            _Compared(target, label if len(self._labels[target]) <= _FEW_LABELS else None)
            for target, label in previous
        )

    def _predecessors(self, context: Context) -> tuple[_Compared, ...]:
        """The earlier targets and standards that two epochs must share.

        The last but one can shape the last one's response, whose tail is in the epoch. It counts
        where a spacing rule may be at work, which is as long as no target has followed that pair.
        If every third stimulus is a target, however, it would leave nothing to compare.
        """
        pair, (before_standards, before_targets) = self._pooled(context.previous), self._pairs
        strict = before_targets and before_targets.isdisjoint(before_standards)
        return (
            pair[:1] if pair in before_targets or (strict and pair[1:] and pair[1].target) else pair
        )

    def _match(self, a: Neighbour, b: Neighbour) -> bool:
        shorter, longer = sorted((a.seconds, b.seconds))
        return a.kind == b.kind and longer - shorter <= self._tolerance * shorter + _FRAME

    def _note_interval(self, seconds: float) -> None:
        """Jitter widens the tolerance, since no two intervals would be alike otherwise."""
        self._intervals.append(seconds)
        if len(self._intervals) >= 8:
            usual = statistics.median_low(self._intervals)
            deviations = sorted(abs(interval / usual - 1) for interval in self._intervals)
            spread = 6 * deviations[len(deviations) // 4]
            self._tolerance = min(max(spread, _TOLERANCES[0]), _TOLERANCES[1])


def _role(marker: _Marker, sides: Sides) -> bool | None:
    return None if marker.label == _GAP else sides.is_target(marker.label)
