"""Running averages of epochs, by condition, as `epoch` messages."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from neuroverdict.base.stream import Array
from neuroverdict.inference.messages import Epoch
from neuroverdict.streaming.running import RunningAverage
from neuroverdict.streaming.segment import Segment

_MOST_CONDITIONS = 64
_LOWEST_RATE = 256


class Averages:
    """The running average of each marker's epochs.

    A channel is averaged over the epochs in which it was good, and is absent until there is one.
    Fast streams are thinned to between 256 and 512 Hz, or as far as the `highest` frequency allows.
    """

    def __init__(
        self, method: str | None, channels: Sequence[str], sfreq: float, highest: float = 0
    ) -> None:
        self._method, self._channels, self._sfreq = method, list(channels), sfreq
        self.step = max(1, int(sfreq / max(_LOWEST_RATE, 4 * highest)))
        """Only every so many samples are averaged."""
        self._averages: dict[str, RunningAverage] = {}

    def times(self, first: float, n_samples: int) -> Array:
        """The times of the average of epochs with so many samples, the `first` at that time."""
        return first + np.arange(0, n_samples, self.step) / self._sfreq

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
            onset=epoch.marker / self._sfreq,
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
        data = epoch.data[:, :: self.step]
        average = self._averages.setdefault(label, average or RunningAverage(data.shape))
        average.add(data, epoch.good)
        rows = average.counts[:, 0] > 0
        message.count, message.counts = average.count, average.counts[rows, 0].astype(int).tolist()
        message.channels = list(compress(self._channels, rows))
        message.times = self.times(epoch.first_time, epoch.data.shape[1]).tolist()
        message.mean, message.sem = average.mean[rows], average.standard_error[rows]
        return message
