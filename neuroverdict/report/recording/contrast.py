"""What `--detect` compared: the difference wave, with its peak and its scalp map."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from neuroverdict.base.errors import listed
from neuroverdict.base.presentation import display_unit
from neuroverdict.base.stream import Array, Channel, StreamInfo
from neuroverdict.inference import wording
from neuroverdict.inference.messages import Epoch, Verdict
from neuroverdict.report import drawing
from neuroverdict.report.drawing import scalp_map
from neuroverdict.report.plot import Plot
from neuroverdict.streaming.marker_names import Sides

_FEWEST_FOR_A_MAP = 3


class _Average(NamedTuple):
    """The epochs of one side together. Arrays are (n_channels, n_times), in the unit shown."""

    mean: Array
    error: Array
    counts: Array
    """For each channel, the epochs in which it was good."""


class Comparison(NamedTuple):
    """The sides of `--detect`, the time that was tested, and the average of each marker."""

    sides: Sides
    span: tuple[float, float]
    averages: dict[str, Epoch]


class DifferenceWave:
    """Targets minus standards."""

    def __init__(self, comparison: Comparison, info: StreamInfo) -> None:
        sides, span, averages = comparison
        self._names = wording.compared(sides)
        self._span = span
        epochs = [
            [epoch for label, epoch in averages.items() if sides.is_target(label) is side]
            for side in (True, False)
        ]
        shared = [c for c in info.channels if all(c.name in e.channels for e in averages.values())]
        sparse = {name for epoch in averages.values() for name in epoch.sparse_channels}
        shared = [channel for channel in shared if channel.name not in sparse] or shared
        averaged = {name for epoch in averages.values() for name in epoch.channels}
        self._left_out = sorted(averaged - {channel.name for channel in shared})
        self._channels = shared if all(epochs) else []
        if not self._channels:
            return
        self._unit, factor = display_unit(shared[0].unit)
        self._sides = target, standard = [_pooled(side, shared, factor) for side in epochs]
        self._times = times = np.array(epochs[0][0].times)
        self._wave = target.mean - standard.mean
        self._error = np.hypot(target.error, standard.error)
        # A channel that is far noisier than the others would have the largest values by chance.
        noise = self._error.mean(axis=1, keepdims=True)
        searched = (noise <= 2 * np.median(noise)) & (span[0] <= times) & (times <= span[1])
        self._peak = np.unravel_index(np.argmax(np.abs(self._wave) * searched), self._wave.shape)

    def headline(self, verdict: Verdict) -> str:
        """The verdict as a sentence that names what was compared."""
        sentence = wording.difference(verdict, self._names)
        if verdict.decided and self._channels:
            return f"{sentence} The difference peaks at {self._peak_text()}."
        return sentence

    def _peak_text(self) -> str:
        row, column = self._peak
        return (
            f"{self._wave[row, column]:+.1f} {self._unit} on {self._channels[row].name}, "
            f"{1000 * self._times[column]:.0f} ms after the marker"
        )

    def plots(self, verdict: Verdict, title: str) -> Iterator[Plot]:
        """Both averages and their difference at the peak's channel, and the map at its latency."""
        if not self._channels:
            yield Plot(title, "It needs an accepted epoch of each side.")
            return
        placed = sum(bool(channel.position) for channel in self._channels) >= _FEWEST_FOR_A_MAP
        caption = (
            "{} minus {}, ± one standard error. ".format(*self._names)
            + f"In the shaded time, which was tested, it peaks at {self._peak_text()}. "
        )
        caption += (
            "A peak that is picked from all channels and times overstates the difference."
            if verdict.decided
            else "As no difference was detected, that peak may be noise."
        )
        if self._left_out:
            caption += (
                f" These were bad in most epochs, and are left out: {listed(self._left_out)}."
            )
        if not placed:
            caption += " Too few channels have a known position for a scalp map."
        yield Plot(title, caption, self._figure(placed))

    def _figure(self, with_map: bool) -> Figure:
        ratios = (3, 2) if with_map else (1,)
        figure, (axes, *head) = drawing.panels(
            drawing.WIDE, 3.6, 1, len(ratios), width_ratios=ratios
        )
        (row, column), times = self._peak, 1000 * self._times
        wave, error = self._wave[row], self._error[row]
        keys = [
            axes.plot(times, side.mean[row], color=colour, lw=1)[0]
            for side, colour in zip(self._sides, drawing.COLOURS[::-1], strict=True)
        ]
        keys += axes.plot(times, wave, color=drawing.INK, lw=2, marker="o", markevery=[column])
        axes.fill_between(times, wave - error, wave + error, color=drawing.INK, alpha=0.15, lw=0)
        axes.axvspan(1000 * self._span[0], 1000 * self._span[1], color="#f0f0f0", zorder=0)
        drawing.epoch_axes(axes, self._channels[row].name)
        axes.set_ylabel(self._unit)
        pairs = zip(self._names, self._sides, strict=True)
        names = [f"{drawing.label(name)} (n = {side.counts[row]:,.0f})" for name, side in pairs]
        drawing.legend(figure, keys, [*names, "difference"])
        if head:
            look = drawing.diverging(wave[column])
            image = scalp_map(head[0], self._channels, self._wave[:, column], **look)
            figure.colorbar(image, label=self._unit, shrink=0.7)
            head[0].set_title(f"The difference at {times[column]:.0f} ms")
        return figure


def _pooled(epochs: Sequence[Epoch], channels: Sequence[Channel], factor: float) -> _Average:
    """At each channel, each marker's average weighs as much as its number of epochs there."""
    counts, means, errors = [], [], []
    for epoch in epochs:
        assert epoch.mean is not None
        assert epoch.sem is not None
        rows = [epoch.channels.index(channel.name) for channel in channels]
        counts.append(np.array(epoch.counts)[rows])
        means.append(epoch.mean[rows])
        errors.append(np.nan_to_num(epoch.sem[rows]))
    total = np.sum(counts, axis=0)
    weights = factor * (counts / total)[..., None]
    return _Average((weights * means).sum(axis=0), np.linalg.norm(weights * errors, axis=0), total)
