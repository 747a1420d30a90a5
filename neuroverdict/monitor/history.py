"""What the monitor remembers of the latest run. None of it grows with the run's length."""

from collections import Counter, deque

from neuroverdict.inference.messages import (
    Epoch,
    Features,
    Message,
    Status,
    Trial,
    Verdict,
    Wideband,
)
from neuroverdict.inference.presentation.history import VerdictHistory, follow
from neuroverdict.monitor.reel import Reel

MOST_MARKERS = 400
_MOST_AVERAGES = 128
_MOST_FAULTS = 64
_USUAL_MAP_STEP = 1 / 32


class RunHistory:
    """The verdicts since the start, the latest averages, and the last seconds of signal."""

    def __init__(self, run: str = "") -> None:
        self.run = run
        self.status: Status | None = None
        self.courses: dict[str, VerdictHistory] = {}
        self.trial: Trial | None = None
        self.features: Features | None = None
        self.window: Features | Wideband | None = None
        """What the traces and the spectrum come from: `features`, unless there is a wide band."""
        self.signal, self.stockwell, self.wavelet = Reel(), Reel(), Reel()
        self.markers: deque[tuple[float, str]] = deque(maxlen=MOST_MARKERS)
        self.averages: dict[tuple[str | None, str], Epoch] = {}
        self.fates: dict[str, Counter[str | None]] = {"windows": Counter(), "epochs": Counter()}
        """Of those that no verdict counts: why each was rejected, or None."""

    def add(self, message: Message) -> None:
        """Take the run's next message."""
        if isinstance(message, Status):
            self.status = message
        elif isinstance(message, Verdict):
            follow(self.courses, message)
        elif isinstance(message, Trial):
            self.trial = message
        elif isinstance(message, Epoch):
            self._add_epoch(message)
        else:
            self._add_window(message)
            if isinstance(message, Features):
                self._add_maps(message)

    def _add_epoch(self, epoch: Epoch) -> None:
        if epoch.method is None:
            self.fates["epochs"][epoch.reason] += 1
        key = epoch.method, epoch.label
        if epoch.accepted and (key in self.averages or len(self.averages) < _MOST_AVERAGES):
            self.averages[key] = epoch

    def _add_window(self, message: Features | Wideband) -> None:
        if isinstance(self.window, Wideband) and isinstance(message, Features):
            return
        if type(message) is not type(self.window):
            self.signal = Reel()
            self.markers.clear()
        self.window = message
        if signal := message.signal:
            self.markers.extend(signal.markers)
            self.signal.add(signal.start, 1 / signal.sfreq, signal.data)

    def _add_maps(self, message: Features) -> None:
        self.features = message
        fates = self.fates["windows"]
        # A fault may name several channels, so there is no end to the possible ones.
        known = message.fault in fates or len(fates) < _MOST_FAULTS or not message.fault
        fates[message.fault if known else "other faults"] += 1
        for reel, found in (self.stockwell, message.stockwell), (self.wavelet, message.wavelet):
            if found and (times := found.times):
                step = times[1] - times[0] if len(times) > 1 else _USUAL_MAP_STEP
                reel.add(times[0], step, found.power)
