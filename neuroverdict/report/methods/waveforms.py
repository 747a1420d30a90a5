"""What the plots of the stimulus-locked methods share: averaged waveforms and effect sizes."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from neuroverdict.base.presentation import display_unit
from neuroverdict.base.stream import Array, Ints
from neuroverdict.models.estimators.discriminant import class_residuals
from neuroverdict.models.montage import Montage
from neuroverdict.report.drawing import COLOURS, GREY, WIDE, class_legend, panels


def class_difference(X: Array, y: Ints) -> tuple[Array, Array]:
    """The mean of class 1 minus that of class 0, and Cohen's d. Missing values are passed over."""
    means, residuals = class_residuals(X, y)
    difference, counts = means[1] - means[0], np.isfinite(X).sum(axis=0)
    spread = np.sqrt(np.sum(residuals**2, axis=0) / np.maximum(counts - 2, 1))
    return difference, difference / np.where(spread > 0, spread, np.inf)


def waveform_panels(
    montage: Montage, classes: Sequence[str], rows: int, columns: int
) -> tuple[Figure, list[Axes], float]:
    """A labelled figure, its axes row by row, and the factor from SI units to those shown."""
    figure, grid = panels(WIDE, 0.6 + 1.9 * rows, rows, columns, sharey="row")
    unit, scale = display_unit(montage.channels[0].unit, "Amplitude")
    for axes in grid[::columns]:
        axes.set_ylabel(unit)
    figure.supxlabel("Time from the event (ms)", size=9)
    class_legend(figure, classes)
    return figure, grid, scale


def draw_class_means(axes: Axes, times: Array, sides: Sequence[Array], title: str) -> None:
    """Draw the mean and standard error of each class's (n_subjects, n_times), skipping NaN rows."""
    for waves, colour in zip(sides, COLOURS, strict=True):
        waves = waves[np.isfinite(waves[:, 0])]
        if len(waves):
            mean = waves.mean(axis=0)
            axes.plot(times, mean, color=colour, lw=1.2)
        if len(waves) > 1:
            error = waves.std(axis=0, ddof=1) / np.sqrt(len(waves))
            axes.fill_between(times, mean - error, mean + error, color=colour, alpha=0.2, lw=0)
    axes.axhline(0, color=GREY, lw=0.5)
    axes.axvline(0, color=GREY, lw=0.5)
    axes.set_title(title)
