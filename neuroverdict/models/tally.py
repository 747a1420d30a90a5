"""Counts what became of every window and epoch, and says so when little is left."""

import statistics
from collections import Counter, deque
from collections.abc import Collection, Iterable, Mapping

from neuroverdict.base.errors import listed
from neuroverdict.streaming.epochs import NO_RESPONSE, Epochs
from neuroverdict.streaming.rejection import too_large_channel
from neuroverdict.streaming.segment import Segment
from neuroverdict.streaming.windows import Windows

_MOST_LABELS = 256
OTHER = "(others)"
_STARVED_SHARE = 0.2


def count_label(counts: Counter[str], label: str) -> None:
    """Count a label that a user's stream made up, in bounded memory."""
    counts[label if label in counts or len(counts) < _MOST_LABELS else OTHER] += 1


def named_faults(faults: Mapping[str, str]) -> str:
    """Bad channels for a message, as in `Cz (flat), O2 (noisy)`."""
    return listed([f"{name} ({why})" for name, why in faults.items()], 12)


class Tally:
    """What became of the segments of one segmenter, and of their bad channels."""

    def __init__(self) -> None:
        self.accepted = 0
        self.reasons: Counter[str] = Counter()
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
        self.too_large: str | None = None
        """The channel for whose amplitude that segment was rejected."""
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
            self.unused += not segment.reason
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
        self.too_large = too_large_channel(segment.reason)


def explain_shortage(
    segmentation: Windows | Epochs,
    *,
    usable: int,
    accepted: int,
    reasons: Mapping[str, int],
    peaks: Collection[float],
    markers: Mapping[str, int],
    reject: str,
) -> str | None:
    """If there is no evidence, or most segments were rejected: why, and what to change.

    `usable` counts the clean segments, whether or not the method had a use for them.
    """
    rejected = sum(reasons.values())
    if accepted and usable >= _STARVED_SHARE * (accepted + rejected):
        return None
    if not rejected and isinstance(segmentation, Epochs):
        return no_events(segmentation.spans, markers)
    if not rejected and isinstance(segmentation, Windows):
        return (
            f"No unbroken stretch of signal lasts {segmentation.seconds:g} s. Record for longer "
            "or, if these are epochs that were decimated for export, give their rate with --sfreq."
        )
    unit = "epochs" if isinstance(segmentation, Epochs) else "windows"
    text = f"{rejected} of {accepted + rejected} {unit} were rejected"
    too_large = Counter({too_large_channel(reason): n for reason, n in reasons.items()})
    del too_large[None]
    if 2 * too_large.total() > rejected and peaks:
        worst = ", ".join(f"{name} ({n})" for name, n in too_large.most_common(4))
        return (
            f"{text}: their median peak is {statistics.median(peaks) * 1e6:.0f} µV, and the limit "
            f"is {reject} µV. The largest amplitude was most often at {worst}. Check the "
            "electrodes and --unit, or leave a faulty one out with --bad. To change the limit, use "
            "--set reject=auto, which adapts to the recording, or else reject=MICROVOLTS or "
            "reject=off (for a model, in training)."
        )
    if (
        isinstance(segmentation, Epochs)
        and segmentation.response
        and segmentation.response.label not in markers
        and 2 * reasons.get(NO_RESPONSE, 0) > rejected
    ):
        return (
            f"{text}, for want of a response. {no_events([segmentation.response.label], markers)}"
        )
    commonest = ", ".join(f"{reason} ({n})" for reason, n in Counter(reasons).most_common(4))
    return (
        f"{text}: {commonest}. Check the electrodes and markers, or leave a faulty channel out "
        "with --bad (for a model that cannot rebuild it, in training)."
    )


def no_events(wanted: Iterable[str], seen: Mapping[str, int], ended: bool = True) -> str:
    """Say that the `wanted` markers have not come, and which ones have."""
    found = ", ".join(f"'{label}' ({n})" for label, n in Counter(seen).most_common(20))
    advice = "Name the events" if ended else "If it should have come by now, name it"
    remedy = (
        f"The markers seen are {found}. {advice} as spelled there."
        if seen
        else "No markers were seen. Give them with --markers, --events or a trigger channel."
    )
    labels = ", ".join(repr(label) for label in wanted)
    return f"No marker matches {labels}{'' if ended else ' so far'}. {remedy}"
