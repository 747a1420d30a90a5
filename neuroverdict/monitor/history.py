"""What the monitor remembers of the latest run. None of it grows with the run's length."""

import math
from collections import Counter, deque
from typing import NamedTuple

import numpy as np

from neuroverdict.inference.messages import Epoch, Features, Message, Signal, Status, Verdict
from neuroverdict.monitor.reel import Reel

MOST_POINTS = 600
MOST_MARKERS = 400
_MOST_AVERAGES = 128
_TRACE_RATE = 256
_USUAL_MAP_STEP = 1 / 32


class Point(NamedTuple):
    time: float
    value: float | None
    decided: bool
    accepted: int
    rejected: int


class VerdictHistory:
    """A verdict over the whole run. Its points move apart as the run goes on."""

    def __init__(self, verdict: Verdict) -> None:
        self.points: list[Point] = []
        self._spacing = 0.0
        self.add(verdict)

    def add(self, verdict: Verdict) -> None:
        self.latest, points, evidence = verdict, self.points, verdict.evidence
        measures = verdict.probability, verdict.e_value, verdict.score
        value = next((measure for measure in measures if measure is not None), None)
        if len(points) > 1 and points[-1].time - points[-2].time < self._spacing:
            points.pop()
        if len(points) >= MOST_POINTS:
            del points[1::2]
            self._spacing = (points[-1].time - points[0].time) / len(points)
        points.append(
            Point(verdict.stream_time, value, verdict.decided, evidence.accepted, evidence.rejected)
        )


class RunHistory:
    def __init__(self, run: str = "") -> None:
        self.run = run
        self.status: Status | None = None
        self.courses: dict[str, VerdictHistory] = {}
        self.features: Features | None = None
        self.signal, self.stockwell, self.wavelet = Reel(), Reel(), Reel()
        self.markers: deque[tuple[float, str]] = deque(maxlen=MOST_MARKERS)
        self.averages: dict[tuple[str | None, str], Epoch] = {}
        self.fates: dict[str, Counter[str | None]] = {"windows": Counter(), "epochs": Counter()}
        """Of those that no verdict counts: why each was rejected, or None."""

    def add(self, message: Message) -> None:
        if isinstance(message, Status):
            self.status = message
        elif isinstance(message, Features):
            self._add_features(message)
        elif isinstance(message, Epoch):
            if message.method is None:
                self.fates["epochs"][message.reason] += 1
            key = message.method, message.label
            if message.accepted and (key in self.averages or len(self.averages) < _MOST_AVERAGES):
                self.averages[key] = message
        elif not isinstance(message, Verdict):
            return
        elif message.method in self.courses:
            self.courses[message.method].add(message)
        else:
            self.courses[message.method] = VerdictHistory(message)

    def _add_features(self, message: Features) -> None:
        self.features = message
        self.fates["windows"][message.fault] += 1
        if message.signal:
            self._add_signal(message.signal)
        for reel, found in (self.stockwell, message.stockwell), (self.wavelet, message.wavelet):
            if found and (times := found.times):
                step = times[1] - times[0] if len(times) > 1 else _USUAL_MAP_STEP
                reel.add(times[0], step, found.power)

    def _add_signal(self, signal: Signal) -> None:
        """A fast signal is reduced to its lows and highs in turn, so that no spike is lost."""
        self.markers.extend(signal.markers)
        data, step = signal.data, 1 / signal.sfreq
        if signal.sfreq > _TRACE_RATE:
            size = math.ceil(2 * signal.sfreq / _TRACE_RATE)
            starts = np.arange(0, data.shape[1], size)
            extremes = [extreme.reduceat(data, starts, axis=1) for extreme in (np.fmin, np.fmax)]
            step *= data.shape[1] / (2 * len(starts))
            data = np.stack(extremes, axis=2).reshape(len(data), -1)
        self.signal.add(signal.start, step, data)
