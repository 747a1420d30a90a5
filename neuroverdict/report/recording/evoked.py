"""The average at each marker."""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from neuroverdict.base.errors import listed
from neuroverdict.base.presentation import display_unit
from neuroverdict.base.stream import Array, is_remark
from neuroverdict.inference.messages import Epoch, Measure
from neuroverdict.report import drawing
from neuroverdict.report.plot import Plot, ReportTable
from neuroverdict.report.recording.measures import measure_plots, tfr_plots
from neuroverdict.report.recording.summary import RecordingSummary
from neuroverdict.report.recording.verdicts import tallied

_MIDLINE = ("Fz", "Cz", "Pz")
_MOST_CHANNELS = 4
_MOST_CONDITIONS = 12
_MOST_BANDS = 4


def plots(summary: RecordingSummary) -> Iterator[Plot]:
    """The averages at a few channels, and a table of what became of the markers."""
    counted = summary.status.markers if summary.status else {}
    markers = {label: count for label, count in counted.items() if not is_remark(label)}
    if not markers:
        yield Plot("Averages", "The recording has no markers.")
        return
    ranked = sorted(summary.averages.values(), key=lambda epoch: -epoch.count)
    # Beside real averages, a marker that came only once would just add its noise.
    steady = [epoch for epoch in ranked if epoch.count > 1]
    drawn = sorted((steady or ranked)[:_MOST_CONDITIONS], key=lambda epoch: epoch.label)
    if drawn:
        measures = summary.measures.asked
        channels, why = _channels(drawn, summary.measures.channels)
        shown = "mean ± one standard error" if len(drawn) <= _MOST_BANDS else "mean"
        caption = f"The {shown} at {why}."
        if measures:
            caption += " The shaded times were measured."
        if any(min(epoch.counts) < epoch.count for epoch in drawn):
            caption += " A channel that was bad in some epochs has its own counts."
        if rest := len(ranked) - len(drawn):
            caption += f" Rarer markers are not drawn: {rest}."
        unit = next(c.unit for c in summary.info.channels if c.name == channels[0])
        yield Plot("Averages", caption, _averages(drawn, channels, measures, unit))
    else:
        yield Plot("Averages", summary.omissions.get("averages", "No epoch was accepted."))
    yield from measure_plots(summary.measures)
    yield from tfr_plots(summary.measures)
    counts = {epoch.label: epoch.count for epoch in ranked}
    rows = [(label, markers[label], counts.get(label, 0)) for label in sorted(markers)]
    rejected = summary.rejected_epochs
    caption = f"Rejected epochs: {tallied(rejected) or 'none'}."
    yield Plot("Markers", caption, table=ReportTable(("Marker", "Count", "Averaged"), rows))


def _mean(epoch: Epoch) -> Array:
    assert epoch.mean is not None
    return epoch.mean


def _size(epoch: Epoch, name: str) -> float:
    return float(_mean(epoch)[epoch.channels.index(name)].var()) if name in epoch.channels else 0


def _channels(epochs: Sequence[Epoch], measured: Sequence[str]) -> tuple[list[str], str]:
    """The channels to draw, and a phrase that says how they were chosen."""
    names = list(dict.fromkeys(name for epoch in epochs for name in epoch.channels))
    if len(names) <= _MOST_CHANNELS:
        return names, "each channel"
    if named := [name for name in measured if name in names][:_MOST_CHANNELS]:
        return named, "the measured channels"
    sizes = np.array([sum(_size(epoch, name) for epoch in epochs) for name in names])
    # An average of few epochs is large by its noise alone.
    sizes[[any(name in epoch.sparse_channels for epoch in epochs) for name in names]] = 0
    if midline := [name for name in _MIDLINE if name in names and sizes[names.index(name)]]:
        return midline, "the midline"
    return [names[row] for row in np.argsort(-sizes)[:3]], "the channels with the largest averages"


def _averages(
    epochs: Sequence[Epoch], channels: list[str], measures: Sequence[Measure], si_unit: str
) -> Figure:
    unit, factor = display_unit(si_unit)
    height = 2.7 + 0.2 * (len(epochs) // 5)
    figure, panels = drawing.panels(drawing.WIDE, height, columns=len(channels), sharey=True)
    for axes, name in zip(panels, channels, strict=True):
        counts = []
        for i, epoch in enumerate(epochs):
            if name not in epoch.channels:
                counts.append(0)
                continue
            row, times = epoch.channels.index(name), 1000 * np.array(epoch.times)
            mean, colour = factor * _mean(epoch)[row], drawing.colour(i)
            counts.append(epoch.counts[row])
            axes.plot(times, mean, color=colour, lw=1.2)
            if epoch.sem is not None and len(epochs) <= _MOST_BANDS:
                error = factor * epoch.sem[row]
                axes.fill_between(times, mean - error, mean + error, color=colour, alpha=0.2, lw=0)
        for measure in measures:
            if name in measure.channels:
                axes.axvspan(*(1000 * time for time in measure.span), color="#f0f0f0", zorder=0)
        drawing.epoch_axes(axes, name if any(counts) else f"{name} (bad)")
        if any(counts) and counts != [epoch.count for epoch in epochs]:
            own = listed([f"{count:,}" for count in counts], _MOST_BANDS)
            axes.set_title(f"{drawing.label(name)}\n(n = {own})")
    keys = [Line2D([], [], color=drawing.colour(i), lw=1.2) for i in range(len(epochs))]
    panels[0].set_ylabel(unit)
    names = [f"{drawing.label(epoch.label)} (n = {epoch.count:,})" for epoch in epochs]
    drawing.legend(figure, keys, names, most=5 if max(map(len, names)) < 24 else 3)
    return figure
