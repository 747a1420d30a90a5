"""Averaged waveforms, as the stimulus-locked methods draw them."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from neuroverdict.base.display_units import display_unit
from neuroverdict.base.stream import Array
from neuroverdict.models.montage import Montage
from neuroverdict.report.drawing import COLOURS, GREY


def amplitude_unit(montage: Montage) -> tuple[str, float]:
    """The unit in which amplitudes are shown, and the factor from SI units to it."""
    return display_unit(montage.channels[0].unit, "Amplitude")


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
