"""Pick, decimate and filter a stream's raw buffer into a buffer of its own.

Every row passes through the same linear filters, so the reference can be subtracted afterwards.
That way a bad channel spoils no row but its own.
"""

import math
from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import scipy

from neuroverdict.base.errors import InputError
from neuroverdict.base.stream import Array, StreamInfo
from neuroverdict.streaming import filters
from neuroverdict.streaming.repair import Interpolator
from neuroverdict.streaming.ring import RingBuffer


class FilterDesign(NamedTuple):
    """The filters of a `Preprocessing` for one stream. Equal designs give equal signals."""

    band: tuple[float, float]
    notch: float | None
    fir_seconds: float | None
    factor: int
    """Only every so many samples are kept."""
    raw_sfreq: float
    zero_phase: bool = False

    @property
    def sfreq(self) -> float:
        """The rate after decimation."""
        return self.raw_sfreq / self.factor


@dataclass(frozen=True, kw_only=True)
class Preprocessing:
    """What to do to a stream, in hertz and seconds, so that it applies at any rate."""

    channels: tuple[str, ...]
    band: tuple[float, float]
    reference: tuple[str, ...] = ()
    """The mean of these channels is subtracted."""
    eog: tuple[str, ...] = ()
    """Further rows, after `channels`, that serve ocular correction."""
    notch: float | None = None
    fir_seconds: float | None = None
    """The length of a Hamming FIR band-pass, in place of the Butterworth one."""
    lowest_rate: float = math.inf
    """Decimate by the largest whole factor that leaves at least this rate."""
    remove_mains: bool = False
    """Take mains hum out of each segment once it has been detected, unless `notch` is set."""
    zero_phase: bool = False
    """Filter each epoch backwards too, so that no wave is delayed. It waits for later samples."""
    tolerated: tuple[str, ...] = ()
    """The faults that the method copes with. A channel that has one is used as recorded."""
    interpolator: Interpolator | None = field(default=None, compare=False, repr=False)
    """Rebuilds bad and absent channels. Without one, bad channels are marked in each segment."""
    stream: StreamInfo | None = field(default=None, compare=False, repr=False)
    """The stream with its channels under the names above, if those are not its own."""

    def design(self, info: StreamInfo) -> FilterDesign:
        """The filters for this stream, which must be fast enough for the band."""
        low, high = self.band
        if info.sfreq <= 2 * high:
            raise InputError(
                f"{info.name} runs at {info.sfreq:g} Hz, too slow for a band that reaches {high:g} "
                "Hz. Record faster, or train with lower values in the setting `band=LOW,HIGH`."
            )
        factor = max(1, int(info.sfreq / max(self.lowest_rate, 2.5 * high)))
        return FilterDesign(
            (low, high), self.notch, self.fir_seconds, factor, info.sfreq, self.zero_phase
        )


class FilteredStream:
    """Filters some `rows` of a raw buffer into `clean`, whenever it is asked to catch up.

    Without decimation, the two buffers number their samples alike.
    """

    def __init__(
        self, design: FilterDesign, raw: RingBuffer, rows: tuple[int, ...], first: int
    ) -> None:
        self.design, self._raw, self._rows = design, raw, rows
        in_order = rows == tuple(range(rows[0], rows[0] + len(rows)))
        self._picks = slice(rows[0], rows[-1] + 1) if in_order else np.array(rows)
        self.clean = RingBuffer(len(rows), 1, first)
        self.done = first
        """The raw samples that have been filtered."""
        self._unsettled: deque[tuple[int, list[int]]] = deque()
        self._design_filters()
        self._start_filters()
        self.lookahead = 0
        """Raw samples that must follow a sample before its filtered value is known."""
        for fir in reversed(self._firs):
            self.lookahead = self.lookahead * fir.factor + fir.lookahead

    def _design_filters(self) -> None:
        band, notch, fir_seconds, factor, raw_sfreq, zero_phase = self.design
        sfreq = self.design.sfreq
        self._taps: list[tuple[Array, int]] = []
        self._band_sos: Array = np.empty((0, 6))
        if factor > 1:
            self._taps.append((filters.anti_alias(band[1], factor, raw_sfreq), factor))
        if fir_seconds:
            # The taps span the same seconds, and so have the same response, at every rate.
            length = 2 * round(fir_seconds * sfreq / 2) + 1
            self._taps.append((scipy.signal.firwin(length, band, pass_zero=False, fs=sfreq), 1))
        else:
            cutoffs = filters.half_amplitude_cutoffs(band, sfreq) if zero_phase else band
            self._band_sos = filters.butterworth(cutoffs, sfreq)
        self._sos = self._band_sos
        if notch and notch < sfreq / 2:
            section = np.concatenate(scipy.signal.iirnotch(notch, Q=30, fs=sfreq))
            self._sos = np.vstack((self._sos, section))

    def _start_filters(self) -> None:
        count = len(self._rows)
        self._offset_remover = filters.OffsetRemover(count)
        self._firs = [filters.FirFilter(taps, count, factor) for taps, factor in self._taps]
        self._iir = filters.IirFilter(self._sos, count) if len(self._sos) else None

    def power_gain(self, freqs: Array) -> Array:
        """What the Butterworth band-pass does to power. Its skirts differ from rate to rate."""
        if self.design.fir_seconds:
            return np.ones(len(freqs))
        _, response = scipy.signal.sosfreqz(
            self._band_sos, np.asarray(freqs, float), fs=self.design.sfreq
        )
        gain: Array = np.abs(response) ** 2
        return gain

    def backwards(self, data: Array) -> Array:
        """Filter a piece of `clean` from its end to its start, which undoes the shift of phase.

        The filter starts from rest, so the last part of the result is of no use.
        """
        out: Array = scipy.signal.sosfilt(self._sos, data[:, ::-1])[:, ::-1]
        return out

    def settle(self, sample: int, stream_rows: list[int]) -> None:
        """Have the filters of these rows start afresh at a sample that is yet to be filtered."""
        if rows := [own for own, row in enumerate(self._rows) if row in stream_rows]:
            self._unsettled.append((sample, rows))

    def catch_up(self) -> None:
        """Filter all that the raw buffer has taken."""
        while self._unsettled and self._unsettled[0][0] <= self._raw.end:
            sample, rows = self._unsettled.popleft()
            self._filter_until(sample)
            if self._iir:
                self._iir.settle(rows)
        self._filter_until(self._raw.end)

    def _filter_until(self, stop: int) -> None:
        if self.done >= stop:
            return
        data, self.done = self._raw.read(self.done, stop, self._picks), stop
        data = self._offset_remover.process(data)
        for fir in self._firs:
            data = fir.process(data)
        self._store(data)

    def end_stretch(self) -> None:
        """Filter all that has come, and start afresh with the next sample."""
        self.catch_up()
        data: Array = np.empty((len(self._rows), 0))
        for fir in self._firs:
            data = np.concatenate((fir.process(data), fir.drain()), axis=1)
        self._store(data)
        self._start_filters()
        self._unsettled.clear()

    def _store(self, data: Array) -> None:
        self.clean.write(self._iir.process(data) if self._iir else data)
