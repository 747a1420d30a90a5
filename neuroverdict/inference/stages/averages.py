"""Running averages of epochs, by condition, as `epoch` messages."""

from collections.abc import Iterator, Sequence

import numpy as np

from neuroverdict.base.stream import StreamInfo
from neuroverdict.inference.messages import Epoch, Message
from neuroverdict.inference.stages.stage import Lane, Stage
from neuroverdict.models.detection.markers import Markers, parse_markers
from neuroverdict.models.methods.evoked import fit_span
from neuroverdict.models.montage import choose_montage
from neuroverdict.models.settings import Band, SignalSettings, Span
from neuroverdict.models.tally import Tally
from neuroverdict.streaming.epochs import Epochs, EpochSegmenter
from neuroverdict.streaming.rejection import Limit
from neuroverdict.streaming.running import RunningAverage
from neuroverdict.streaming.segment import Segment

_MOST_CONDITIONS = 64
_LOWEST_RATE = 256


class EpochSettings(SignalSettings, kw_only=True, frozen=True):
    band: Band = (0.1, 30.0)
    span: Span = (-0.2, 0.8)


class Averages:
    """Fast streams are thinned to between 256 and 512 Hz, which their low-pass allows."""

    def __init__(self, method: str | None, channels: Sequence[str], sfreq: float) -> None:
        self._method, self._channels, self._sfreq = method, list(channels), sfreq
        self._step = max(1, int(sfreq / _LOWEST_RATE))
        self._averages: dict[str, RunningAverage] = {}

    def add(self, epoch: Segment) -> Epoch:
        label, reason = epoch.label, epoch.reason
        if not reason and label not in self._averages and len(self._averages) >= _MOST_CONDITIONS:
            reason = f"more than {_MOST_CONDITIONS} conditions"
        average, times = self._averages.get(label), []
        if not reason:
            data = epoch.data[:, :: self._step]
            average = self._averages.setdefault(label, average or RunningAverage(data.shape))
            average.add(data)
            times = (
                epoch.first_time + np.arange(data.shape[1]) * self._step / self._sfreq
            ).tolist()
        return Epoch(
            stream_time=epoch.ready / self._sfreq,
            method=self._method,
            label=label,
            accepted=not reason,
            reason=reason,
            count=average.count if average else 0,
            channels=self._channels,
            times=times,
            mean=average.mean.copy() if average and not reason else None,
            sem=average.standard_error if average and not reason else None,
        )


class AverageStage(Stage):
    def __init__(
        self, labels: Markers, settings: EpochSettings, info: StreamInfo, first: int = 0
    ) -> None:
        montage, notes = choose_montage(settings, [info])
        epochs = Epochs(dict.fromkeys(parse_markers(labels), fit_span(settings.span, info)))
        limit = Limit(settings.reject)
        segmenter = EpochSegmenter(epochs, montage.preprocessing(settings), limit, info, first)
        super().__init__(info, [Lane(epochs, segmenter, Tally(), settings.reject)], notes)
        self._averages = Averages(None, montage.names, info.sfreq)

    def take(self, segment: Segment, lane: int) -> Iterator[Message]:
        self.lanes[lane].tally.count(segment)
        yield self._averages.add(segment)
