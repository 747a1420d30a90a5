"""The one path from segments to a method's features, for training and live runs alike."""

import re
from collections.abc import Callable, Container, Mapping
from dataclasses import replace
from functools import cached_property, partial
from itertools import compress
from typing import Any

import numpy as np

from neuroverdict.base.errors import InputError, listed
from neuroverdict.base.stream import Array, Ints, StreamInfo
from neuroverdict.models.decision.lab import Review, block_size
from neuroverdict.models.decision.out_of_distribution import N_TRAITS, signal_traits
from neuroverdict.models.decision.stopping import is_level
from neuroverdict.models.interpolation import ChannelInterpolator
from neuroverdict.models.method import Accumulator, Method, SignalInfo
from neuroverdict.models.tally import Tally
from neuroverdict.streaming.epochs import Epochs, EpochSegmenter
from neuroverdict.streaming.front_end import FrontEnd
from neuroverdict.streaming.rejection import Limit
from neuroverdict.streaming.running import RunningAverage, RunningMean
from neuroverdict.streaming.segment import Segment
from neuroverdict.streaming.signature import N_SIGNATURE, SignatureMeter
from neuroverdict.streaming.windows import WindowSegmenter

_BARE_LABEL = re.compile(r"[A-Z]\w*")
_AHEAD = 5
"""Segments that are worked on together, which is far cheaper than one by one."""
_STALE_SECONDS = 5.0
"""A shorter failure, such as the padding at the end of a file, leaves a decision standing."""


class Evidence:
    """Have the front end serve `segmenter`, and `take` each segment that it cuts.

    Bad and absent channels are rebuilt. A segment in which they cannot be is rejected. Set `live`
    to prepare for that now, so that it holds up no verdict later.
    """

    def __init__(
        self,
        method: Method[Any],
        front_end: FrontEnd,
        wanted: Ints,
        covariates: Mapping[str, float],
        live: bool = False,
    ) -> None:
        spec, limit = method.segmentation, Limit(method.settings.reject)
        info = _spelled_as(front_end.info, method.montage.names)
        _check_units(method, info)
        needed = method.preprocessing
        interpolator = ChannelInterpolator(method.montage.channels, needed.reference, info)
        if live:
            interpolator.prepare()
        steps = replace(needed, interpolator=interpolator, stream=info)
        self.segmenter = segmenter = (
            EpochSegmenter(front_end, spec, steps, limit)
            if isinstance(spec, Epochs)
            else WindowSegmenter(front_end, spec, steps, limit)
        )
        signal_info = SignalInfo(segmenter.sfreq, segmenter.power_gain, covariates)
        self._new_accumulator = partial(method.accumulator, signal_info, wanted)
        self._accumulator = self._new_accumulator()
        self.latest_traits: Array = np.zeros(N_TRAITS)
        """The `signal_traits` of the latest accepted segment."""
        self.tally = Tally()
        self._sfreq = info.sfreq

    def take(self, segment: Segment) -> bool:
        """Count a segment, and return whether it became evidence."""
        unused = None if segment.rejection else self._accumulator.add(segment)
        self.tally.count(segment, unused)
        if segment.rejection or unused:
            return False
        self.latest_traits = signal_traits(segment.data, self.segmenter.sfreq)
        return True

    def channel_state(self) -> dict[str, Any]:
        """What became of bad channels so far, as JSON values. It is empty if none was bad.

        `interpolated` counts, for each channel, those of the `accepted` segments in which it was
        rebuilt. `failed` gives the fault of each channel that is bad now and has kept all
        evidence out for some seconds, or from the start. `cause` says why they cannot be rebuilt.
        """
        tally, state = self.tally, dict[str, Any]()
        if tally.interpolated:
            state |= {"accepted": tally.accepted, "interpolated": dict(tally.interpolated)}
        if tally.obstacle and (
            not tally.accepted or tally.obstructed_samples >= _STALE_SECONDS * self._sfreq
        ):
            state |= {"failed": dict(tally.bad_now), "cause": tally.obstacle}
        return state

    def features(self) -> Array:
        """The wanted features of all the evidence so far."""
        return np.asarray(self._accumulator.features(), float)


class _Block:
    """Some of the latest segments. Training seldom asks for their features, so they wait."""

    def __init__(self, new_accumulator: Callable[[], Accumulator]) -> None:
        self._new_accumulator = new_accumulator
        self.waiting: list[Segment] = []
        self.signatures: list[Array] = []
        self.n_accepted = 0

    @cached_property
    def accumulator(self) -> Accumulator:
        return self._new_accumulator()

    def catch_up(self) -> None:
        self.n_accepted += sum(self.accumulator.add(each) is None for each in self.waiting)
        self.waiting = []


class CohortEvidence(Evidence):
    """Also follows what a cohort model checks: the set-up's signature, and the latest seconds."""

    def __init__(
        self,
        method: Method[Any],
        front_end: FrontEnd,
        wanted: Ints,
        covariates: Mapping[str, float],
        live: bool = False,
    ) -> None:
        super().__init__(method, front_end, wanted, covariates, live)
        spec, self._block_size = method.segmentation, block_size(method)
        spans = spec.spans.values() if isinstance(spec, Epochs) else [(0.0, spec.seconds)]
        seconds = min(1.0, *(last - first for first, last in spans))
        self._meter = SignatureMeter(method.montage.channels, self._sfreq, seconds)
        self.segmenter.unfiltered_rows = self._meter.rows
        self._traits = RunningMean((N_TRAITS,))
        self._signatures = RunningAverage((N_SIGNATURE, 1))
        self._n_clean = 0
        self._unmeasured: list[tuple[Array, bool]] = []
        """The unfiltered signal of clean segments, and whether each was accepted."""
        self._open, self._closed = _Block(self._new_accumulator), _Block(self._new_accumulator)
        self._signature = self._recent_signature = np.full(N_SIGNATURE, np.nan)
        self._review: Review | None = None

    def take(self, segment: Segment) -> bool:
        """A clean segment is among the latest ones even if the method has all that it needs."""
        accepted = super().take(segment)
        if segment.rejection:
            return False
        if accepted:
            self._traits.add(self.latest_traits)
        assert segment.unfiltered is not None
        self._unmeasured.append((segment.unfiltered, accepted))
        segment.unfiltered = None
        self._open.waiting.append(segment)
        self._n_clean += 1
        if not self._n_clean % self._block_size or (accepted and is_level(self.tally.accepted)):
            self._begin_review()
        return accepted

    def work_ahead(self) -> None:
        """Do early what would delay the verdict at the next review. It changes no result."""
        if len(self._unmeasured) >= _AHEAD:
            self._measure()
            self._open.catch_up()

    def _measure(self) -> None:
        unfiltered, accepted = zip(*self._unmeasured, strict=True)
        signatures, self._unmeasured = self._meter.measure(unfiltered), []
        for signature in compress(signatures, accepted):
            self._signatures.add(signature[:, None], np.isfinite(signature))
        self._open.signatures.extend(signatures)

    def _begin_review(self) -> None:
        """Bring the signatures up to date, and close the block of latest segments if it is full."""
        self._measure()
        average, self._review = self._signatures, None
        self._signature = np.where(average.counts, average.mean, np.nan)[:, 0]
        if not self._n_clean % self._block_size:
            # The first block is all of the evidence so far, and cannot contradict it.
            if self._n_clean > self._block_size:
                self._closed = self._open
                self._recent_signature = np.mean(self._closed.signatures, axis=0)
            self._open = _Block(self._new_accumulator)

    def traits(self) -> Array:
        """The mean `signal_traits` of the accepted segments."""
        return self._traits.mean

    def review(self) -> Review:
        """It is the same object until the next of the `LEVELS`, or the end of the next block."""
        if self._review is None:
            self._closed.catch_up()
            count = self._closed.n_accepted
            features = np.asarray(self._closed.accumulator.features() if count else (), float)
            self._review = Review(self._signature, self._recent_signature, count, features)
        return self._review


def _spelled_as(info: StreamInfo, wanted: Container[str]) -> StreamInfo:
    """The stream with its channels under the names that a model has `wanted`.

    A model may know `P3-Pz` where Pz is the stream's reference, or know a channel by its label in
    the source, such as `EEG P3-G2`. A bare label, such as BioSemi's pin `A1`, may mean another site
    in the model.
    """
    channels = []
    for channel in info.channels:
        spellings = [f"{channel.name}-{info.reference}"]
        if channel.original not in info.names and not _BARE_LABEL.fullmatch(channel.original):
            spellings.append(channel.original)
        name = next((name for name in spellings if name in wanted), channel.name)
        channels.append(replace(channel, name=name))
    return replace(info, channels=tuple(channels))


def _check_units(method: Method[Any], info: StreamInfo) -> None:
    """A model finds its channels by name, whatever their role, but needs them in SI units."""
    unitless = {channel.name for channel in info.channels if not channel.unit}
    if found := [c for c in method.montage.channels if c.unit and c.name in unitless]:
        raise InputError(
            f"The model uses {listed([c.name for c in found])}, which {info.name} does not hold as "
            "a brain signal. If it is one, say so with the option `types`, as "
            f"{found[0].name}={found[0].kind}."
        )
