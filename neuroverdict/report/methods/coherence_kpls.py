"""For the report: the selected features, where they lie on the head, and their kernel PCA."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure
from sklearn.decomposition import KernelPCA

from neuroverdict.base.stream import Channel
from neuroverdict.models.estimators.kernels import kernel_matrix
from neuroverdict.models.methods.coherence_kpls import CoherenceKpls, Feature
from neuroverdict.report import drawing
from neuroverdict.report.drawing import draw_head, unplaced_note
from neuroverdict.report.plot import CohortFit, Plot, ReportTable, mean_and_sd


def plots(method: CoherenceKpls, fit: CohortFit) -> Iterator[Plot]:
    """The selected features, and the subjects in the space of the kernel."""
    yield _selected(method, fit)
    yield _kernel_pca(fit)


def _selected(method: CoherenceKpls, fit: CohortFit) -> Plot:
    sides = fit.by_case(fit.training.X[:, fit.fitted.wanted])
    rows = [
        [i + 1, name, *(mean_and_sd(side[:, i]) for side in sides)]
        for i, name in enumerate(fit.fitted.summary["selected"])
    ]
    channels = method.montage.channels
    features = [method.catalogue[i] for i in fit.fitted.wanted]
    used = [channels[row] for row in sorted({row for f in features for row in (f.first, f.second)})]
    caption = (
        "Chosen by mRMR, with each class's mean ± SD over subjects. Powers and their ratios are "
        "natural logarithms."
    )
    figure = None
    if any(channel.position for channel in used):
        figure = _on_head(channels, features, used)
        caption += (
            " On the head, a line is a pair and a ring one channel, numbered as in the table."
        )
    table = ReportTable(["No.", "Feature", *fit.classes], rows)
    return Plot("Selected features", caption + unplaced_note(used), figure, table)


def _on_head(channels: tuple[Channel, ...], features: list[Feature], used: list[Channel]) -> Figure:
    figure, (axes,) = drawing.panels(3.8, 3.8)
    draw_head(axes, channels, [channel.name for channel in used])
    numbers = defaultdict(list)
    for i, feature in enumerate(features, 1):
        ends = channels[feature.first].position, channels[feature.second].position
        if ends[0] and ends[1]:
            numbers[min(ends[0], ends[1]), max(ends[0], ends[1])].append(str(i))
    for (start, end), listed in numbers.items():
        points = np.array([start, end])
        ring = "o" if start == end else ""
        axes.plot(*points.T, color=drawing.GREEN, lw=1.8, marker=ring, ms=10, mfc="none", mew=1.8)
        # Off the middle, where the lines of mirrored pairs cross.
        x, y = (0.6, 0.4) @ points - (0, 0.16 if ring else 0)
        box = {"boxstyle": "round,pad=0.15", "fc": "white", "ec": drawing.GREEN}
        axes.text(x, y, drawing.label(",".join(listed)), ha="center", va="center", size=7, bbox=box)
    return figure


def _kernel_pca(fit: CohortFit) -> Plot:
    support, width = fit.fitted.arrays["support"], float(fit.fitted.arrays["width"])
    pca = KernelPCA(2, kernel="precomputed", eigen_solver="dense")
    epochs = pca.fit_transform(kernel_matrix(support, support, "rbf", width))
    figure, (left, right) = drawing.panels(drawing.WIDE, 3.8, 1, 2, sharex=True, sharey=True)
    drawing.class_points(left, fit.by_class(epochs), s=18, alpha=0.7)
    drawing.class_points(right, fit.by_case(epochs), s=40, alpha=0.85)
    left.set(title=f"{len(epochs)} epochs", xlabel="Component 1", ylabel="Component 2")
    right.set(title="Subjects, each at the mean of their epochs", xlabel="Component 1")
    drawing.class_legend(figure, fit.classes)
    caption = (
        "The selected features under the model's Gaussian kernel. The projection uses no labels, "
        "but the selection did, so the classes look further apart than new subjects would."
    )
    return Plot("Kernel PCA", caption, figure)
