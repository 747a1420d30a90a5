"""Running averages of epochs, by condition, as `epoch` messages."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from neuroverdict.base.stream import StreamInfo
from neuroverdict.inference.messages import Epoch, Message
from neuroverdict.inference.stages.stage import Lane, Stage
from neuroverdict.models.detection.markers import Markers, parse_markers, possible_markers
from neuroverdict.models.methods.evoked import fit_span
from neuroverdict.models.montage import Montage, choose_montage
from neuroverdict.models.settings import Band, SignalSettings, Span
from neuroverdict.models.tally import Tally
from neuroverdict.streaming.epochs import Epochs, EpochSegmenter
from neuroverdict.streaming.rejection import Limit
from neuroverdict.streaming.running import RunningAverage
from neuroverdict.streaming.segment import Segment

_MOST_CONDITIONS = 64
_LOWEST_RATE = 256


class EpochSettings(SignalSettings, kw_only=True, frozen=True):
    """The settings of `--epochs`."""

    band: Band = (0.1, 30.0)
    span: Span = (-0.2, 0.8)


class Averages:
    """The running average of each marker's epochs.

    A channel is averaged over the epochs in which it was good, and is absent until there is one.
    Fast streams are thinned to between 256 and 512 Hz, which their low-pass allows.
    """

    def __init__(self, method: str | None, channels: Sequence[str], sfreq: float) -> None:
        self._method, self._channels, self._sfreq = method, list(channels), sfreq
        self._step = max(1, int(sfreq / _LOWEST_RATE))
        self._averages: dict[str, RunningAverage] = {}

    def add(self, epoch: Segment) -> Epoch:
        """Take an epoch, accepted or not, and return the message that reports it."""
        label, reason = epoch.label, epoch.reason
        if not reason and label not in self._averages and len(self._averages) >= _MOST_CONDITIONS:
            reason = f"more than {_MOST_CONDITIONS} conditions"
        average, channels, times, mean, sem = (
            self._averages.get(label),
            self._channels,
            [],
            None,
            None,
        )
        if not reason:
            data = epoch.data[:, :: self._step]
            average = self._averages.setdefault(label, average or RunningAverage(data.shape))
            average.add(data, epoch.good)
            rows = average.counts[:, 0] > 0
            channels = list(compress(channels, rows))
            mean, sem = average.mean[rows], average.standard_error[rows]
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
            channels=channels,
            times=times,
            mean=mean,
            sem=sem,
        )


def average_lane(
    labels: Iterable[str],
    settings: EpochSettings,
    montage: Montage,
    info: StreamInfo,
    first: int = 0,
) -> Lane:
    """Cuts epochs to be looked at: gently filtered, baseline-corrected and free of mains hum."""
    epochs = Epochs(dict.fromkeys(labels, fit_span(settings.span, info)))
    preprocessing = montage.preprocessing(settings, remove_mains=True)
    segmenter = EpochSegmenter(epochs, preprocessing, Limit(settings.reject), info, first)
    return Lane(epochs, segmenter, Tally(), settings.reject)


def waiting_for(lane: Lane, labels: Iterable[str]) -> Lane:
    """`lane`, which cuts for every possible spelling, with only `labels` named when they lack."""
    return replace(lane, segmentation=Epochs(dict.fromkeys(labels, (0.0, 0.0))))


class AverageStage(Stage):
    """Publishes the averages of `--epochs`, from sample `first` on."""

    def __init__(
        self, labels: Markers, settings: EpochSettings, info: StreamInfo, first: int = 0
    ) -> None:
        montage, notes = choose_montage(settings, [info])
        lane = average_lane(possible_markers(labels), settings, montage, info, first)
        super().__init__(info, [waiting_for(lane, parse_markers(labels))], notes)
        self._labels = labels
        self._averages = Averages(None, montage.names, info.sfreq)
        self._seen: set[str] = set()

    def take(self, segment: Segment, lane: int) -> Iterator[Message]:
        """Count the epoch, and publish its marker's average."""
        if segment.label not in self._seen and len(self._seen) < _MOST_CONDITIONS:
            self._seen.add(segment.label)
            self.lanes = [waiting_for(self.lanes[0], parse_markers(self._labels, self._seen))]
        self.lanes[lane].tally.count(segment)
        yield self._averages.add(segment)
