"""The verdict of `--detect` after each epoch, and the averages of the markers that it compares."""

import math
from collections.abc import Iterator, Sequence

from neuroverdict.base.errors import listed
from neuroverdict.base.notices import Notice, NoticeKind
from neuroverdict.base.stream import Gap, Marker, StreamInfo, is_remark, is_stimulus
from neuroverdict.inference import wording
from neuroverdict.inference.measures import MeasureRequest
from neuroverdict.inference.messages import Message, Verdict
from neuroverdict.inference.stages.averages import EpochSettings, MeasuredAverages
from neuroverdict.inference.stages.stage import SegmentFeed, VerdictStage
from neuroverdict.inference.stop_rule import StopRule
from neuroverdict.models.detection.context import History
from neuroverdict.models.detection.detector import Detector, DetectSettings
from neuroverdict.models.methods.evoked import fit_span
from neuroverdict.models.montage import choose_montage
from neuroverdict.models.tally import no_events
from neuroverdict.streaming.epochs import Epochs, EpochSegmenter
from neuroverdict.streaming.front_end import FrontEnd
from neuroverdict.streaming.marker_names import Sides
from neuroverdict.streaming.rejection import Limit
from neuroverdict.streaming.segment import Segment

# JSON has no infinity.
_LARGEST_LOG = 700.0
_MOST_LABELS = 1024
_SHOWN = 1
_UNMATCHED = (
    "With lookback=0, epochs are compared whatever came before them. The false-alarm rate then "
    "holds only if the stimuli come in random order, without spacing rules."
)


class DetectStage(VerdictStage):
    """Cuts each epoch twice: once to be tested, and once to be shown in the averages.

    The test's high-pass removes slow noise, but would halve a P300 in what is published.
    """

    method = "detect"

    def __init__(
        self,
        front_end: FrontEnd,
        sides: Sides,
        settings: DetectSettings,
        averaging: EpochSettings,
        measures: Sequence[MeasureRequest] = (),
        rule: StopRule | None = None,
    ) -> None:
        info, self._sides = front_end.info, sides
        montage, notes = choose_montage(settings, [info])
        span = fit_span(settings.span, info)
        # The high-pass serves as the baseline, whose noise would otherwise add to every sample.
        epochs = Epochs(dict.fromkeys(sides.wanted, span), baseline=False)
        limit = Limit(settings.reject, peak_to_peak=True, spares_responses=True)
        tested = EpochSegmenter(front_end, epochs, montage.preprocessing(settings), limit)
        self._averages = averages = MeasuredAverages(
            front_end, self.method, sides.wanted, averaging, measures, rule or StopRule()
        )
        self._targets, self._standards = map(averages.new_condition, ("targets", "standards"))
        feeds = [SegmentFeed(tested), SegmentFeed(averages.segmenter)]
        notes += averages.notes
        super().__init__(feeds, notes if settings.lookback else [*notes, _UNMATCHED])
        self.counted, self.measures = feeds[:1], averages.blank_measures()
        self._history = History(settings.lookback, span, info.sfreq)
        self._labels: set[str] = set()
        self._sides_seen: set[bool] = set()
        averaged = set(montage.names) <= set(montage.reference)
        self._detector = Detector(
            settings, self._history, montage.channels, span, info.sfreq, averaged
        )

    def observe(self, event: Marker | Gap) -> None:
        """Note every marker and gap, compared or not, as the context of the epochs around it."""
        if isinstance(event, Gap):
            self._history.add_gap(self.front_end.received)
            return
        label = self.front_end.markers.name(event, self._sides.named)
        if label in self._sides.named or not is_remark(label):
            self._history.add(event.sample, label, label not in self._labels)
            if len(self._labels) < _MOST_LABELS or label in self._sides.named:
                self._labels.add(label)

    def finish(self) -> None:
        """Bet on the unfinished groups, which the final verdict shows."""
        self._detector.finish()

    def take(self, segment: Segment, feed: int) -> Iterator[Message]:
        """Yield a verdict for a tested epoch, and an average for a shown one."""
        target = self._sides.is_target(segment.label)
        if target is None:
            return
        self._sides_seen.add(target)
        if feed == _SHOWN:
            message = self._averages.add(segment)
            side = self._targets if target else self._standards
            side.add(segment, self._averages.step)
            message.difference = self._targets.minus(self._standards)
            message.remaining = side.remaining
            yield message
            return
        self.feeds[0].tally.count(segment)
        if not segment.rejection:
            self._detector.add(segment, target, self._history.context(segment.marker, self._sides))
        yield self.verdict(segment.ready / self.info.sfreq)

    def needs_epochs(self) -> bool:
        """Each side counts as one condition, however many markers it has."""
        return (self._targets.remaining, self._standards.remaining) != (0, 0)

    def missing_markers_error(self) -> Notice | None:
        """A marker of a list may lack, but not a whole side."""
        if len(self._sides_seen) == 2:
            return None
        counts = self.front_end.markers.counts
        if not (unseen := self.feeds[0].unseen):
            return NoticeKind.NO_REST(listed([f"'{name}' ({n})" for name, n in counts.items()], 20))
        return no_events(unseen, counts)

    def shortages(self, ended: bool) -> list[Notice]:
        """Also warn of an order that leaves little to compare, and of a marker called `rest`."""
        found = super().shortages(ended)
        if self._detector.little_to_compare:
            found.append(NoticeKind.LITTLE_TO_COMPARE())
        if self._sides.has_rest:
            others = set(filter(is_stimulus, self._labels)).difference(self._sides.named)
            if "rest" in others and len(others) > 1:
                found.append(NoticeKind.MARKER_CALLED_REST())
        return found

    def verdict(self, stream_time: float) -> Verdict:
        """`present` stands once found. `undetected` never means that there is no difference."""
        detector, accepted = self._detector, self.feeds[0].tally.accepted
        label = "present" if detector.present else "undetected"
        e_value = math.exp(min(detector.log_e_value, _LARGEST_LOG))
        return self._explained(
            None if detector.present else self._reason(e_value),
            stream_time=stream_time,
            label=label if accepted else None,
            positive="present",
            probability=None,
            score=detector.log_e_value if accepted else None,
            e_value=e_value,
            simulated=self.info.simulated,
            threshold=detector.threshold,
            compared=wording.compared(self._sides),
        )

    def _reason(self, e_value: float) -> Notice:
        standards, targets = self._detector.counts
        if not (standards and targets):
            lacking = "standard" if targets else "target" if standards else "epoch"
            return NoticeKind.NONE_ACCEPTED(lacking)
        if self._detector.little_to_compare:
            return NoticeKind.POOR_ORDER()
        return NoticeKind.E_VALUE(e_value, targets, standards, self._detector.threshold)


def for_averages(settings: DetectSettings, info: StreamInfo) -> EpochSettings:
    """The defaults of `--epochs`, widened to cover what is tested."""
    usual = EpochSettings()
    high = usual.band[1] if info.sfreq > 2 * usual.band[1] else 0
    return EpochSettings(
        band=(min(usual.band[0], settings.band[0]), max(high, settings.band[1])),
        span=(min(usual.span[0], settings.span[0]), max(usual.span[1], settings.span[1])),
        channels=settings.channels,
        reference=settings.reference,
        baseline=settings.baseline,
        tfr=settings.tfr,
        notch=settings.notch,
        reject=settings.reject,
    )
