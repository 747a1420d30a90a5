"""Is there an evoked difference between two conditions? An anytime-valid test, with no training.

Epochs with like histories are gathered into small groups in the order of their arrival, and each
full group is bet on. A group's members and its end never depend on the members' own labels. So
either of two things makes the bet fair: the epochs of a group are exchangeable, or the labels were
drawn at random given the history, in which case even strong drift is harmless.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta

from neuroverdict.base.errors import InputError
from neuroverdict.base.settings import shown
from neuroverdict.base.stream import Array, Channel, Mask
from neuroverdict.models.detection.betting import Template, Wealth
from neuroverdict.models.detection.context import Context, History
from neuroverdict.models.detection.waves import bumps, expected_wave, stakes
from neuroverdict.models.settings import Band, Baseline, SignalSettings, Span
from neuroverdict.streaming.filters import IirFilter, butterworth
from neuroverdict.streaming.segment import Segment

_BIN_SECONDS = 0.04
_MOST_BINS = 64
_GROUP_SIZE = 10
"""A group of n epochs yields 1 - 1/n of their information, and delays it by up to n epochs."""
_GROUP_AGE = 60
"""A group is settled, full or not, once this many epochs have come since its first."""
_FEWEST_TO_JUDGE = 5


class DetectSettings(SignalSettings, kw_only=True, frozen=True):
    """The settings of `--detect`. `band` and `span` are the test's, not the published averages'."""

    band: Band = (1.0, 20.0)
    span: Span = (0.06, 0.62)
    alpha: Annotated[float, Meta(gt=0, lt=1)] = 0.05
    expect: str = "any"
    """The wave that most of the wealth is staked on, such as `p300`, `mmn` or `N250`."""
    lookback: Annotated[float, Meta(ge=0, le=5)] = 1.25
    """For how many seconds a marker can affect a later epoch. With 0, history is ignored."""
    baseline: Baseline = "auto"
    tfr: Literal["off", "wavelet", "stockwell"] = "off"
    """This and `baseline` are for the published averages, and have no part in the test."""

    def __post_init__(self) -> None:
        super().__post_init__()
        wave = expected_wave(self.expect)
        if wave and not any(self.span[0] <= peak <= self.span[1] for peak in wave.latencies):
            raise InputError(
                f"expect={self.expect} peaks outside span={shown(self.span)}, where the detector "
                "does not look. Include it with the setting `span=FROM,TO`, in seconds."
            )


@dataclass
class _EpochGroup:
    context: Context
    opened: int
    good: Mask
    until: float
    epochs: list[Array]
    targets: list[bool]

    def absorb(self, other: "_EpochGroup") -> None:
        """Move the epochs of `other` here. Only what is usable in all of them is compared."""
        self.good, self.until = self.good & other.good, min(self.until, other.until)
        self.epochs, other.epochs = self.epochs + other.epochs, []
        self.targets, other.targets = self.targets + other.targets, []


class Detector:
    """Takes the accepted epochs of both conditions in order, and keeps the e-value."""

    def __init__(
        self,
        settings: DetectSettings,
        history: History,
        channels: Sequence[Channel],
        span: tuple[float, float],
        sfreq: float,
        recentre: bool = False,
    ) -> None:
        """Set `recentre` under an average reference, which changes whenever a channel goes bad."""
        self._history, self._recentre, self._n_channels = history, recentre, len(channels)
        first, last = (round(time * sfreq) for time in span)
        length = last - first + 1
        width = min(length, max(1, round(_BIN_SECONDS * sfreq), length // _MOST_BINS))
        self._starts = np.arange(0, length - width + 1, width)
        self._times = (first + self._starts) / sfreq
        times, sos = np.arange(min(first, 0), last + 1) / sfreq, butterworth(settings.band, sfreq)

        def filtered(courses: Array) -> Array:
            return self._binned(
                IirFilter(sos, len(courses)).process(courses.astype(float))[:, max(first, 0) :]
            )

        templates = [
            Template(course, wave.pattern(channels), share / len(wave.latencies))
            for wave, share in stakes(settings.expect).items()
            for course in filtered(wave.courses(times))
        ]
        self._wealth = Wealth(len(channels), filtered(bumps(times, self._times)), templates)
        self._open: list[_EpochGroup] = []
        self.threshold = 1 / settings.alpha
        self.counts = [0, 0]
        """The standards and the targets that were added."""
        self._settled = [0, 0]
        self._information = 0.0
        self.present = False
        """Once the e-value has reached the threshold, the finding stands."""

    @property
    def log_e_value(self) -> float:
        """The evidence against "no difference", from the groups that are settled."""
        return self._wealth.log_e_value

    @property
    def little_to_compare(self) -> bool:
        """Whether the groups hold under a third of what a random order would have given."""
        standards, targets = self._settled
        enough = min(self._settled) >= _FEWEST_TO_JUDGE
        return enough and 3 * self._information < standards * targets / (standards + targets)

    def add(self, epoch: Segment, target: bool, context: Context) -> None:
        """Put an epoch into a group with its context, and settle the groups that are due."""
        self.counts[target] += 1
        now = sum(self.counts)
        good = np.ones(self._n_channels, bool) if epoch.good is None else epoch.good
        self._place(
            _EpochGroup(context, now, good, context.until, [self._binned(epoch.data)], [target])
        )
        self._settle(lambda g: len(g.targets) >= _GROUP_SIZE or now - g.opened >= _GROUP_AGE)

    def finish(self) -> None:
        """Settle the groups that are still open, when no further epoch will come."""
        self._settle(lambda _: True)

    def _place(self, new: _EpochGroup) -> None:
        alike = self._history.alike
        if not (found := [g for g in self._open if alike(g.context, new.context)]):
            self._open.append(new)
            return
        home, *others = found
        home.absorb(new)
        # Groups that were opened apart become alike once a side proves to have many labels.
        for other in others:
            fits = len(home.targets) + len(other.targets) <= _GROUP_SIZE
            if fits and alike(home.context, other.context):
                home.absorb(other)
        self._open = [group for group in self._open if group.targets]

    def _settle(self, due: Callable[[_EpochGroup], bool]) -> None:
        for group in filter(due, self._open):
            self._bet(group)
        self._open = [group for group in self._open if not due(group)]
        self.present |= self.log_e_value >= math.log(self.threshold)

    def _bet(self, group: _EpochGroup) -> None:
        size, count = len(group.targets), sum(group.targets)
        self._settled[0] += size - count
        self._settled[1] += count
        if size < 2 or not group.good.any():
            return
        self._information += count * (size - count) / (size - 1)
        epochs = np.array(group.epochs)
        if self._recentre and not group.good.all():
            epochs -= epochs[:, group.good].mean(axis=1, keepdims=True)
        n_bins = max(1, int(np.sum(self._times < group.until)))
        self._wealth.bet(epochs, np.array(group.targets), group.good, n_bins)

    def _binned(self, data: Array) -> Array:
        binned: Array = np.add.reduceat(data, self._starts, axis=-1)
        return binned / np.diff(self._starts, append=data.shape[-1])
