"""The signal and its spectrum up to beyond the mains, for people who judge the electrodes."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from neuroverdict.base.errors import InputError
from neuroverdict.base.stream import Gap, Marker
from neuroverdict.inference.messages import Message, Spectrum, Wideband
from neuroverdict.inference.stages.features import Trace
from neuroverdict.inference.stages.stage import SegmentFeed, Stage
from neuroverdict.models.montage import choose_montage
from neuroverdict.models.settings import SignalSettings
from neuroverdict.streaming.front_end import FrontEnd
from neuroverdict.streaming.rejection import Limit
from neuroverdict.streaming.running import RunningMean
from neuroverdict.streaming.segment import Segment
from neuroverdict.streaming.windows import Windows, WindowSegmenter
from neuroverdict.transforms.welch import WindowSpectrum

_HIGHEST = 70
_WINDOWS = Windows(seconds=1.0, overlap=0.5)


class WidebandStage(Stage):
    """Filters to 1–70 Hz, or as high as the rate allows. Bad channels and the mains stay in.

    The spectrum is the mean of the last `span` windows, corrected for the band-pass.
    """

    def __init__(self, front_end: FrontEnd, span: int) -> None:
        info = front_end.info
        high = min(_HIGHEST, math.floor(0.49 * info.sfreq))
        if high < 4:
            raise InputError(f"At {info.sfreq:g} Hz, {info.name} is too slow for a spectrum.")
        settings = SignalSettings(band=(1.0, float(high)))
        unmarked = tuple(replace(channel, bad=False) for channel in info.channels)
        montage = choose_montage(settings, [replace(info, channels=unmarked)])[0]
        preprocessing = montage.preprocessing(settings, lowest_rate=3.2 * high)
        segmenter = WindowSegmenter(front_end, _WINDOWS, preprocessing, Limit("off"))
        super().__init__([SegmentFeed(segmenter)])
        self._channels, self._sfreq = list(montage.names), segmenter.sfreq
        freqs = np.arange(1.0, high + 1)
        self._spectrum = WindowSpectrum(segmenter.length, self._sfreq, freqs)
        self._gain = segmenter.power_gain(freqs)
        self._power = RunningMean((len(self._channels), len(freqs)), span)
        self._trace = Trace(segmenter)

    def observe(self, event: Marker | Gap) -> None:
        """Markers are sent with the signal."""
        self._trace.observe(event)

    def take(self, segment: Segment, feed: int) -> Iterator[Message]:
        """The window's new samples, and the spectrum so far."""
        self._power.add(np.abs(self._spectrum(segment.data)) ** 2)
        yield Wideband(
            stream_time=segment.ready / self.info.sfreq,
            channels=self._channels,
            signal=self._trace.signal(segment),
            welch=Spectrum(
                freqs=self._spectrum.freqs.tolist(), power=self._power.mean / self._gain
            ),
        )
