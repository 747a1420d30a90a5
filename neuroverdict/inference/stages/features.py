"""Rolling windows as `features` messages: the signal, its spectra, band powers and maps."""

import math
from collections import deque
from collections.abc import Collection, Iterator, Mapping
from itertools import chain
from typing import Annotated, Any

import msgspec
import numpy as np
from msgspec import Meta

from neuroverdict.base.errors import InputError, listed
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
from neuroverdict.inference.rhythms import band_weights, usual_bands
from neuroverdict.inference.stages.stage import SegmentFeed, Stage
from neuroverdict.models.montage import choose_montage
from neuroverdict.models.settings import Band, Bands, Seconds, SignalSettings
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
_FEWEST_STEPS = 2.5
"""A band must span so many steps of a window's spectrum to hold 93% of a rhythm at its centre."""
_MAP_RATE = 32
_MOST_FREQS = 200
_LOWEST_WAVELET = 4.0


class FeatureSettings(SignalSettings, kw_only=True, frozen=True):
    """The settings of `--features`."""

    band: Band = (1.0, 40.0)
    window: Seconds = 1.0
    overlap: Annotated[float, Meta(ge=0, le=0.99)] = 0.5
    history: Seconds = 10.0
    """The length of signal that the Welch spectrum covers."""
    bands: Bands | None = None
    """The bands of `bandpower`, in place of delta to gamma."""

    @classmethod
    def implied(cls, given: Mapping[str, Any]) -> dict[str, Any]:
        """The pass band widens to hold the bands."""
        edges = [*cls().band, *chain.from_iterable((given.get("bands") or {}).values())]
        return {"band": (min(edges), max(edges))}

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, (low, high) in (self.bands or {}).items():
            if low >= high:
                raise InputError(f"The band {name} must go from low to high, as in smr:12-15.")
            if low < self.band[0] or high > self.band[1]:
                raise InputError(
                    f"The band {name} reaches beyond band={shown(self.band)}, which the filters "
                    "pass. Widen the setting `band`, or leave it out."
                )


def _fit_to_stream(
    settings: FeatureSettings, info: StreamInfo
) -> tuple[FeatureSettings, list[str]]:
    """Narrow the default band for a slow stream, and shorten the window for a short one."""
    changes: dict[str, object] = {}
    highest = max((high for _, high in (settings.bands or {}).values()), default=0.0)
    if 2 * highest >= info.sfreq:
        raise InputError(
            f"{info.name} runs at {info.sfreq:g} Hz, so it holds nothing from {info.sfreq / 2:g} "
            f"Hz on, and a band reaches {highest:g} Hz. Lower it in the setting `bands`."
        )
    if settings.band == FeatureSettings().band and 2 < 0.4 * info.sfreq < settings.band[1]:
        changes["band"] = settings.band[0], max(highest, float(math.floor(0.4 * info.sfreq)))
    unbroken = (info.n_samples or math.inf) / info.sfreq
    if info.epoch_span:
        unbroken = info.epoch_span[1] - info.epoch_span[0] + 1 / info.sfreq
    if settings.window > unbroken + 1e-9 and unbroken >= 0.25:
        changes["window"] = 0.2 if unbroken < 1 else 1.0
    notes = [f"For this stream the features use {k}={shown(v)}." for k, v in changes.items()]
    return msgspec.structs.replace(settings, **changes), notes


class _BandMeter:
    """Measures the power of each window in the bands that its length can tell apart."""

    def __init__(self, settings: FeatureSettings, segmenter: WindowSegmenter) -> None:
        self._spectrum = WindowSpectrum(segmenter.length, segmenter.sfreq)
        freqs = self._spectrum.freqs
        self.bands = settings.bands or usual_bands(settings.band, freqs[1])
        needs = {name: _FEWEST_STEPS / (high - low) for name, (low, high) in self.bands.items()}
        unresolved = [name for name in needs if needs[name] > settings.window + 1e-9]
        self.notes = []
        if unresolved:
            enough = math.ceil(100 * max(needs.values()) - 1e-6) / 100
            cause = (
                f"A window of {settings.window:g} s is too short to measure {listed(unresolved)}"
            )
            remedy = f"Use the setting `window={enough:g}` or more, or wider bands."
            if settings.bands or len(unresolved) == len(needs):
                raise InputError(f"{cause}. {remedy}")
            self.notes.append(f"{cause}, so no power is given there. {remedy}")
        elif not self.bands:
            raise InputError(
                f"band={shown(settings.band)} holds none of the usual bands. Widen it, or name "
                "your own with the setting `bands=NAME:LOW-HIGH`."
            )
        weights = band_weights(freqs, [*self.bands.values(), settings.band])
        weights /= segmenter.power_gain(np.clip(freqs, *settings.band))[:, None]
        self._unresolved = [list(self.bands).index(name) for name in unresolved]
        self._n_bins = np.flatnonzero(weights.any(axis=1))[-1] + 1
        # A row for the real part of each bin, and one for its imaginary part.
        self._weights = weights[: self._n_bins].repeat(2, axis=0)

    def measure(self, window: Segment) -> BandPower:
        parts = self._spectrum(window.data)[:, : self._n_bins].view(float)
        powers = np.square(parts) @ self._weights
        if self._unresolved:
            powers[:, self._unresolved] = np.nan
        if window.good is not None:
            powers[~window.good] = np.nan
        return BandPower(bands=dict(self.bands), power=powers[:, :-1], total=powers[:, -1])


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
        limit = Limit(settings.reject, stride=max(1, round(0.5 / (1 - settings.overlap))))
        segmenter = WindowSegmenter(front_end, windows, preprocessing, limit)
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
        self._band_meter = _BandMeter(settings, segmenter) if "bandpower" in kinds else None
        self.bands = self._band_meter.bands if self._band_meter else {}
        if self._band_meter:
            self.notes = [*self.notes, *self._band_meter.notes]
        self.rate = 1 / settings.window / (1 - settings.overlap)
        """The windows of a second."""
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
            channels=list(self._names),
            end=segment.stop / self.info.sfreq,
            fault=segment.reason or bad or None,
            signal=self._trace.signal(segment) if "signal" in kinds else None,
            welch=self._spectrum(segment) if "welch" in kinds else None,
            stockwell=self._stockwell_map(segment, start) if "stockwell" in kinds else None,
            wavelet=self._wavelet_map(segment, start) if "wavelet" in kinds else None,
            bandpower=self._band_meter.measure(segment) if self._band_meter else None,
        )
        if segment.good is not None:
            for part in (message.welch, message.stockwell, message.wavelet):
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
