"""The verdict of `--detect` after each epoch, and the averages of the markers that it compares."""

import math
from collections.abc import Iterator
from dataclasses import replace

from neuroverdict.base.errors import listed
from neuroverdict.base.reasons import Reason, Wording
from neuroverdict.base.stream import Gap, Marker, StreamInfo, is_remark
from neuroverdict.inference.messages import Message, Verdict, explained
from neuroverdict.inference.presentation import wording
from neuroverdict.inference.stages.averages import Averages, EpochSettings, average_segmenter
from neuroverdict.inference.stages.stage import Lane, VerdictStage
from neuroverdict.models.detection.detector import Detector, DetectSettings
from neuroverdict.models.detection.history import History
from neuroverdict.models.methods.evoked import fit_span
from neuroverdict.models.montage import choose_montage
from neuroverdict.models.shortage import Shortage, no_events
from neuroverdict.models.tally import Tally
from neuroverdict.streaming.epochs import Epochs, EpochSegmenter
from neuroverdict.streaming.front_end import FrontEnd
from neuroverdict.streaming.marker_names import Detect, Selection, parse_detect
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


class _Undetected(Wording):
    NONE_ACCEPTED = "No {} has been accepted so far."
    POOR_ORDER = "The order of the stimuli leaves little to compare."
    E_VALUE = (
        "The e-value is {:.3g} after {} target and {} standard epochs, and it must reach {:g}."
    )


class DetectStage(VerdictStage):
    """Cuts each epoch twice: once to be tested, and once to be shown in the averages.

    The test's high-pass removes slow noise, but would halve a P300 in what is published.
    """

    method = "detect"

    def __init__(self, front_end: FrontEnd, detect: Detect, settings: DetectSettings) -> None:
        info, contrast = front_end.info, parse_detect(detect)
        self._settings, self._overlaps = settings, contrast.overlaps
        self._selection = selection = Selection(contrast.possible, contrast.sides)
        self._montage, notes = choose_montage(settings, [info])
        self._span = fit_span(settings.span, info)
        # The high-pass serves as the baseline, whose noise would otherwise add to every sample.
        epochs = Epochs(dict.fromkeys(selection.possible, self._span), baseline=False)
        limit = Limit(settings.reject, peak_to_peak=True, spares_responses=True)
        tested = EpochSegmenter(front_end, epochs, self._montage.preprocessing(settings), limit)
        gentle = for_averages(settings, info)
        shown = average_segmenter(front_end, selection.possible, gentle, self._montage)
        lanes = [Lane(tested, selection=selection), Lane(shown)]
        super().__init__(lanes, notes if settings.lookback else [*notes, _UNMATCHED])
        self._history = History(settings.lookback, self._span, info.sfreq)
        self._labels: set[str] = set()
        self._begin()

    def _begin(self) -> None:
        montage, sfreq = self._montage, self.info.sfreq
        averaged = set(montage.names) <= set(montage.reference)
        self._detector = Detector(
            self._settings, self._history, montage.channels, self._span, sfreq, averaged
        )
        self._averages = Averages(self.method, montage.names, sfreq)
        self.lanes = [replace(self.lanes[0], tally=Tally()), self.lanes[_SHOWN]]
        self.counted, self._restarts = self.lanes[:1], self._selection.restarts

    def observe(self, event: Marker | Gap) -> None:
        """Note every marker and gap, compared or not, as the context of the epochs around it."""
        if isinstance(event, Gap):
            self._history.add_gap(self.front_end.received)
            return
        label = self.front_end.markers.name(event, self._selection.possible)
        if label in self._selection.possible or not is_remark(label):
            self._history.add(event.sample, label, label not in self._labels)
            if len(self._labels) < _MOST_LABELS or label in self._selection.possible:
                self._labels.add(label)

    def finish(self) -> None:
        """Bet on the unfinished groups, which the final verdict shows."""
        self._detector.finish()

    def take(self, segment: Segment, lane: int) -> Iterator[Message]:
        """Yield a verdict for a tested epoch, and an average for a shown one."""
        self._selection.admit(segment.label)
        if self._selection.restarts > self._restarts:
            self._begin()
        sides = self._selection.sides
        if (target := sides.is_target(segment.label)) is None:
            return
        if lane == _SHOWN:
            yield self._averages.add(segment)
            return
        self.lanes[0].tally.count(segment)
        if not segment.rejection:
            sample = segment.start - round(segment.first_time * self.info.sfreq)
            self._detector.add(segment, target, self._history.context(sample, sides))
        yield self.verdict(segment.ready / self.info.sfreq)

    def missing_markers_error(self) -> Reason | None:
        """A marker of a list may lack, but not a whole side."""
        selection = self._selection
        if {True, False} <= set(map(selection.sides.is_target, selection.seen)):
            return None
        counts = self.front_end.markers.counts
        if not (unseen := self.lanes[0].unseen):
            return Shortage.NO_REST(listed([f"'{name}' ({n})" for name, n in counts.items()], 20))
        error = no_events(unseen, counts)
        return Shortage.BOTH_SIDES(error) if self._overlaps else error

    def shortages(self, ended: bool) -> list[Reason]:
        """Also warn of an order of stimuli that leaves little to compare."""
        little = [Shortage.LITTLE_TO_COMPARE()] if self._detector.little_to_compare else []
        return super().shortages(ended) + little

    def verdict(self, stream_time: float) -> Verdict:
        """`present` stands once found. `undetected` never means that there is no difference."""
        detector, evidence = self._detector, self.evidence(self.counted)
        label = "present" if detector.present else "undetected"
        e_value = math.exp(min(detector.log_e_value, _LARGEST_LOG))
        verdict = Verdict(
            stream_time=stream_time,
            method=self.method,
            label=label if evidence.accepted else None,
            positive="present",
            probability=None,
            score=detector.log_e_value if evidence.accepted else None,
            decided=detector.present,
            evidence=evidence,
            e_value=e_value,
            simulated=self.info.simulated,
            threshold=detector.threshold,
            compared=wording.compared(self._selection.sides),
        )
        return explained(verdict, None if detector.present else self._reason(e_value))

    def _reason(self, e_value: float) -> Reason:
        standards, targets = self._detector.counts
        if not (standards and targets):
            lacking = "standard" if targets else "target" if standards else "epoch"
            return _Undetected.NONE_ACCEPTED(lacking)
        if self._detector.little_to_compare:
            return _Undetected.POOR_ORDER()
        return _Undetected.E_VALUE(e_value, targets, standards, self._detector.threshold)


def for_averages(settings: DetectSettings, info: StreamInfo) -> EpochSettings:
    """The defaults of `--epochs`, widened to cover what is tested."""
    usual = EpochSettings()
    high = usual.band[1] if info.sfreq > 2 * usual.band[1] else 0
    return EpochSettings(
        band=(min(usual.band[0], settings.band[0]), max(high, settings.band[1])),
        span=(min(usual.span[0], settings.span[0]), max(usual.span[1], settings.span[1])),
        notch=settings.notch,
        reject=settings.reject,
    )
