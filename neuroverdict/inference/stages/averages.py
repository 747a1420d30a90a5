"""Running averages of epochs, by condition, as `epoch` messages."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import compress

import numpy as np

from neuroverdict.inference.messages import Epoch, Message
from neuroverdict.inference.stages.stage import SegmentFeed, Stage
from neuroverdict.models.methods.evoked import fit_span
from neuroverdict.models.montage import Montage, choose_montage
from neuroverdict.models.settings import Band, SignalSettings, Span
from neuroverdict.streaming.epochs import Epochs, EpochSegmenter
from neuroverdict.streaming.front_end import FrontEnd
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
        average = self._averages.get(label)
        message = Epoch(
            stream_time=epoch.ready / self._sfreq,
            method=self._method,
            label=label,
            accepted=not reason,
            reason=reason,
            count=average.count if average else 0,
            channels=list(self._channels),
            times=[],
            mean=None,
            sem=None,
        )
        if reason:
            return message
        data = epoch.data[:, :: self._step]
        average = self._averages.setdefault(label, average or RunningAverage(data.shape))
        average.add(data, epoch.good)
        rows = average.counts[:, 0] > 0
        times = epoch.first_time + np.arange(data.shape[1]) * self._step / self._sfreq
        message.count, message.counts = average.count, average.counts[rows, 0].astype(int).tolist()
        message.channels, message.times = list(compress(self._channels, rows)), times.tolist()
        message.mean, message.sem = average.mean[rows], average.standard_error[rows]
        return message


def average_segmenter(
    front_end: FrontEnd, labels: Iterable[str], settings: EpochSettings, montage: Montage
) -> EpochSegmenter:
    """Cuts epochs to be looked at: gently filtered, baseline-corrected and free of mains hum."""
    epochs = Epochs(dict.fromkeys(labels, fit_span(settings.span, front_end.info)))
    steps = montage.preprocessing(settings, remove_mains=True)
    return EpochSegmenter(front_end, epochs, steps, Limit(settings.reject, spares_responses=True))


class AverageStage(Stage):
    """Publishes the averages of `--epochs`."""

    def __init__(self, front_end: FrontEnd, labels: Sequence[str], settings: EpochSettings) -> None:
        montage, notes = choose_montage(settings, [front_end.info])
        segmenter = average_segmenter(front_end, labels, settings, montage)
        super().__init__([SegmentFeed(segmenter)], notes)
        self._averages = Averages(None, montage.names, segmenter.sfreq)

    def take(self, segment: Segment, feed: int) -> Iterator[Message]:
        """Count the epoch, and publish its marker's average."""
        self.feeds[feed].tally.count(segment)
        yield self._averages.add(segment)
