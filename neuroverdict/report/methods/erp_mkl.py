"""For the report: grand averages, the features that were kept, and the kernels' weights."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes

from neuroverdict.base.stream import Array, Ints
from neuroverdict.models.methods.erp_mkl import ErpMkl, Measure, Waveform
from neuroverdict.report import drawing
from neuroverdict.report.drawing import GREY, label
from neuroverdict.report.methods.waveforms import draw_class_means, waveform_panels
from neuroverdict.report.plot import CohortFit, Plot, ReportTable

_MOST_CHANNELS = 4
_LANES = (0.04, 0.96, 0.11, 0.89)
"""The heights of the peaks' bars. Neighbours differ, so that their names stay apart."""


def plots(method: ErpMkl, fit: CohortFit) -> Iterator[Plot]:
    """Grand averages with the peaks' intervals, the features kept, and the kernels' weights."""
    by_name = {measure.name: measure for measure in method.measures}
    kept = [by_name[name] for name in fit.fitted.summary["selected"]]
    yield _grand_averages(method, fit, kept)
    yield _kept(method, fit, kept)
    yield _kernels(method, fit, kept)


def _grand_averages(method: ErpMkl, fit: CohortFit, kept: list[Measure]) -> Plot:
    X, names = fit.training.X, method.montage.names
    uses = Counter(measure.channel for measure in kept)
    channels = sorted(names, key=lambda name: -uses[name])[:_MOST_CHANNELS]
    drawn = [
        (waveform, intervals)
        for waveform, intervals in zip(method.waveforms, method.intervals(X), strict=True)
        if waveform.channel in channels and np.isfinite(X[:, waveform.columns[0]]).any()
    ]
    rows = len(drawn) // len(channels)
    figure, grid, scale = waveform_panels(method.montage, fit.classes, rows, len(channels))
    for axes, (waveform, intervals) in zip(grid, drawn, strict=True):
        _draw(axes, waveform, intervals, fit.by_class(scale * X[:, waveform.columns]))
    caption = (
        "Each class's mean over subjects, ± one standard error, with positive up. The bars mark "
        "the intervals in which each subject's peaks are sought. The filter is causal, so peaks "
        "come a little later than after a zero-phase one."
    )
    if len(channels) < len(names):
        caption += f" Of {len(names)} channels, those with the most kept features are shown."
    if absent := sorted(set(method.settings.events) - {waveform.event for waveform, _ in drawn}):
        caption += f" No subject has an epoch of {', '.join(absent)}."
    return Plot("Grand averages", caption, figure)


def _draw(axes: Axes, waveform: Waveform, intervals: Ints, sides: list[Array]) -> None:
    times = 1000 * waveform.times
    draw_class_means(axes, times, sides, f"{label(waveform.event)}, {label(waveform.channel)}")
    along = axes.get_xaxis_transform()
    for i, (peak, (first, last)) in enumerate(zip(waveform.peaks, intervals, strict=False)):
        ends, height = times[[first, last - 1]], _LANES[i]
        axes.plot(ends, [height, height], color=drawing.INK, lw=2, transform=along)
        axes.text(ends[1] + 12, height, peak.name, va="center", size=6.5, transform=along)
    axes.margins(0, 0.22)


def _kept(method: ErpMkl, fit: CohortFit, kept: list[Measure]) -> Plot:
    candidates = fit.fitted.summary["candidates"]
    if not method.settings.forests:
        caption = f"Boruta is off (forests=0), so all {candidates} features are used."
    elif fit.fitted.summary["confirmed"]:
        caption = f"Boruta kept {len(kept)} of {candidates} features, here with the best first."
    else:
        caption = (
            f"Boruta confirmed none of {candidates} features. These are the fallback: the "
            f"{len(kept)} that it ranked highest, which may well be noise."
        )
    rows = [[m.name, m.type, getattr(m, method.settings.grouping)] for m in kept]
    return Plot("Features kept", caption, table=ReportTable(["Feature", "Type", "Kernel"], rows))


def _kernels(method: ErpMkl, fit: CohortFit, kept: list[Measure]) -> Plot:
    summary, grouping = fit.fitted.summary, method.settings.grouping
    sizes = Counter(getattr(measure, grouping) for measure in kept)
    weights = summary["kernel_weights"]
    figure, (axes,) = drawing.panels(drawing.HALF, 0.9 + 0.3 * len(weights))
    axes.barh(range(len(weights)), list(weights.values()), 0.6, color=GREY)
    drawing.name_ticks(axes.yaxis, list(weights), len(weights))
    axes.set(xlabel="Weight", xlim=(0, 1), ylim=(len(weights) - 0.5, -0.5))
    rows = [[name, sizes[name], f"{weight:.3f}"] for name, weight in weights.items()]
    caption = (
        f"One {summary['kernel']} kernel for each {grouping} that has a kept feature, with "
        f"C = {summary['c']:g}. The squares of the weights sum to 1."
    )
    table = ReportTable([grouping.capitalize(), "Features", "Weight"], rows)
    return Plot("Kernel weights", caption, figure, table)
