"""Counts what became of every window and epoch."""

from collections import Counter, deque
from collections.abc import Mapping

from neuroverdict.streaming.markers import count_label
from neuroverdict.streaming.rejection import AMPLITUDE
from neuroverdict.streaming.segment import Segment


class Tally:
    """What became of the segments of one segmenter, and of their bad channels."""

    def __init__(self) -> None:
        self.accepted = 0
        self.reasons: Counter[str] = Counter()
        self.too_large: Counter[str] = Counter()
        """For each channel, the segments that were rejected for its amplitude."""
        self.conditions: Counter[str] = Counter()
        self.unused = 0
        """Clean segments that the method had no use for. They are among the `reasons`."""
        self.scored_samples = 0
        """Samples that lie in an accepted segment."""
        self.cut_samples = 0
        """Samples that lie in any segment."""
        self.peaks: deque[float] = deque(maxlen=256)
        self._scored_until = self._cut_until = 0
        self.interpolated: Counter[str] = Counter()
        """For each channel, the accepted segments in which it was rebuilt."""
        self._faults: Counter[tuple[str, str]] = Counter()
        self.bad_now: Mapping[str, str] = {}
        """The bad channels of the latest segment that held signal."""
        self.latest = 0
        """The sample at which that segment ended."""
        self.obstacle: str | None = None
        """Why its bad channels could not be rebuilt, if they could not."""
        self.obstructed_samples = 0
        """For how long that has been so."""

    @property
    def rejected(self) -> int:
        """All that did not become evidence, the `unused` included."""
        return self.reasons.total()

    @property
    def faults(self) -> dict[str, str]:
        """The commonest fault of each channel that was bad in an accepted segment."""
        commonest = dict(fault for fault, _ in reversed(self._faults.most_common()))
        return {name: commonest[name] for name, _ in self._faults}

    def count(self, segment: Segment, unused: str | None = None) -> None:
        """Count a segment. `unused` is the method's reason for not taking a clean one."""
        if segment.stop:
            self._note_channels(segment)
        if segment.peak is not None:
            self.peaks.append(segment.peak)
        self.cut_samples += max(0, segment.stop - max(segment.start, self._cut_until))
        self._cut_until = max(self._cut_until, segment.stop)
        if reason := segment.reason or unused:
            self.reasons[reason] += 1
            self.unused += not segment.rejection
            if segment.rejection and segment.rejection.cause == AMPLITUDE:
                self.too_large[str(segment.rejection.channel)] += 1
            return
        self.accepted += 1
        if segment.bad:
            self.interpolated.update(segment.rebuilt)
            self._faults.update(segment.bad.items())
        if segment.label:
            count_label(self.conditions, segment.label)
        self.scored_samples += max(0, segment.stop - max(segment.start, self._scored_until))
        self._scored_until = max(self._scored_until, segment.stop)

    def _note_channels(self, segment: Segment) -> None:
        since = self.latest - self.obstructed_samples if self.obstacle else segment.start
        self.obstructed_samples = segment.stop - since if segment.obstacle else 0
        self.bad_now, self.obstacle, self.latest = segment.bad, segment.obstacle, segment.stop
