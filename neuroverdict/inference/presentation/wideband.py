"""The signal and its spectrum up to beyond the mains, for people who judge the electrodes."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from neuroverdict.base.errors import InputError
from neuroverdict.base.stream import Event, Marker, StreamInfo
from neuroverdict.inference.messages import Message, Signal, Spectrum, Wideband
from neuroverdict.inference.stages.stage import Stage
from neuroverdict.models.montage import choose_montage
from neuroverdict.models.settings import SignalSettings
from neuroverdict.streaming.rejection import Limit
from neuroverdict.streaming.running import RunningMean
from neuroverdict.streaming.segment import Segment
from neuroverdict.streaming.welch import WindowSpectrum
from neuroverdict.streaming.windows import Windows, WindowSegmenter

_HIGHEST = 70
_WINDOWS = Windows(seconds=1.0, overlap=0.5)


class WidebandStage(Stage):
    """Filters to 1–70 Hz, or as high as the rate allows. Bad channels and the mains stay in.

    The spectrum is the mean of the last `span` windows, corrected for the band-pass. The stage
    starts at the stream's sample `first`.
    """

    def __init__(self, info: StreamInfo, first: int, span: int) -> None:
        high = min(_HIGHEST, math.floor(0.49 * info.sfreq))
        if high < 4:
            raise InputError(f"At {info.sfreq:g} Hz, {info.name} is too slow for a spectrum.")
        settings = SignalSettings(band=(1.0, float(high)))
        unmarked = tuple(replace(channel, bad=False) for channel in info.channels)
        montage = choose_montage(settings, [replace(info, channels=unmarked)])[0]
        preprocessing = montage.preprocessing(settings, lowest_rate=3.2 * high)
        self._segmenter = segmenter = WindowSegmenter(
            _WINDOWS, preprocessing, Limit("off"), info, first
        )
        super().__init__(info, [])
        self._channels, self._sfreq = list(montage.names), segmenter.preprocessor.sfreq
        freqs = np.arange(1.0, high + 1)
        self._spectrum = WindowSpectrum(segmenter.length, self._sfreq, freqs)
        self._gain = segmenter.preprocessor.power_gain(freqs)
        self._power = RunningMean((len(self._channels), len(freqs)), span)
        self._markers: deque[tuple[float, str]] = deque(maxlen=4096)

    def push(self, event: Event) -> Iterator[Message]:
        """Yield a message for each window that the event completes."""
        if isinstance(event, Marker):
            self._markers.append((event.sample / self.info.sfreq, event.label))
        return self._in_order([self._segmenter.push(event)])

    def finish(self) -> Iterator[Message]:
        """Yield the windows that were waiting for the filters' look-ahead."""
        return self._in_order([self._segmenter.finish()])

    def take(self, segment: Segment, lane: int) -> Iterator[Message]:
        """The window's new samples, with the markers that have come up to its end."""
        self._power.add(np.abs(self._spectrum(segment.data)) ** 2)
        markers, old = [], segment.data.shape[1] - segment.fresh
        while self._markers and self._markers[0][0] < segment.stop / self.info.sfreq:
            markers.append(self._markers.popleft())
        start = segment.start / self.info.sfreq + old / self._sfreq
        yield Wideband(
            stream_time=segment.ready / self.info.sfreq,
            channels=self._channels,
            signal=Signal(
                start=start, sfreq=self._sfreq, data=segment.data[:, old:], markers=markers
            ),
            welch=Spectrum(
                freqs=self._spectrum.freqs.tolist(), power=self._power.mean / self._gain
            ),
        )
