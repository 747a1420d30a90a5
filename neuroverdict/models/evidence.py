"""The one path from segments to a method's features, for training and live runs alike."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from neuroverdict.base.errors import InputError, listed
from neuroverdict.base.stream import Array, Ints, StreamInfo
from neuroverdict.models.decision.out_of_distribution import N_TRAITS, signal_traits
from neuroverdict.models.interpolation import ChannelInterpolator
from neuroverdict.models.method import Method, SignalInfo
from neuroverdict.models.tally import Tally
from neuroverdict.streaming.epochs import Epochs, EpochSegmenter
from neuroverdict.streaming.front_end import FrontEnd
from neuroverdict.streaming.rejection import Limit
from neuroverdict.streaming.running import RunningMean
from neuroverdict.streaming.segment import Segment
from neuroverdict.streaming.segmenter import spelled_as
from neuroverdict.streaming.windows import WindowSegmenter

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
        info = spelled_as(front_end.info, method.montage.names)
        _check_units(method, info)
        needed = method.preprocessing
        interpolator = ChannelInterpolator(method.montage.channels, needed.reference, info)
        if live:
            interpolator.prepare()
        steps = replace(needed, interpolator=interpolator)
        self.segmenter = segmenter = (
            EpochSegmenter(front_end, spec, steps, limit)
            if isinstance(spec, Epochs)
            else WindowSegmenter(front_end, spec, steps, limit)
        )
        signal_info = SignalInfo(segmenter.sfreq, segmenter.power_gain, covariates)
        self._accumulator = method.accumulator(signal_info, wanted)
        self._traits = RunningMean((N_TRAITS,))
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
        self._traits.add(self.latest_traits)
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

    def traits(self) -> Array:
        """The mean `signal_traits` of the accepted segments."""
        return self._traits.mean


def _check_units(method: Method[Any], info: StreamInfo) -> None:
    """A model finds its channels by name, whatever their role, but needs them in SI units."""
    unitless = {channel.name for channel in info.channels if not channel.unit}
    if found := [c for c in method.montage.channels if c.unit and c.name in unitless]:
        raise InputError(
            f"The model uses {listed([c.name for c in found])}, which {info.name} does not hold "
            f"as a brain signal. If it is one, say so with --types {found[0].name}={found[0].kind}."
        )
