"""Each channel's share of the wavelet power, over stretches of clean eyes-closed signal."""

import numpy as np

from neuroverdict.base.stream import Array, Ints
from neuroverdict.models.methods.alpha_wavelet.settings import Settings
from neuroverdict.streaming.segment import Segment
from neuroverdict.transforms import Morlet

_POWER_RATE = 50


class RunningShares:
    """The features are the shares over all stretches, followed by those of each stretch.

    The wavelet runs on through successive clean windows. After a break it starts again, and its
    output counts only once it lies wholly on clean signal.
    """

    def __init__(self, settings: Settings, n_channels: int, sfreq: float, wanted: Ints) -> None:
        self._settings, self._sfreq, self._wanted = settings, sfreq, wanted
        self._step = max(1, int(sfreq / _POWER_RATE))
        self._full = settings.stretch * sfreq / self._step
        self._power = np.zeros((settings.stretches, n_channels))
        self._counts = np.zeros(settings.stretches)
        self._stretch = 0
        self._block = ""
        self._marked_closed = False
        self._serial = -1

    def add(self, segment: Segment) -> str | None:
        """Take a window, unless the eyes are open or the stretch is already full."""
        if segment.label != self._block:
            self._enter(segment.label)
        if self._block == self._settings.open:
            return "eyes open"
        if self._stretch < len(self._counts) and self._counts[self._stretch] >= self._full:
            if self._block:
                return "stretch complete"
            self._stretch += 1
        if self._stretch >= len(self._counts):
            return "stretch complete"
        power = self._transform(segment)
        self._power[self._stretch] += power.sum(axis=1)
        self._counts[self._stretch] += power.shape[1]
        return None

    def _enter(self, block: str) -> None:
        if block == self._settings.closed and not self._marked_closed:
            # What came before the first closed block was only presumed to be eyes-closed.
            self._power[:], self._counts[:], self._stretch = 0, 0, 0
            self._marked_closed = True
        elif block == self._settings.closed and self._counts[self._stretch :].any():
            self._stretch += 1
        self._block = block

    def _transform(self, window: Segment) -> Array:
        data = window.data[:, -window.fresh :]
        if window.serial != self._serial + 1:
            s, data = self._settings, window.data
            self._morlet = Morlet(self._sfreq, s.frequency, s.cycles, decim=self._step, truncate=4)
            # Leading zeros make an output appear with every step of the input, from the first on.
            self._morlet.push(np.zeros((len(data), self._morlet.delay)))
            self._unsettled = -(-2 * self._morlet.delay // self._step)
        self._serial = window.serial
        power = self._morlet.push(data)[:, 0]
        settled = power[:, self._unsettled :]
        self._unsettled = max(0, self._unsettled - power.shape[1])
        return settled

    def features(self) -> Array:
        """Shares that sum to 1 over the channels, with NaN for a stretch that has not begun."""
        totals = self._power.sum(axis=1, keepdims=True)
        shares = self._power / np.where(totals > 0, totals, np.nan)
        # A stretch weighs by how full it is, so that the mean moves smoothly as a new one begins.
        weights = np.minimum(self._counts / self._full, 1)
        mean = weights @ np.nan_to_num(shares) / (weights.sum() or np.nan)
        features: Array = np.r_[mean, shares.ravel()][self._wanted]
        return features
