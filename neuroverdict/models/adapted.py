"""A method that has been carried to another lab."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import msgspec

from neuroverdict.base.stream import Array, Ints
from neuroverdict.models.averaging import ScoreAveraging
from neuroverdict.models.method import Accumulator, Fitted, Method, Scorer, SignalInfo
from neuroverdict.models.wrapper import Wrapper
from neuroverdict.streaming.segment import Segment


class Adapted(Wrapper):
    """Multiplies the signal by `gain` before `method` sees it, and adds `shift` to its score."""

    def __init__(self, method: Method[Any], gain: float, shift: float) -> None:
        super().__init__(method)
        self.gain, self.shift = gain, shift
        if not isinstance(reject := method.settings.reject, str):
            self.settings = msgspec.structs.replace(method.settings, reject=reject / gain)

    @property
    def averaging(self) -> ScoreAveraging:
        return self.method.averaging

    def accumulator(self, signal_info: SignalInfo, wanted: Ints) -> Accumulator:
        return _Amplified(self.method.accumulator(signal_info, wanted), self.gain)

    def scorer(self, fitted: Fitted) -> Scorer:
        scorer = self.method.scorer(fitted)
        return lambda rows: scorer(rows) + self.shift

    def estimates(self, fitted: Fitted) -> Mapping[str, Scorer]:
        return self.method.estimates(fitted)


def unwrapped(method: Method[Any]) -> tuple[Method[Any], float, float]:
    """The method as it was trained, and its gain and shift."""
    if isinstance(method, Adapted):
        return method.method, method.gain, method.shift
    return method, 1.0, 0.0


@dataclass(frozen=True)
class _Amplified:
    accumulator: Accumulator
    gain: float

    def add(self, segment: Segment) -> str | None:
        eog = None if segment.eog is None else segment.eog * self.gain
        return self.accumulator.add(replace(segment, data=segment.data * self.gain, eog=eog))

    def features(self) -> Array:
        return self.accumulator.features()
