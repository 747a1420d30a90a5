"""Counts what became of every window and epoch, and says why there is little evidence or none."""

import statistics
from collections import Counter, deque
from collections.abc import Collection, Iterable, Mapping

from neuroverdict.base.errors import listed
from neuroverdict.base.notices import Notice, NoticeKind
from neuroverdict.streaming.epochs import NO_RESPONSE, Epochs
from neuroverdict.streaming.marker_names import QUOTE_THEM
from neuroverdict.streaming.markers import count_label
from neuroverdict.streaming.rejection import AMPLITUDE
from neuroverdict.streaming.segment import Segment
from neuroverdict.streaming.windows import Windows

_STARVED_SHARE = 0.2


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


def named_faults(faults: Mapping[str, str]) -> str:
    """Bad channels for a message, as in `Cz (flat), O2 (noisy)`."""
    return listed([f"{name} ({why})" for name, why in faults.items()], 12)


def _commonest(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{name} ({n})" for name, n in Counter(counts).most_common(4))


def explain_shortage(
    segmentation: Windows | Epochs,
    *,
    usable: int,
    accepted: int,
    reasons: Mapping[str, int],
    too_large: Mapping[str, int],
    peaks: Collection[float],
    markers: Mapping[str, int],
    reject: str,
) -> Notice | None:
    """If there is no evidence, or most segments were rejected: why, and what to change.

    `usable` counts the clean segments, whether or not the method had a use for them. `too_large`
    counts, by channel, those that were rejected for their amplitude.
    """
    rejected = sum(reasons.values())
    if accepted and usable >= _STARVED_SHARE * (accepted + rejected):
        return None
    if not rejected and isinstance(segmentation, Epochs):
        return no_events(segmentation.spans, markers)
    if not rejected and isinstance(segmentation, Windows):
        return NoticeKind.TOO_SHORT(segmentation.seconds)
    unit = "epochs" if isinstance(segmentation, Epochs) else "windows"
    share = f"{rejected} of {accepted + rejected} {unit} were rejected"
    if 2 * sum(too_large.values()) > rejected and peaks:
        median = statistics.median(peaks) * 1e6
        return NoticeKind.TOO_LARGE(share, median, reject, _commonest(too_large))
    if (
        isinstance(segmentation, Epochs)
        and segmentation.response
        and segmentation.response.label not in markers
        and 2 * reasons.get(str(NO_RESPONSE), 0) > rejected
    ):
        return NoticeKind.UNANSWERED(share, no_events([segmentation.response.label], markers))
    return NoticeKind.REJECTED(share, _commonest(reasons))


def no_events(wanted: Iterable[str], seen: Mapping[str, int], ended: bool = True) -> Notice:
    """Say that the `wanted` markers have not come, and which ones have."""
    labels = ", ".join(repr(label) for label in wanted) + ("" if ended else " so far")
    if not seen:
        return NoticeKind.NO_MARKERS(labels)
    found = ", ".join(f"'{label}' ({n})" for label, n in Counter(seen).most_common(20))
    advice = "Use" if ended else "If it should have come by now, use"
    needs_quotes = any("," in label or ":" in label for label in seen)
    return NoticeKind.NO_MATCH(labels, found, advice, f" {QUOTE_THEM}" if needs_quotes else "")
