"""Rolling windows as `features` messages: the signal, its spectra, band powers and maps."""

import math
from collections import deque
from collections.abc import Collection, Iterator

import msgspec
import numpy as np

from neuroverdict.base.errors import InputError
from neuroverdict.base.notices import Notice
from neuroverdict.base.settings import shown
from neuroverdict.base.stream import Array, Gap, Marker, StreamInfo
from neuroverdict.inference.messages import (
    BandPower,
    Features,
    Message,
    Signal,
    Spectrum,
    TimeFrequency,
)
from neuroverdict.inference.stages.stage import SegmentFeed, Stage
from neuroverdict.models.montage import choose_montage
from neuroverdict.models.settings import Band, Overlap, Seconds, SignalSettings
from neuroverdict.streaming.front_end import FrontEnd
from neuroverdict.streaming.rejection import Limit
from neuroverdict.streaming.running import RunningMean
from neuroverdict.streaming.segment import Segment
from neuroverdict.streaming.windows import Windows, WindowSegmenter
from neuroverdict.transforms import Morlet, Welch
from neuroverdict.transforms.morlet import CYCLES
from neuroverdict.transforms.stockwell import stockwell_bands
from neuroverdict.transforms.welch import WindowSpectrum

KINDS = ("signal", "welch", "stockwell", "wavelet", "bandpower")
_BANDS = {
    "delta": (1.0, 4.0),
    "theta": (4.0, 8.0),
    "alpha": (8.0, 13.0),
    "beta": (13.0, 30.0),
    "gamma": (30.0, 100.0),
}
_MAP_RATE = 32
_MOST_FREQS = 200
_LOWEST_WAVELET = 4.0


class FeatureSettings(SignalSettings, kw_only=True, frozen=True):
    """The settings of `--features`."""

    band: Band = (1.0, 40.0)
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


def band_weights(
    freqs: Array, passed: tuple[float, float]
) -> tuple[dict[str, tuple[float, float]], Array]:
    """The bands, cut to the pass band, and the hertz that each bin has in each (n_freqs, n_bands).

    A bin on an edge is shared between two bands. A band under half a bin wide is left out.
    """
    half = (freqs[1] - freqs[0]) / 2
    cut = {name: (max(a, passed[0]), min(b, passed[1])) for name, (a, b) in _BANDS.items()}
    bands = {name: (low, high) for name, (low, high) in cut.items() if high - low >= half}
    lows, highs = np.reshape(list(bands.values()), (-1, 2)).T
    overlaps = np.minimum(freqs[:, None] + half, highs) - np.maximum(freqs[:, None] - half, lows)
    return bands, np.maximum(overlaps, 0)


def _good_rows(window: Segment) -> Array:
    """With zeros for the bad channels, so that their faults do not outlast the window."""
    return window.data if window.good is None else window.data * window.good[:, None]


def _scale_rows(maps: Array, factors: Array) -> None:
    """Multiply each frequency in place. NumPy is slow to broadcast along so short a time axis."""
    maps *= factors.astype(maps.dtype)[:, None].repeat(maps.shape[2], axis=1)


class Trace:
    """The new samples of each window, with the markers that have come up to its end."""

    def __init__(self, segmenter: WindowSegmenter) -> None:
        self._sfreq, self._raw_sfreq = segmenter.sfreq, segmenter.front_end.info.sfreq
        self._markers: deque[tuple[float, str]] = deque(maxlen=4096)

    def observe(self, event: Marker | Gap) -> None:
        """Keep each marker until the window that holds it is sent."""
        if isinstance(event, Marker):
            self._markers.append((event.sample / self._raw_sfreq, event.label))

    def signal(self, window: Segment) -> Signal:
        """Take the next window."""
        old, markers = window.data.shape[1] - window.fresh, []
        while self._markers and self._markers[0][0] < window.stop / self._raw_sfreq:
            markers.append(self._markers.popleft())
        start = window.start / self._raw_sfreq + old / self._sfreq
        return Signal(start=start, sfreq=self._sfreq, data=window.data[:, old:], markers=markers)


class FeatureStage(Stage):
    """Sends every window, and says in `fault` what is wrong with it.

    A channel that is bad in a window has NaN for its power, and that window is left out of its
    Welch mean. Its `signal` is kept, so that the fault can be seen. Power is corrected for the
    band-pass, and so describes the signal before it.
    """

    def __init__(
        self,
        front_end: FrontEnd,
        kinds: Collection[str],
        settings: FeatureSettings,
        remove_mains: bool = False,
    ) -> None:
        settings, notes = _fit_to_stream(settings, front_end.info)
        montage, more = choose_montage(settings, [front_end.info])
        windows = Windows(settings.window, settings.overlap)
        preprocessing = montage.preprocessing(
            settings, lowest_rate=3.2 * settings.band[1], remove_mains=remove_mains
        )
        segmenter = WindowSegmenter(front_end, windows, preprocessing, Limit(settings.reject))
        super().__init__([SegmentFeed(segmenter)], notes + more)
        self.kinds = kinds
        self.channels = montage.channels
        self._names = list(montage.names)
        self._sfreq = sfreq = segmenter.sfreq
        low, high = settings.band
        spacing = max(1 / min(settings.window, 1), math.ceil((high - low) / _MOST_FREQS))
        self.freqs = np.arange(math.ceil(low / spacing), math.floor(high / spacing) + 1) * spacing
        if not len(self.freqs):
            raise InputError(
                f"band={shown(settings.band)} holds no step of {spacing:g} Hz. Widen it."
            )
        self._undo_filter = (1 / segmenter.power_gain(self.freqs)).astype(np.float32)
        span = round(
            (settings.history - settings.window) / settings.window / (1 - settings.overlap)
        )
        length = segmenter.length
        self._welch = Welch(sfreq, self.freqs, n_per_seg=length, max_windows=max(span, 0) + 1)
        self._good_share = RunningMean((len(self._names),), max(span, 0) + 1)
        self._map_times = np.linspace(0, length / sfreq, _MAP_RATE, endpoint=False)
        samples = np.arange(_MAP_RATE) * length / _MAP_RATE
        self._stockwell = stockwell_bands(
            length, sfreq, self.freqs, samples, np.float32, 2 * self._undo_filter
        )
        self._wavelet_rows = self.freqs >= min(_LOWEST_WAVELET, self.freqs[-1])
        self._band_spectrum = WindowSpectrum(segmenter.length, sfreq)
        bins = self._band_spectrum.freqs
        self.bands, weights = band_weights(bins, settings.band)
        if "bandpower" in kinds and not self.bands:
            raise InputError(
                f"band={shown(settings.band)} holds none of the usual bands at a resolution of "
                f"{bins[1]:.2g} Hz. Widen it, or lengthen the window."
            )
        gain = segmenter.power_gain(np.clip(bins, low, high))
        self._band_weights = weights / gain[:, None]
        self._wavelet_serial = -1
        self._trace = Trace(segmenter)

    def observe(self, event: Marker | Gap) -> None:
        """Markers are sent with the `signal`."""
        if "signal" in self.kinds:
            self._trace.observe(event)

    def shortages(self, ended: bool) -> list[Notice]:
        """Faulty windows are published too, so only having none at all is a shortage."""
        return [] if self.feeds[0].tally.cut_samples else super().shortages(ended)

    def take(self, segment: Segment, feed: int) -> Iterator[Message]:
        """One message with those of `kinds` that are wanted now, which a monitor may change."""
        self.feeds[feed].tally.count(segment)
        start, kinds = segment.start / self.info.sfreq, self.kinds
        bad = ", ".join(f"{why} {name}" for name, why in segment.bad.items())
        message = Features(
            stream_time=segment.ready / self.info.sfreq,
            channels=self._names,
            fault=segment.reason or bad or None,
            signal=self._trace.signal(segment) if "signal" in kinds else None,
            welch=self._spectrum(segment) if "welch" in kinds else None,
            stockwell=self._stockwell_map(segment, start) if "stockwell" in kinds else None,
            wavelet=self._wavelet_map(segment, start) if "wavelet" in kinds else None,
            bandpower=self._band_power(segment) if "bandpower" in kinds else None,
        )
        if segment.good is not None:
            for part in (message.welch, message.stockwell, message.wavelet, message.bandpower):
                if part is not None:
                    part.power[~segment.good] = np.nan
        yield message

    def _spectrum(self, window: Segment) -> Spectrum:
        good = np.ones(len(window.data)) if window.good is None else window.good
        self._welch.add(_good_rows(window))
        self._good_share.add(good)
        share = np.maximum(self._good_share.mean, 1e-9)[:, None]
        power = self._welch.power * self._undo_filter / share
        return Spectrum(freqs=self.freqs.tolist(), power=power)

    def _band_power(self, window: Segment) -> BandPower:
        density = np.abs(self._band_spectrum(window.data)) ** 2
        return BandPower(bands=self.bands, power=density @ self._band_weights)

    def _stockwell_map(self, window: Segment, start: float) -> TimeFrequency:
        power = np.empty((len(window.data), len(self.freqs), _MAP_RATE), np.float32)
        self._stockwell.power(window.data, power)
        times = start + self._map_times
        return TimeFrequency(freqs=self.freqs.tolist(), times=times.tolist(), power=power)

    def _wavelet_map(self, window: Segment, start: float) -> TimeFrequency:
        data: Array = _good_rows(window)[:, -window.fresh :]
        freqs = self.freqs[self._wavelet_rows]
        if window.serial != self._wavelet_serial + 1:
            data, step = _good_rows(window), max(1, int(self._sfreq / _MAP_RATE))
            self._morlet = Morlet(self._sfreq, freqs, CYCLES, decim=step, truncate=4, dtype="f4")
            # Leading zeros make an output appear with every step of the input.
            self._morlet.push(np.zeros((len(data), self._morlet.delay)))
            self._wavelet_start = start
        self._wavelet_serial = window.serial
        power, morlet = self._morlet.push(data), self._morlet
        times = self._wavelet_start + (morlet.times - morlet.delay / self._sfreq)
        # The first outputs are centred before the stretch began, and describe no signal.
        early = np.searchsorted(times, self._wavelet_start)
        power = np.ascontiguousarray(power[..., early:])
        _scale_rows(power, self._undo_filter[self._wavelet_rows] / morlet.gain)
        return TimeFrequency(freqs=freqs.tolist(), times=times[early:].tolist(), power=power)
