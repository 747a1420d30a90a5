"""The one path from a stream's events to a method's features, for training and live runs alike."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from neuroverdict.base.stream import Array, Ints, StreamInfo
from neuroverdict.models.decision.out_of_distribution import N_TRAITS, signal_traits
from neuroverdict.models.method import Method, SignalInfo
from neuroverdict.models.tally import Tally
from neuroverdict.streaming.epochs import Epochs, EpochSegmenter
from neuroverdict.streaming.ocular import Submit
from neuroverdict.streaming.rejection import Limit
from neuroverdict.streaming.running import RunningMean
from neuroverdict.streaming.segment import Segment, Segmenter
from neuroverdict.streaming.windows import WindowSegmenter


class Evidence:
    """Push events into `segmenter`, and `take` each segment that comes out."""

    def __init__(
        self,
        method: Method[Any],
        info: StreamInfo,
        wanted: Ints,
        covariates: Mapping[str, float],
        submit: Submit | None = None,
    ) -> None:
        segmentation, limit = method.segmentation, Limit(method.settings.reject)
        self.segmenter: Segmenter = (
            EpochSegmenter(segmentation, method.preprocessing, limit, info, 0, submit)
            if isinstance(segmentation, Epochs)
            else WindowSegmenter(segmentation, method.preprocessing, limit, info, 0)
        )
        preprocessor = self.segmenter.preprocessor
        signal_info = SignalInfo(preprocessor.sfreq, preprocessor.power_gain, covariates)
        self._accumulator = method.accumulator(signal_info, wanted)
        self._traits = RunningMean((N_TRAITS,))
        self.tally = Tally()

    def take(self, segment: Segment) -> bool:
        """Count a segment, and return whether it became evidence."""
        unused = None if segment.reason else self._accumulator.add(segment)
        self.tally.count(segment, unused)
        if segment.reason or unused:
            return False
        self._traits.add(signal_traits(segment.data, self.segmenter.preprocessor.sfreq))
        return True

    def features(self) -> Array:
        return np.asarray(self._accumulator.features(), float)

    def traits(self) -> Array:
        return self._traits.mean
