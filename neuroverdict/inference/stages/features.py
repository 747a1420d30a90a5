"""Rolling windows as `features` messages: the signal, Welch, Stockwell and wavelet power."""

import math
from collections import deque
from collections.abc import Collection, Iterator, Mapping

import msgspec
import numpy as np

from neuroverdict.base.errors import InputError
from neuroverdict.base.stream import Array, Event, Marker, StreamInfo
from neuroverdict.inference.messages import Features, Message, Signal, Spectrum, TimeFrequency
from neuroverdict.inference.stages.stage import Lane, Stage
from neuroverdict.models.montage import choose_montage
from neuroverdict.models.settings import Band, Overlap, Reject, Seconds, SignalSettings, shown
from neuroverdict.models.tally import Tally
from neuroverdict.streaming.morlet import Morlet
from neuroverdict.streaming.rejection import Limit
from neuroverdict.streaming.segment import Segment
from neuroverdict.streaming.stockwell import Stockwell
from neuroverdict.streaming.welch import Welch, WindowSpectrum
from neuroverdict.streaming.windows import Windows, WindowSegmenter

KINDS = ("signal", "welch", "stockwell", "wavelet")
_MAP_RATE = 32
_MOST_FREQS = 200
_LOWEST_WAVELET = 4.0


class FeatureSettings(SignalSettings, kw_only=True, frozen=True):
    band: Band = (1.0, 40.0)
    reject: Reject = "off"
    window: Seconds = 1.0
    overlap: Overlap = 0.5
    history: Seconds = 10.0
    """The length of signal that the Welch spectrum covers."""


def _fit_to_stream(
    settings: FeatureSettings, info: StreamInfo
) -> tuple[FeatureSettings, list[str]]:
    """Narrow the default band for a slow stream, and shorten the window for a short one."""
    changes: dict[str, object] = {}
    if settings.band == FeatureSettings().band and 2 < 0.4 * info.sfreq < settings.band[1]:
        changes["band"] = settings.band[0], float(math.floor(0.4 * info.sfreq))
    unbroken = (info.n_samples or math.inf) / info.sfreq
    if info.epoch_span:
        unbroken = info.epoch_span[1] - info.epoch_span[0] + 1 / info.sfreq
    if settings.window > unbroken + 1e-9 and unbroken >= 0.25:
        changes["window"] = 0.2 if unbroken < 1 else 1.0
    notes = [f"For this stream the features use {k}={shown(v)}." for k, v in changes.items()]
    return msgspec.structs.replace(settings, **changes), notes


class FeatureStage(Stage):
    """A faulty window is transformed like any other and marked, so one bad channel hides no other.

    Power is corrected for the band-pass, and so describes the signal before it.
    """

    def __init__(
        self, kinds: Collection[str], settings: FeatureSettings, info: StreamInfo, first: int = 0
    ) -> None:
        settings, notes = _fit_to_stream(settings, info)
        montage, more = choose_montage(settings, [info])
        windows = Windows(settings.window, settings.overlap)
        preprocessing = montage.preprocessing(settings, lowest_rate=3.2 * settings.band[1])
        segmenter = WindowSegmenter(windows, preprocessing, Limit(settings.reject), info, first)
        super().__init__(info, [Lane(windows, segmenter, Tally(), settings.reject)], notes + more)
        self.kinds = kinds
        self._channels = list(montage.names)
        self._sfreq = sfreq = segmenter.preprocessor.sfreq
        low, high = settings.band
        spacing = max(1 / min(settings.window, 1), math.ceil((high - low) / _MOST_FREQS))
        self._freqs = np.arange(math.ceil(low / spacing), math.floor(high / spacing) + 1) * spacing
        if not len(self._freqs):
            raise InputError(
                f"band={shown(settings.band)} holds no step of {spacing:g} Hz. Widen it."
            )
        self._undo_filter = (1 / segmenter.preprocessor.power_gain(self._freqs)).astype(np.float32)
        span = round(
            (settings.history - settings.window) / settings.window / (1 - settings.overlap)
        )
        spectrum = WindowSpectrum(segmenter.length, sfreq, self._freqs)
        self._welch = Welch(spectrum, len(self._channels), span=max(span, 0) + 1)
        times = np.linspace(0, segmenter.length / sfreq, _MAP_RATE, endpoint=False)
        self._stockwell = Stockwell(segmenter.length, sfreq, self._freqs, times)
        self._wavelet_rows = self._freqs >= min(_LOWEST_WAVELET, self._freqs[-1])
        self._wavelet_serial = -1
        self._markers: deque[tuple[float, str]] = deque(maxlen=4096)

    def push(self, event: Event) -> Iterator[Message]:
        if isinstance(event, Marker) and "signal" in self.kinds:
            self._markers.append((event.sample / self.info.sfreq, event.label))
        return super().push(event)

    def shortages(self, markers: Mapping[str, int], seconds: float, ended: bool) -> list[str]:
        """Faulty windows are published too, so only having none at all is a shortage."""
        return [] if self.lanes[0].tally.cut_samples else super().shortages(markers, seconds, ended)

    def take(self, segment: Segment, lane: int) -> Iterator[Message]:
        self.lanes[lane].tally.count(segment)
        start, kinds = segment.start / self.info.sfreq, self.kinds
        yield Features(
            stream_time=segment.ready / self.info.sfreq,
            channels=self._channels,
            fault=segment.reason,
            signal=self._signal(segment, start) if "signal" in kinds else None,
            welch=self._spectrum(segment) if "welch" in kinds else None,
            stockwell=self._stockwell_map(segment, start) if "stockwell" in kinds else None,
            wavelet=self._wavelet_map(segment, start) if "wavelet" in kinds else None,
        )

    def _signal(self, window: Segment, start: float) -> Signal:
        old = window.data.shape[1] - window.fresh
        markers = []
        while self._markers and self._markers[0][0] < window.stop / self.info.sfreq:
            markers.append(self._markers.popleft())
        first = start + old / self._sfreq
        return Signal(start=first, sfreq=self._sfreq, data=window.data[:, old:], markers=markers)

    def _spectrum(self, window: Segment) -> Spectrum:
        self._welch.add(window.data)
        return Spectrum(freqs=self._freqs.tolist(), power=self._welch.power * self._undo_filter)

    def _stockwell_map(self, window: Segment, start: float) -> TimeFrequency:
        power = self._stockwell.magnitude(window.data)
        power *= power
        power *= 2 * self._undo_filter[:, None]
        times = start + self._stockwell.times
        return TimeFrequency(freqs=self._freqs.tolist(), times=times.tolist(), power=power)

    def _wavelet_map(self, window: Segment, start: float) -> TimeFrequency:
        data: Array = window.data[:, -window.fresh :]
        freqs = self._freqs[self._wavelet_rows]
        if window.serial != self._wavelet_serial + 1:
            data, step = window.data, max(1, int(self._sfreq / _MAP_RATE))
            self._morlet = Morlet(self._sfreq, freqs, len(data), step)
            self._wavelet_start, self._wavelet_count = start, 0
        self._wavelet_serial = window.serial
        power, morlet = self._morlet.power(data), self._morlet
        outputs = self._wavelet_count + np.arange(power.shape[2])
        self._wavelet_count += len(outputs)
        times = self._wavelet_start + (outputs * morlet.step - morlet.delay) / self._sfreq
        # The first outputs are centred before the stretch began, and describe no signal.
        early = np.searchsorted(times, self._wavelet_start)
        power = power[..., early:] * self._undo_filter[self._wavelet_rows, None]
        return TimeFrequency(freqs=freqs.tolist(), times=times[early:].tolist(), power=power)
