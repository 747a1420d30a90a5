"""What the monitor remembers of the latest run. None of it grows with the run's length."""

import math
from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from neuroverdict.base.stream import Array
from neuroverdict.inference.measure_history import MeasureHistory
from neuroverdict.inference.messages import (
    Epoch,
    Features,
    Message,
    Status,
    Trial,
    Verdict,
    Wideband,
)
from neuroverdict.inference.verdict_history import VerdictHistory, follow

SECONDS = 30.0
# The signal and its maps end at slightly different times, and are read over one span.
_KEPT_SECONDS = SECONDS + 1
_MOST_BYTES = 64 * 2**20
_MOST_PIECES = 1024
MOST_MARKERS = 400
_MOST_AVERAGES = 128
_MOST_FAULTS = 64
_USUAL_MAP_STEP = 1 / 32


@dataclass
class _Piece:
    start: float
    step: float
    data: Array

    @property
    def end(self) -> float:
        return self.start + self.step * int(self.data.shape[-1])

    def index(self, time: float) -> int:
        return math.floor((time - self.start) / self.step)


class RecentSignal:
    """Pieces of shape (n_channels, ..., n_times), which may overlap or leave holes."""

    def __init__(self) -> None:
        self._pieces: deque[_Piece] = deque(maxlen=_MOST_PIECES)

    def __bool__(self) -> bool:
        return bool(self._pieces)

    @property
    def end(self) -> float:
        """The time at which the latest piece ends."""
        return self._pieces[-1].end

    @property
    def step(self) -> float:
        """Seconds between the latest piece's columns."""
        return self._pieces[-1].step

    @property
    def nbytes(self) -> int:
        """The memory that the pieces hold."""
        return sum(piece.data.nbytes for piece in self._pieces)

    def add(self, start: float, step: float, data: Array) -> None:
        """Append a piece whose columns are `step` seconds apart, and drop those that are old."""
        new, pieces = _Piece(start, step, data), self._pieces
        if pieces and start + step < self.end:
            # A transform is least exact at the ends of its window, so windows meet halfway.
            old, seam = pieces[-1], (start + min(self.end, new.end)) / 2
            old.data = old.data[..., : max(0, old.index(seam)) + 1].copy()
            skipped = new.index(seam)
            new = _Piece(start + skipped * step, step, data[..., skipped:])
        pieces.append(new)
        excess = self.nbytes - _MOST_BYTES
        while len(pieces) > 1 and (excess > 0 or pieces[0].end < new.end - _KEPT_SECONDS):
            excess -= pieces.popleft().data.nbytes

    def read(self, rows: Sequence[int], times: Array) -> Array:
        """These channels' nearest values at the rising `times`, and NaN where there are none."""
        shape = (len(rows), *self._pieces[-1].data.shape[1:-1], len(times))
        values = np.full(shape, np.nan, np.float32)
        for piece in self._pieces:
            half = piece.step / 2
            first, stop = np.searchsorted(times, (piece.start - half, piece.end - half))
            nearest = np.rint((times[first:stop] - piece.start) / piece.step).astype(int)
            values[..., first:stop] = piece.data[list(rows)].take(nearest, axis=-1, mode="clip")
        return values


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
        self.signal, self.stockwell, self.wavelet = RecentSignal(), RecentSignal(), RecentSignal()
        self.markers: deque[tuple[float, str]] = deque(maxlen=MOST_MARKERS)
        self.averages: dict[tuple[str | None, str], Epoch] = {}
        self.measures = MeasureHistory()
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
        self.measures.add(epoch)
        if epoch.method is None:
            self.fates["epochs"][epoch.reason] += 1
        key = epoch.method, epoch.label
        if epoch.accepted and (key in self.averages or len(self.averages) < _MOST_AVERAGES):
            self.averages[key] = epoch

    def _add_window(self, message: Features | Wideband) -> None:
        if isinstance(self.window, Wideband) and isinstance(message, Features):
            return
        if type(message) is not type(self.window):
            self.signal = RecentSignal()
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
        for kept, found in (self.stockwell, message.stockwell), (self.wavelet, message.wavelet):
            if found and found.times:
                times = found.times
                step = times[1] - times[0] if len(times) > 1 else _USUAL_MAP_STEP
                kept.add(times[0], step, found.power)
