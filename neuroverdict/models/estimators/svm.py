"""Support vector machines on weighted sums of kernels, for many weights, folds and penalties.

Both functions take `kernels` of (n_groups, n_rows, n_rows), the classes 0 and 1, and for each
machine a row of kernel `weights` and a row of `costs`. A cost is C, or 0 for a row that the machine
leaves out. They return each machine's dual coefficients and intercept.
"""

import numpy as np

from neuroverdict.base.stream import Array, Ints

_TOLERANCE = 1e-3
"""The default of `SVC`."""
_MOST_STEPS = 150
"""A machine that needs more steps than these is fitted faster by `SVC`."""


def fit_svms(kernels: Array, y: Ints, weights: Array, costs: Array) -> tuple[Array, Array]:
    """Fit one machine after another with scikit-learn."""
    from sklearn.svm import SVC

    duals, intercepts = np.zeros(costs.shape), np.empty(len(costs))
    for machine, cost in enumerate(costs):
        rows = np.flatnonzero(cost)
        kernel = np.tensordot(weights[machine], kernels, 1)[np.ix_(rows, rows)]
        svm = SVC(C=cost.max(), kernel="precomputed").fit(kernel, y[rows])
        duals[machine, rows[svm.support_]] = svm.dual_coef_[0]
        intercepts[machine] = svm.intercept_[0]
    return duals, intercepts


def fit_svms_together(kernels: Array, y: Ints, weights: Array, costs: Array) -> tuple[Array, Array]:
    """Take libsvm's steps (Fan, Chen and Lin, 2005) for all machines at once.

    A search makes thousands of fits on a few dozen rows, on which `SVC` spends nine tenths of its
    time in checking the input. As in libsvm, class 0 has the sign +1 while the steps are taken.
    """
    machines, signs = np.arange(len(costs)), 1.0 - 2 * y
    # How far each signed dual coefficient can still rise, and fall.
    rise, fall = costs * (signs > 0), costs * (signs < 0)
    residuals = np.tile(signs, (len(costs), 1))
    diagonals = weights @ kernels.diagonal(axis1=1, axis2=2)
    for _ in range(_MOST_STEPS):
        rising = np.where(rise > 0, residuals, -np.inf)
        falling = np.where(fall > 0, residuals, np.inf)
        up = _last_argmax(rising)
        gaps = np.maximum(rising[machines, up, None] - falling, 0)
        unsolved = gaps.max(axis=1) >= _TOLERANCE
        if not unsolved.any():
            break
        up_row = np.einsum("mg,gmr->mr", weights, kernels[:, up])
        steps = gaps / np.maximum(diagonals[machines, up, None] + diagonals - 2 * up_row, 1e-12)
        down = _last_argmax(gaps * steps)
        down_row = np.einsum("mg,gmr->mr", weights, kernels[:, down])
        room = np.minimum(rise[machines, up], fall[machines, down])
        step = np.where(unsolved, np.minimum(steps[machines, down], room), 0)
        for rows, change in ((up, step), (down, -step)):
            rise[machines, rows] -= change
            fall[machines, rows] += change
        residuals -= step[:, None] * (up_row - down_row)
    # The rows on the margin give the offset. Without any, it lies midway between its bounds.
    free = (rise > 0) & (fall > 0)
    offsets = (rising.max(axis=1) + falling.min(axis=1)) / 2
    np.divide(np.vecdot(residuals, free), free.sum(axis=1), out=offsets, where=free.any(axis=1))
    duals, intercepts = np.where(signs > 0, -fall, rise), -offsets
    duals[unsolved], intercepts[unsolved] = fit_svms(kernels, y, weights[unsolved], costs[unsolved])
    return duals, intercepts


def _last_argmax(values: Array) -> Ints:
    """The place of each row's maximum. Of equal values libsvm takes the last."""
    places: Ints = values.shape[1] - 1 - values[:, ::-1].argmax(axis=1)
    return places
