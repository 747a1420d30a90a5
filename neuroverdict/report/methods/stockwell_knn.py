"""For the report: how the search went, and the box that it chose."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from neuroverdict.models.methods.stockwell_knn import StockwellKnn
from neuroverdict.report.drawing import GREEN, GREY, INK, WIDE, diverging, label, name_ticks, panels
from neuroverdict.report.methods.waveforms import class_difference
from neuroverdict.report.plot import CohortFit, Plot

_LOOKS = {"best": (INK, "best cell"), "mean": (GREY, "mean of all cells")}


def plots(method: StockwellKnn, fit: CohortFit) -> Iterator[Plot]:
    """Accuracy along each axis of the search, and the class difference around the chosen box."""
    yield _search(fit.fitted.summary)
    yield _difference(method, fit)


def _search(summary: Mapping[str, Any]) -> Plot:
    search = summary["search"]
    figure = Figure((WIDE, 5.2), layout="constrained")
    layout: Any = [["electrode"] * 3, ["count", "window", "band"]]
    grid = figure.subplot_mosaic(layout, sharey=True, width_ratios=[1, 2, 2])
    _by_name(grid["electrode"], search["electrode"], summary["electrode"], rotation=90, size=8)
    _by_name(grid["count"], search["count"], summary["count"])
    _by_range(grid["window"], search["window"], summary["window"], 1000)
    _by_range(grid["band"], search["band"], summary["band"], 1)
    grid["electrode"].set(xlabel="Electrode", ylabel="Balanced accuracy")
    grid["count"].set(xlabel="Events averaged", ylabel="Balanced accuracy")
    grid["window"].set_xlabel("Time window (ms)")
    grid["band"].set_xlabel("Band (Hz)")
    for axes in grid.values():
        axes.axhline(0.5, ls=":", color=GREY)
    figure.legend(*grid["count"].get_legend_handles_labels(), loc="outside upper right", ncols=3)
    cells = np.prod([len(axis["values"]) for axis in search.values()])
    caption = (
        f"These accuracies are optimistic. The search scored {cells:,} cells by leaving out one "
        "subject at a time, and the best of so many is high even on noise. Only the validated "
        "results, where the search ran anew in each fold, count. A bar spans its window or band. "
        "On noise the mean lies a little below 0.5, as whoever is left out weakens their own class."
    )
    return Plot("The search", caption, figure)


def _by_name(axes: Axes, axis: Mapping[str, Any], chosen: object, **ticks: Any) -> None:
    for key, (colour, name) in _LOOKS.items():
        axes.plot(axis[key], "o", color=colour, ms=4, label=name)
    at = axis["values"].index(chosen)
    axes.axvspan(at - 0.3, at + 0.3, color=GREEN, alpha=0.2, lw=0, label="chosen")
    name_ticks(axes.xaxis, axis["values"], **ticks)
    axes.set_xlim(-0.6, len(axis["values"]) - 0.4)


def _by_range(axes: Axes, axis: Mapping[str, Any], chosen: list[float], scale: float) -> None:
    ranges = np.array(axis["values"]) * scale
    for key, (colour, _) in _LOOKS.items():
        axes.hlines(axis[key], ranges[:, 0], ranges[:, 1], color=colour, lw=1, alpha=0.3)
        axes.plot(ranges.mean(axis=1), axis[key], "o", color=colour, ms=2.5)
    axes.axvspan(chosen[0] * scale, chosen[1] * scale, color=GREEN, alpha=0.2, lw=0)


def _difference(method: StockwellKnn, fit: CohortFit) -> Plot:
    summary, names = fit.fitted.summary, method.montage.names
    grid, searched = method.averages[0].times, np.array(summary["search"]["band"]["values"])
    freqs = np.arange(searched.min(), searched.max() + 0.5)
    transform = method.stockwell(freqs, grid)
    waveforms = fit.fitted.wanted.reshape(-1, len(grid))
    (low, high), (start, stop) = summary["band"], 1000 * np.array(summary["window"])
    extent = (1000 * grid[0], 1000 * grid[-1], freqs[0] - 0.5, freqs[-1] + 0.5)
    layout: dict[str, Any] = {"origin": "lower", "extent": extent, "aspect": "auto"}
    figure, plots = panels(WIDE, 0.4 + 2.5 * len(waveforms), len(waveforms), 2, sharey=True)
    for i, columns in enumerate(waveforms):
        name = label(names[columns[0] // len(grid) % len(names)])
        maps = class_difference(transform.magnitude(fit.training.X[:, columns]), fit.training.y)
        titles = "difference in magnitude", "the same in pooled SDs (Cohen's d)"
        for axes, values, title in zip(plots[2 * i :], maps, titles, strict=False):
            image = axes.imshow(values, **layout, **diverging(values))
            figure.colorbar(image)
            box = Rectangle((start, low - 0.5), stop - start, high - low + 1, fill=False, lw=1.8)
            axes.add_patch(box)
            axes.set(title=f"{name}: {title}", xlabel="Time from the event (ms)")
        plots[2 * i].set_ylabel("Frequency (Hz)")
    caption = (
        f"Stockwell magnitudes of each subject's average of unit-energy epochs: {fit.classes[1]} "
        f"minus {fit.classes[0]}. The box is the chosen one: {'; '.join(summary['selected'])}; "
        f"K = {summary['neighbours']}."
    )
    return Plot("Group difference and the chosen box", caption, figure)
