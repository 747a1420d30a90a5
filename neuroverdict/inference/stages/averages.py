"""The averages of `--epochs` and `--detect`, with their measures and time-frequency maps."""

import math
import zlib
from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np

from neuroverdict.base.errors import InputError
from neuroverdict.base.settings import shown
from neuroverdict.inference import tfr
from neuroverdict.inference.averages import Averages
from neuroverdict.inference.measures import MeasureRequest, MeasureWindow, RunningMeasure
from neuroverdict.inference.messages import Epoch, Measure, Message
from neuroverdict.inference.stages.stage import SegmentFeed, Stage
from neuroverdict.inference.stop_rule import StopRule
from neuroverdict.models.methods.evoked import (
    OcularKind,
    OcularSeconds,
    corrected_epochs,
    fit_ocular,
    fit_span,
)
from neuroverdict.models.montage import choose_montage
from neuroverdict.models.settings import Band, Baseline, SignalSettings, Span
from neuroverdict.streaming.epochs import EpochSegmenter, usual_baseline
from neuroverdict.streaming.front_end import FrontEnd
from neuroverdict.streaming.rejection import Limit
from neuroverdict.streaming.segment import Segment

_MIRRORED = (
    "These epochs were cut in advance, so tfr has no signal beyond them and mirrors them. Its "
    "values within about 2/f s of either end are less exact."
)


class EpochSettings(SignalSettings, kw_only=True, frozen=True):
    """The settings of `--epochs`. Those from `ocular` on are as in `EvokedSettings`."""

    band: Band = (0.1, 30.0)
    span: Span = (-0.2, 0.8)
    baseline: Baseline = "auto"
    tfr: Literal["off", "wavelet", "stockwell"] = "off"
    ocular: OcularKind = "off"
    ocular_seconds: OcularSeconds = 20.0
    response: str | None = None
    response_span: Span = (0.15, 1.15)
    response_events: tuple[str, ...] = ()


class ConditionMeasures:
    """The measures of one marker, or of one side of `--detect`, and the trials that it needs."""

    def __init__(self, name: str, windows: Sequence[MeasureWindow], rule: StopRule) -> None:
        seed = zlib.crc32(name.encode(errors="replace"))
        self._measures, self._rule = [RunningMeasure(window, seed) for window in windows], rule
        self._cut = self._clean = 0
        self.remaining = rule.remaining(0, 0, [])
        """As in an `Epoch`."""

    def add(self, epoch: Segment, step: int) -> list[Measure]:
        """Take an epoch, accepted or not, of which every `step`th sample counts."""
        self._cut += 1
        self._clean += not epoch.reason
        results = []
        for measure in self._measures:
            value = None if epoch.reason else measure.add(epoch.data[:, ::step], epoch.good)
            results.append(measure.result())
            results[-1].value = value
        self.remaining = self._rule.remaining(self._cut, self._clean, results)
        return results

    def minus(self, other: "ConditionMeasures") -> list[Measure]:
        """The measures of the difference wave."""
        pairs = zip(self._measures, other._measures, strict=True)
        return [own.result(minus=theirs) for own, theirs in pairs]


class MeasuredAverages:
    """Cuts epochs that are fit to be published, and keeps all that is asked of each condition.

    They are filtered without a shift of phase, free of mains hum, and baseline-corrected.
    """

    def __init__(
        self,
        front_end: FrontEnd,
        method: str | None,
        labels: Sequence[str],
        settings: EpochSettings,
        measures: Sequence[MeasureRequest],
        rule: StopRule,
    ) -> None:
        info, self._rule = front_end.info, rule
        montage, self.notes = choose_montage(settings, [info])
        settings, notes = fit_ocular(settings, montage, [info])
        self.notes += notes
        span, self._names = fit_span(settings.span, info), montage.names
        baseline = _baseline(settings, span)
        averages = self._averages = Averages(method, montage.names, info.sfreq, settings.band[1])
        first, last = (round(time * info.sfreq) for time in span)
        times = averages.times(first / info.sfreq, last + 1 - first)
        self._windows = [MeasureWindow(each, montage.channels, times) for each in measures]
        self._transform, margin = None, 0
        if settings.tfr != "off":
            freqs = tfr.frequencies(settings.band)
            rate = info.sfreq / averages.step
            margin = math.ceil(tfr.margin_seconds(freqs) * rate)
            self._transform = tfr.EpochTransform(settings.tfr, rate, freqs, times, margin, baseline)
            if info.epoch_span:
                self.notes.append(_MIRRORED)
        epochs = corrected_epochs(
            dict.fromkeys(labels, span),
            settings,
            baseline=settings.baseline != "off" and baseline,
            margin=margin * averages.step,
        )
        eog = () if settings.ocular == "off" else montage.eog
        steps = montage.preprocessing(settings, remove_mains=True, zero_phase=True, eog=eog)
        limit = Limit(settings.reject, spares_responses=True)
        self.segmenter = EpochSegmenter(front_end, epochs, steps, limit)
        self.conditions: dict[str, ConditionMeasures] = {}
        self._maps: dict[str, tfr.RunningTimeFrequency] = {}

    def new_condition(self, name: str) -> ConditionMeasures:
        """One that has had no epoch."""
        return ConditionMeasures(name, self._windows, self._rule)

    def blank_measures(self) -> list[Measure]:
        """The measures before any epoch."""
        return [window.blank() for window in self._windows]

    @property
    def step(self) -> int:
        """As in `Averages`."""
        return self._averages.step

    def add(self, epoch: Segment) -> Epoch:
        """Take an epoch, accepted or not, and return the message that reports it."""
        message, label = self._averages.add(epoch), epoch.label
        condition = self.conditions.get(label) or self.new_condition(label)
        # There may be no end to the labels of the epochs that no average takes.
        if message.count or label in self.segmenter.labels:
            self.conditions[label] = condition
        if message.reason == epoch.reason:
            message.measures = condition.add(epoch, self.step)
            message.remaining = condition.remaining
        if self._transform and message.accepted:
            assert epoch.with_margins is not None
            if label not in self._maps:
                self._maps[label] = tfr.RunningTimeFrequency(self._transform, len(self._names))
            self._maps[label].add(epoch.with_margins[:, :: self.step], epoch.good)
            message.tfr = self._maps[label].result(np.isin(self._names, message.channels))
        return message


def _baseline(settings: EpochSettings, span: tuple[float, float]) -> tuple[float, float]:
    if isinstance(settings.baseline, str):
        return usual_baseline(span)
    first, last = settings.baseline
    if not span[0] - 0.01 <= first < last <= span[1] + 0.01:
        raise InputError(
            f"baseline={shown(settings.baseline)} must go from low to high within the epochs, "
            f"which have span={shown(span)}. Change one of them."
        )
    return first, last


class AverageStage(Stage):
    """Publishes the averages of `--epochs`."""

    def __init__(
        self,
        front_end: FrontEnd,
        labels: Sequence[str],
        settings: EpochSettings,
        measures: Sequence[MeasureRequest] = (),
        rule: StopRule | None = None,
    ) -> None:
        self._labels = labels
        self._averages = MeasuredAverages(
            front_end, None, labels, settings, measures, rule or StopRule()
        )
        super().__init__([SegmentFeed(self._averages.segmenter)], self._averages.notes)
        self.measures = self._averages.blank_measures()

    def take(self, segment: Segment, feed: int) -> Iterator[Message]:
        """Count the epoch, and publish its marker's average."""
        self.feeds[feed].tally.count(segment)
        yield self._averages.add(segment)

    def needs_epochs(self) -> bool:
        """Whether any of its markers has yet to meet the stop rule."""
        conditions = map(self._averages.conditions.get, self._labels)
        return any(each is None or each.remaining != 0 for each in conditions)
