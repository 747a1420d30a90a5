"""For the report: the classifier's weights, by band and pair of channels."""

from collections.abc import Iterator

import numpy as np

from neuroverdict.base.stream import Array
from neuroverdict.models.estimators.tangent_space import weight_matrices
from neuroverdict.models.methods.riemann import Riemann
from neuroverdict.report.drawing import WIDE, diverging, name_ticks, panels
from neuroverdict.report.plot import CohortFit, Plot, ReportTable

_LISTED = 10


def plots(method: Riemann, fit: CohortFit) -> Iterator[Plot]:
    """The weights as matrices over the channels, and a table of the largest."""
    names = method.montage.names
    bands = [f"{low:g}-{high:g} Hz" for low, high in method.settings.bands]
    first, second = np.triu_indices(len(names))
    # A whitener's orthogonal factor is its projection, which carries weights back to the channels.
    left, _, right = np.linalg.svd(fit.fitted.arrays["whiteners"], full_matrices=False)
    projections = left @ right
    matrices = projections.swapaxes(1, 2) @ weight_matrices(fit.fitted.arrays) @ projections
    weights = matrices[:, first, second] * np.where(first == second, 1, 2**0.5)
    yield _matrices(weights, bands, names, fit.classes[1])

    rows = []
    for index in np.argsort(-np.abs(weights), axis=None)[:_LISTED].tolist():
        band, pair = divmod(index, len(first))
        a, b, weight = names[first[pair]], names[second[pair]], weights[band, pair]
        entry = f"{a} power" if a == b else f"{a}-{b} covariance"
        rows.append([bands[band], entry, f"{weight:+.3f}", fit.classes[int(weight > 0)]])
    table = ReportTable(["Band", "Entry", "Weight", "More of it favours"], rows)
    yield Plot("Largest weights", "", table=table)


def _matrices(weights: Array, bands: list[str], names: tuple[str, ...], positive: str) -> Plot:
    columns = min(3, len(bands))
    rows = -(-len(bands) // columns)
    figure, grid = panels(WIDE, 3.1 * rows, rows, columns)
    upper = np.triu_indices(len(names))
    shares = np.sum(weights**2, axis=1) / (np.sum(weights**2) or 1.0)
    for axes, band, own, share in zip(grid, bands, weights, shares, strict=False):
        matrix = np.empty((len(names), len(names)))
        matrix[upper] = matrix[upper[::-1]] = own
        image = axes.imshow(matrix, interpolation="none", **diverging(weights))
        axes.set_title(f"{band} ({share:.0%})")
        name_ticks(axes.xaxis, names, 21, rotation=90, size=7)
        name_ticks(axes.yaxis, names, 21, size=7)
    for axes in grid[len(bands) :]:
        axes.set_axis_off()
    figure.colorbar(image, ax=grid, label="Weight", shrink=0.6)
    caption = (
        f"The logistic regression's weights in the tangent space. Red favours {positive}. The "
        "diagonal stands for each channel's power, and a title gives the band's share of the "
        "squared weights. The space is whitened, which mixes neighbouring channels, and a weight "
        "may serve to cancel noise: this is no map of where the classes differ."
    )
    return Plot("Weights by band and channel pair", caption, figure)
