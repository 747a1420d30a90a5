"""For the report: each channel's share of the power, on the scalp and under group tests."""

from collections.abc import Iterator

import numpy as np

from neuroverdict.base.stream import Array
from neuroverdict.models.methods.alpha_wavelet import AlphaWavelet, best_split
from neuroverdict.report import drawing
from neuroverdict.report.drawing import scalp_map, unplaced_note
from neuroverdict.report.plot import CohortFit, Plot, ReportTable, mean_and_sd, number, p_value
from neuroverdict.report.statistics import LEVEL, Test, holm, wilcoxon


def plots(method: AlphaWavelet, fit: CohortFit) -> Iterator[Plot]:
    """Scalp maps of the power shares, each channel's test, and a comparison of the stretches."""
    names = method.montage.names
    shares, *stretches = np.hsplit(fit.training.X, 1 + method.settings.stretches)
    yield _scalp_maps(method, fit, shares)
    yield _channels(names, fit, shares)
    yield _stretches(names, fit, stretches)


def _scalp_maps(method: AlphaWavelet, fit: CohortFit, shares: Array) -> Plot:
    channels = method.montage.channels
    if sum(bool(channel.position) for channel in channels) < 3:
        return Plot("Scalp maps", "None, as fewer than three channels have a known position.")
    means = np.array([side.mean(axis=0) for side in fit.by_class(shares)])
    figure, (*sides, last) = drawing.panels(drawing.WIDE, 3.2, columns=3)
    for axes, mean, name in zip(sides, means, fit.classes, strict=True):
        image = scalp_map(axes, channels, mean, cmap="viridis", vmin=means.min(), vmax=means.max())
        axes.set_title(drawing.label(name))
    figure.colorbar(image, ax=sides, shrink=0.75, label="Share")
    difference = means[1] - means[0]
    image = scalp_map(last, channels, difference, **drawing.diverging(difference))
    figure.colorbar(image, shrink=0.75)
    last.set_title("Difference")
    caption = (
        f"Each class's mean share of the power at {method.settings.frequency:g} Hz, interpolated "
        f"between the channels. The difference is {fit.classes[1]} minus {fit.classes[0]}."
    )
    return Plot("Scalp maps", caption + unplaced_note(channels), figure)


def _channels(names: tuple[str, ...], fit: CohortFit, shares: Array) -> Plot:
    splits = [best_split(column, fit.training.y) for column in shares.T]
    corrected = holm([Test(split.u, split.p) for split in splits])
    rows = [
        [
            name,
            *map(mean_and_sd, fit.by_class(column)),
            f"{split.u:g}",
            p_value(split.p),
            p_value(p),
            f"{max(split.auc, 1 - split.auc):.3f}",
            f"{'above' if split.auc >= 0.5 else 'below'} {number(split.cutoff)}",
        ]
        for name, column, split, p in zip(names, shares.T, splits, corrected, strict=True)
    ]
    figure, (axes,) = drawing.panels(drawing.WIDE, 2.8)
    drawing.class_means(axes, fit.by_class(shares), names, rotation=90 if len(names) > 20 else 0)
    axes.set_ylabel("Share, mean ± SD")
    drawing.class_legend(figure, fit.classes)
    caption = (
        f"The fit chose the rule: {fit.classes[1]} if {fit.fitted.summary['selected'][0]}. "
        "Mann–Whitney's test is two-sided, by the normal approximation, and U is the positive "
        f"class's. Bold rows have p < {LEVEL} after Holm's correction over the channels. The AUC "
        "is in the direction of the cut-off, and both are fitted to these subjects, so they are "
        f"optimistic.{fit.pairing}"
    )
    header = ["Channel", *fit.classes, "U", "p", "p (Holm)", "AUC", "Best cut-off"]
    table = ReportTable(header, rows, (corrected < LEVEL).tolist())
    return Plot("Channel by channel", caption, figure, table)


def _stretches(names: tuple[str, ...], fit: CohortFit, stretches: list[Array]) -> Plot:
    title = "First stretch against second"
    both = np.isfinite(np.hstack(stretches[:2])).all(axis=1)
    if len(stretches) < 2 or both.sum() < 2:
        return Plot(title, "Not tested, as fewer than two subjects have a second stretch.")
    pairs = list(zip(stretches[0][both].T, stretches[1][both].T, strict=True))
    tests = [wilcoxon(*pair) for pair in pairs]
    corrected = holm(tests)
    rows = [
        [name, *map(mean_and_sd, pair), number(test.statistic, "g"), p_value(test.p), p_value(p)]
        for name, pair, test, p in zip(names, pairs, tests, corrected, strict=True)
    ]
    caption = (
        f"Whether the shares drift: Wilcoxon's signed-rank test, two-sided, over the {both.sum()} "
        f"recordings, of either class, that have both stretches.{fit.pairing}"
    )
    header = ["Channel", "First", "Second", "W", "p", "p (Holm)"]
    return Plot(title, caption, table=ReportTable(header, rows, (corrected < LEVEL).tolist()))
