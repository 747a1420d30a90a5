"""For the report: each class's waveforms, and where and when the classes differ."""

from collections.abc import Iterator

import numpy as np

from neuroverdict.base.stream import Array
from neuroverdict.models.methods.erp_linear import ErpLinear
from neuroverdict.report import drawing
from neuroverdict.report.drawing import GREY, label, scalp_map, unplaced_note
from neuroverdict.report.methods.waveforms import (
    class_difference,
    draw_class_means,
    waveform_panels,
)
from neuroverdict.report.plot import CohortFit, Plot

_MOST_CHANNELS = 4
_MOST_NAMES = 16


def plots(method: ErpLinear, fit: CohortFit) -> Iterator[Plot]:
    """The waveforms, and the class difference over channels and time."""
    effects, shares = effects_and_shares(method, fit)
    yield _waveforms(method, fit, effects)
    yield _where_and_when(method, fit, effects, shares)


def effects_and_shares(method: ErpLinear, fit: CohortFit) -> tuple[Array, Array]:
    """Each amplitude's Cohen's d, and its share of the distance between the classes' linear scores.

    Both are (n_events, n_channels, n_bins). The weights alone would mislead, because a
    discriminant also weighs channels that only help it to cancel noise.
    """
    difference, effects = class_difference(fit.training.X, fit.training.y)
    parts = fit.fitted.arrays["weights"].ravel() * difference
    return effects.reshape(method.shape), (parts / (parts.sum() or 1)).reshape(method.shape)


def _waveforms(method: ErpLinear, fit: CohortFit, effects: Array) -> Plot:
    names, edges = method.montage.names, 1000 * np.array(method.edges)
    shown = sorted(np.argsort(-np.abs(effects).max(axis=(0, 2)))[:_MOST_CHANNELS])
    figure, grid, scale = waveform_panels(method.montage, fit.classes, method.shape[0], len(shown))
    waves = scale * fit.training.X.reshape(-1, *method.shape)
    for row, event in enumerate(method.spans):
        for axes, channel in zip(grid[row * len(shown) :], shown, strict=False):
            title = f"{label(event)}, {label(names[channel])}"
            sides = fit.by_class(waves[:, row, channel])
            draw_class_means(axes, (edges[:-1] + edges[1:]) / 2, sides, title)
    caption = (
        f"Each class's mean ± one standard error, in bins of "
        f"{edges[1] - edges[0]:.0f} ms and with positive up."
    )
    if len(shown) < len(names):
        caption += f" Of {len(names)} channels, those where the classes differ most are shown."
    return Plot("Waveforms", caption, figure)


def _where_and_when(method: ErpLinear, fit: CohortFit, effects: Array, shares: Array) -> Plot:
    channels, edges = method.montage.channels, 1000 * np.array(method.edges)
    has_map = sum(bool(channel.position) for channel in channels) >= 3
    n_events, n_columns = method.shape[0], 2 + has_map
    figure, grid = drawing.panels(drawing.WIDE, 0.3 + 2.7 * n_events, n_events, n_columns)
    colours = drawing.diverging(effects)
    # From the front of the head to the back, so that neighbours form patches.
    order = sorted(range(len(channels)), key=lambda i: -(channels[i].position or (0, -9))[1])
    for row, event in enumerate(method.spans):
        image, bars, *head = grid[row * n_columns : (row + 1) * n_columns]
        extent = (edges[0], edges[-1], len(channels) - 0.5, -0.5)
        drawn = image.imshow(
            effects[row, order], aspect="auto", interpolation="nearest", extent=extent, **colours
        )
        figure.colorbar(drawn, label="Cohen's d")
        drawing.name_ticks(image.yaxis, [channels[i].name for i in order], _MOST_NAMES, size=7.5)
        image.set(title=label(event), xlabel="Time from the event (ms)")
        by_time = shares[row].sum(axis=0)
        bars.stairs(100 * by_time, edges, fill=True, color=GREY)
        bars.set(xlabel="Time from the event (ms)", ylabel="Share of the evidence (%)")
        bars.sharey(grid[1])
        if head:
            best = by_time.argmax()
            scalp_map(head[0], channels, effects[row, :, best], **colours)
            head[0].set_title(f"Cohen's d at {edges[best]:.0f}-{edges[best + 1]:.0f} ms")
    caption = (
        f"Left: {fit.classes[1]} minus {fit.classes[0]}, in standard deviations within a class. "
        "Beside it: how much each time bin adds to the distance between the classes in the linear "
        "part of the score. Among so many amplitudes, some differ by chance."
    )
    if has_map:
        caption += f" The head shows the bin that adds most.{unplaced_note(channels)}"
    return Plot("Where and when the evidence lies", caption, figure)
