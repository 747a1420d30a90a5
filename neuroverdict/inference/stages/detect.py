"""The verdict of `--detect` after each epoch, and the averages of the markers that it compares."""

import math
from collections import OrderedDict
from collections.abc import Iterator, Mapping
from dataclasses import replace

from neuroverdict.base.stream import Chunk, Event, Gap, Marker, StreamInfo
from neuroverdict.inference.messages import Message, Verdict
from neuroverdict.inference.stages.averages import (
    Averages,
    EpochSettings,
    average_lane,
    waiting_for,
)
from neuroverdict.inference.stages.stage import Lane, VerdictStage
from neuroverdict.models.detection.detector import Detector, DetectSettings
from neuroverdict.models.detection.history import History
from neuroverdict.models.detection.markers import Detect, parse_detect
from neuroverdict.models.methods.evoked import fit_span
from neuroverdict.models.montage import choose_montage
from neuroverdict.models.tally import Tally, no_events
from neuroverdict.streaming.epochs import Epochs, EpochSegmenter
from neuroverdict.streaming.rejection import Limit
from neuroverdict.streaming.segment import Segment

# JSON has no infinity.
_LARGEST_LOG = 700.0
_MOST_LABELS = 1024
_SHOWN = 1
_LITTLE = (
    "The order of the stimuli leaves little to compare: targets and standards seldom come after "
    "the same markers at the same intervals, as when they come in blocks or alternate. A real "
    "difference can be missed, so mix them at random. To compare them whatever came before, at the "
    "risk of a false alarm, use --set lookback=0."
)
_UNMATCHED = (
    "With lookback=0, epochs are compared whatever came before them. The false-alarm rate then "
    "holds only if the stimuli come in random order, without spacing rules."
)


class DetectStage(VerdictStage):
    """Cuts each epoch twice: once to be tested, and once to be shown in the averages.

    The test's high-pass removes slow noise, but would halve a P300 in what is published.
    """

    method = "detect"

    def __init__(self, detect: Detect, settings: DetectSettings, info: StreamInfo) -> None:
        self._contrast, self._settings = parse_detect(detect), settings
        self._montage, notes = choose_montage(settings, [info])
        self._possible, self._span = self._contrast.possible, fit_span(settings.span, info)
        # The high-pass serves as the baseline, whose noise would otherwise add to every sample.
        epochs = Epochs(dict.fromkeys(self._possible, self._span), baseline=False)
        limit = Limit(settings.reject, peak_to_peak=True)
        segmenter = EpochSegmenter(epochs, self._montage.preprocessing(settings), limit, info, 0)
        lanes = [Lane(epochs, segmenter, Tally(), settings.reject)]
        shown = average_lane(self._possible, for_averages(settings, info), self._montage, info)
        self._segmenters = segmenter, shown.segmenter
        super().__init__(info, lanes, notes if settings.lookback else [*notes, _UNMATCHED])
        self._history = History(settings.lookback, self._span, info.sfreq)
        self._received = 0
        self._first_samples: dict[str, int] = {}
        self._seen: set[str] = set()
        self._sides = self._contrast.sides()
        self._rejected: OrderedDict[tuple[int, str], str] = OrderedDict()
        self._begin()

    def _begin(self) -> None:
        montage, sfreq = self._montage, self.info.sfreq
        averaged = set(montage.names) <= set(montage.reference)
        self._detector = Detector(
            self._settings, self._history, montage.channels, self._span, sfreq, averaged
        )
        self._averages = Averages(self.method, montage.names, sfreq)
        self.lanes = [waiting_for(replace(self.lanes[0], tally=Tally()), self._sides.named)]

    def push(self, event: Event) -> Iterator[Message]:
        """Note every marker and gap, compared or not, before the epochs are cut."""
        if isinstance(event, Chunk):
            self._received += event.data.shape[1]
        elif isinstance(event, Gap):
            self._history.add_gap(self._received)
        elif isinstance(event, Marker):
            label = event.name_among(self._possible)
            new = label not in self._first_samples
            self._history.add(event.sample, label, new)
            if new and (len(self._first_samples) < _MOST_LABELS or label in self._possible):
                self._first_samples[label] = event.sample
        return self._in_order([segmenter.push(event) for segmenter in self._segmenters])

    def finish(self) -> Iterator[Message]:
        """Cut what is owed, and bet on the unfinished groups, which the final verdict shows."""
        yield from self._in_order([segmenter.finish() for segmenter in self._segmenters])
        self._read_sides(math.inf, "")
        self._detector.finish()

    def take(self, segment: Segment, lane: int) -> Iterator[Message]:
        """Yield a verdict for a tested epoch, and an average for a shown one."""
        self._read_sides(segment.ready, segment.label)
        if (target := self._sides.is_target(segment.label)) is None:
            return
        sample = segment.start - round(segment.first_time * self.info.sfreq)
        if lane == _SHOWN:
            segment.reason = self._rejected.pop((sample, segment.label), None) or segment.reason
            yield self._averages.add(segment)
            return
        self.lanes[0].tally.count(segment)
        if not segment.reason:
            self._detector.add(segment, target, self._history.context(sample, self._sides))
        elif segment.data.size:
            self._rejected[sample, segment.label] = segment.reason
            if len(self._rejected) > _MOST_LABELS:
                self._rejected.popitem(last=False)
        yield self.verdict(segment.ready / self.info.sfreq)

    def _read_sides(self, ready: float, label: str) -> None:
        """Read `--detect` against the markers before sample `ready`, whatever a chunk held beyond.

        If a marker turns out to have been on the wrong side, as when one that is really called
        `rest` comes late, the test starts again.
        """
        if len(self._seen) == len(self._first_samples):
            return
        seen = {name for name, at in self._first_samples.items() if at < ready or name == label}
        if seen <= self._seen:
            return
        old, earlier = self._sides, self._seen
        self._seen = earlier | seen
        self._sides = self._contrast.sides(self._seen)
        if any(old.is_target(name) != self._sides.is_target(name) for name in earlier):
            self._begin()
        self.lanes = [waiting_for(self.lanes[0], self._sides.named)]

    def hopeless(self, markers: Mapping[str, int]) -> str | None:
        """A marker of a list may lack, but not a whole side."""
        if {True, False} <= set(map(self._sides.is_target, self._seen)):
            return None
        if unseen := [label for label in self._sides.named if label not in self._seen]:
            shared = " A marker cannot be on both sides." if self._contrast.overlaps else ""
            return no_events(unseen, markers) + shared
        return no_events(["rest"], markers)

    def shortages(self, markers: Mapping[str, int], seconds: float, ended: bool) -> list[str]:
        """Also warn of an order of stimuli that leaves little to compare."""
        found = super().shortages(markers, seconds, ended)
        return [*found, _LITTLE] if self._detector.little_to_compare else found

    def verdict(self, stream_time: float) -> Verdict:
        """`present` stands once found. `undetected` never means that there is no difference."""
        detector, evidence = self._detector, self.evidence(self.lanes)
        label = "present" if detector.present else "undetected"
        e_value = math.exp(min(detector.log_e_value, _LARGEST_LOG))
        return Verdict(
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
            reason=None if detector.present else self._reason(e_value),
        )

    def _reason(self, e_value: float) -> str:
        standards, targets = self._detector.counts
        if not (standards and targets):
            lacking = "standard" if targets else "target" if standards else "epoch"
            return f"No {lacking} has been accepted so far."
        if self._detector.little_to_compare:
            return "The order of the stimuli leaves little to compare."
        return (
            f"The e-value is {e_value:.3g} after {targets} target and {standards} standard epochs, "
            f"and it must reach {self._detector.threshold:g}."
        )


def for_averages(settings: DetectSettings, info: StreamInfo) -> EpochSettings:
    """The defaults of `--epochs`, widened to cover what is tested. The test does the rejecting."""
    usual = EpochSettings()
    high = usual.band[1] if info.sfreq > 2 * usual.band[1] else 0
    return EpochSettings(
        band=(min(usual.band[0], settings.band[0]), max(high, settings.band[1])),
        span=(min(usual.span[0], settings.span[0]), max(usual.span[1], settings.span[1])),
        notch=settings.notch,
        reject="off",
    )
