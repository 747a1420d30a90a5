"""Pick, decimate and filter a stream into a ring buffer, and re-reference what is cut from it.

Every row passes through the same linear filters, so the reference can be subtracted afterwards.
That way a bad channel spoils no row but its own.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import signal

from neuroverdict.base.errors import InputError, listed
from neuroverdict.base.stream import Array, Channel, StreamInfo
from neuroverdict.streaming import filters
from neuroverdict.streaming.bad_channels import NOISY
from neuroverdict.streaming.faults import SegmentFaults
from neuroverdict.streaming.history import ChannelHistory
from neuroverdict.streaming.mains import remove_mains
from neuroverdict.streaming.repair import Interpolator, Repair
from neuroverdict.streaming.ring import RingBuffer
from neuroverdict.streaming.segment import Segment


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
    interpolator: Interpolator | None = field(default=None, compare=False, repr=False)
    """Rebuilds bad and absent channels. Without one, bad channels are marked in each segment."""


class Preprocessor:
    """Keeps the latest raw samples in `raw`, and filters them into `clean` when asked to catch up.

    Both have a row for each of `names`, as recorded. Without decimation they number their samples
    alike.
    """

    def __init__(self, spec: Preprocessing, info: StreamInfo, seconds: float, first: int) -> None:
        self.repair = Repair(spec.channels, spec.eog, spec.reference, spec.interpolator)
        self.names = self.repair.names
        self._picks, channels = _pick(self.names, info, spec.interpolator)
        self._rows = len(self.names)
        if info.sfreq <= 2 * spec.band[1]:
            raise InputError(
                f"{info.name} runs at {info.sfreq:g} Hz, too slow for a band that reaches "
                f"{spec.band[1]:g} Hz. Record faster, or train with a lower --set band=LOW,HIGH."
            )
        self.factor = max(1, int(info.sfreq / max(spec.lowest_rate, 2.5 * spec.band[1])))
        self.sfreq = info.sfreq / self.factor
        self._design(spec, info.sfreq)
        self._start_filters()
        self.lookahead = 0
        """Raw samples that must follow a sample before its filtered value is known."""
        for fir in reversed(self._firs):
            self.lookahead = self.lookahead * fir.factor + fir.lookahead
        # Once filtering is a block behind, it catches up unasked, to keep each step short.
        self.block = math.ceil(info.sfreq)
        # A block must still be held when its channels are judged, which is a little after its end.
        capacity = (
            max(math.ceil(seconds * info.sfreq), self.block, 16) + self.lookahead + 2 * self.block
        )
        self.raw = RingBuffer(len(self.names), capacity, first)
        self.clean = RingBuffer(self._rows, capacity // self.factor + 1, first)
        self._done = first
        self._faults = SegmentFaults(self.raw, info.saturation)
        find_mains = spec.remove_mains and not spec.notch
        self._history = ChannelHistory(channels, info, self.raw, find_mains)

    def _design(self, spec: Preprocessing, raw_sfreq: float) -> None:
        self._fir_designs: list[tuple[Array, int]] = []
        self._sos: Array = np.empty((0, 6))
        if self.factor > 1:
            taps = filters.anti_alias(spec.band[1], self.factor, raw_sfreq)
            self._fir_designs.append((taps, self.factor))
        if spec.fir_seconds:
            taps = filters.hamming_band_pass(spec.band, spec.fir_seconds, self.sfreq)
            self._fir_designs.append((taps, 1))
        else:
            self._sos = filters.butterworth(spec.band, self.sfreq)
        self._band_sos = self._sos
        if spec.notch and spec.notch < self.sfreq / 2:
            self._sos = np.vstack((self._sos, filters.notch(spec.notch, self.sfreq)))

    def _start_filters(self) -> None:
        self._offset_remover = filters.OffsetRemover(len(self.names))
        self._firs = [filters.FirFilter(taps, self._rows, q) for taps, q in self._fir_designs]
        self._iir = filters.IirFilter(self._sos, self._rows) if len(self._sos) else None

    def power_gain(self, freqs: Array) -> Array:
        """What the Butterworth band-pass does to power. Its skirts differ from rate to rate."""
        if not len(self._band_sos):
            return np.ones(len(freqs))
        gain: Array = np.abs(signal.sosfreqz(self._band_sos, freqs, fs=self.sfreq)[1]) ** 2
        return gain

    def write(self, data: Array) -> None:
        """Take at most `block` samples of all the stream's channels."""
        self.raw.write(data[self._picks])
        while self._history.due <= self.raw.end:
            recovered, stop = self._history.advance()
            if recovered and self._iir:
                # The step of an electrode that returns would ring in the high-pass for long.
                self._filter_until(stop)
                self._iir.settle(recovered)
        if self.raw.end - self._done >= self.block:
            self.catch_up()

    def catch_up(self) -> None:
        """Filter all that has been written."""
        self._filter_until(self.raw.end)

    def _filter_until(self, stop: int) -> None:
        if self._done >= stop:
            return
        data = self._offset_remover.process(self.raw.read(self._done, stop))
        self._done = stop
        for fir in self._firs:
            data = fir.process(data)
        self._store(data)

    def end_stretch(self) -> None:
        """Filter all that has come, and start afresh with the next sample."""
        self.catch_up()
        data: Array = np.empty((self._rows, 0))
        for fir in self._firs:
            data = np.concatenate((fir.process(data), fir.drain()), axis=1)
        self._store(data)
        self._start_filters()
        self._history.restart()

    def anticipate(self, start: int, at: int, length: int) -> None:
        """Begin on `length` samples of `clean` from number `at`, which is `start` in `raw`."""
        self.catch_up()
        self._faults.anticipate(start, start + length * self.factor)
        self.clean.begin_copy(at, at + length)

    def prepare(self, segment: Segment, suspects: Sequence[int] = ()) -> None:
        """Find the bad channels of a segment that holds rows of `clean`, and re-reference it.

        Its data then has the rows of `channels`, followed by those of `eog`. The rows in
        `suspects` count as noisy too, provided that the segment can do without them.
        """
        start, stop = segment.start, segment.stop
        faults = self._faults.find(start, stop)
        if mains := self._history.mains(stop):
            segment.data = remove_mains(segment.data, self.sfreq, mains)
        bad = self._history.bad(start, stop, faults)
        if suspects and self.repair.can_spare({*bad, *suspects}):
            bad = dict.fromkeys(suspects, NOISY) | bad
        self.repair.apply(segment, bad)

    def combine(self, data: Array, stop: int) -> Array:
        """Re-reference and repair rows of `clean`, as the channels were at raw sample `stop`."""
        segment = Segment(data, stop - 1, stop, stop)
        self.repair.apply(segment, self._history.bad(stop - 1, stop, {}))
        return segment.data

    def _store(self, data: Array) -> None:
        self.clean.write(self._iir.process(data) if self._iir else data)


def _pick(
    names: tuple[str, ...], info: StreamInfo, interpolator: Interpolator | None
) -> tuple[slice | list[int], list[Channel | None]]:
    """The stream's row and channel for each name. An absent one has None, and any row."""
    rows = {name: row for row, name in enumerate(info.names)}
    missing = [name for name in names if name not in rows]
    if doubled := [name for name in missing if f"{name}#1" in rows]:
        raise InputError(
            f"{info.name} has several channels labelled {', '.join(doubled)}, so it is unclear "
            "which to use. Name its channels in order with --channels."
        )
    obstacle = interpolator.obstacle(missing) if missing and interpolator else None
    if missing and (obstacle or not interpolator):
        cannot = f" They cannot be rebuilt, as {obstacle}." if obstacle else ""
        raise InputError(
            f"{info.name} lacks {listed(missing, 20)}; it has {listed(list(rows), 20)}.{cannot} "
            "Name its channels with --channels, or train a model on them with --set "
            "channels=A,B,..."
        )
    picks = [rows.get(name, 0) for name in names]
    channels = [info.channels[rows[name]] if name in rows else None for name in names]
    in_order = picks == list(range(picks[0], picks[0] + len(picks)))
    return slice(picks[0], picks[-1] + 1) if in_order else picks, channels
