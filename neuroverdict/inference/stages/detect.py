"""The verdict of `--detect`, after each epoch."""

import math
from collections.abc import Iterator, Mapping

from neuroverdict.base.stream import StreamInfo
from neuroverdict.inference.messages import Message, Verdict
from neuroverdict.inference.stages.averages import Averages
from neuroverdict.inference.stages.stage import Lane, VerdictStage
from neuroverdict.models.detection.detector import Detector, DetectSettings
from neuroverdict.models.detection.markers import Detect, parse_detect
from neuroverdict.models.methods.evoked import fit_span
from neuroverdict.models.montage import choose_montage
from neuroverdict.models.tally import Tally, no_events
from neuroverdict.streaming.epochs import Epochs, EpochSegmenter
from neuroverdict.streaming.rejection import Limit
from neuroverdict.streaming.segment import Segment

# JSON has no infinity.
_LARGEST_LOG = 700.0


class DetectStage(VerdictStage):
    method = "detect"

    def __init__(self, detect: Detect, settings: DetectSettings, info: StreamInfo) -> None:
        labels = parse_detect(detect).sides().named
        montage, notes = choose_montage(settings, [info])
        # The high-pass serves as the baseline, whose noise would otherwise add to every sample.
        epochs = Epochs(dict.fromkeys(labels, fit_span(settings.span, info)), baseline=False)
        limit = Limit(settings.reject, peak_to_peak=True)
        segmenter = EpochSegmenter(epochs, montage.preprocessing(settings), limit, info, 0)
        super().__init__(info, [Lane(epochs, segmenter, Tally(), settings.reject)], notes)
        self._detector = Detector(labels[0], settings, info.sfreq)
        self._averages = Averages(self.method, montage.names, info.sfreq)

    def take(self, segment: Segment, lane: int) -> Iterator[Message]:
        self.lanes[lane].tally.count(segment)
        if not segment.reason:
            self._detector.add(segment)
        yield self.verdict(segment.ready / self.info.sfreq)
        yield self._averages.add(segment)

    def hopeless(self, markers: Mapping[str, int]) -> str | None:
        unseen = self.lanes[0].unseen(markers)
        return no_events(unseen, markers) if unseen else super().hopeless(markers)

    def verdict(self, stream_time: float) -> Verdict:
        detector, evidence = self._detector, self.evidence(self.lanes)
        label = "present" if detector.present else "undetected"
        return Verdict(
            stream_time=stream_time,
            method=self.method,
            label=label if evidence.accepted else None,
            positive="present",
            probability=None,
            score=detector.log_e_value if evidence.accepted else None,
            decided=detector.present,
            evidence=evidence,
            e_value=math.exp(min(detector.log_e_value, _LARGEST_LOG)),
            simulated=self.info.simulated,
        )
