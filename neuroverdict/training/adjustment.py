"""The AUC with the confounds held equal, by overlap weights (Li, Morgan and Zaslavsky, 2018).

A logistic regression predicts the class from the confounds alone. Each case then weighs as much as
the probability of the class that they are not in. With these weights both classes have the same
mean of every confound, and those who have no counterpart in the other class count for nothing.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import stats
from scipy.special import expit, ndtri

from neuroverdict.base.errors import listed
from neuroverdict.base.stream import Array, Ints
from neuroverdict.models.estimators.linear import fit_logistic, logistic_scores, standardisation
from neuroverdict.training.confounds import LENGTH, Confounds, is_category, unequal
from neuroverdict.training.evaluation.metrics import CROSS_VALIDATED_WORTH

_FEWEST_COMPARABLE = 4
# The penalty only keeps the fit finite. A stronger one would leave the confounds unequal.
_C = 1e3


@dataclass(frozen=True)
class Adjustment:
    """The AUC and its 95% interval, which are None if the classes hardly overlap."""

    names: Sequence[str]
    """The confounds that were held equal, or else those in which the classes hardly overlap."""
    auc: float | None = None
    interval: tuple[float, float] | None = None

    @property
    def subject(self) -> str:
        """The confounds, for use in a sentence."""
        *others, last = (f"the {name}" for name in self.names)
        return f"{listed(others)} and {last}" if others else last


def adjust(confounds: Confounds, y: Ints, scores: Array, worth: float) -> Adjustment:
    """Hold equal those of the confounds that differ between the classes.

    In the interval, each case counts as `worth`.
    """
    found = unequal(confounds, y)
    weights = overlap_weights(list(found.values()), y)
    if weights is None:
        alone = [name for name, values in found.items() if overlap_weights([values], y) is None]
        return Adjustment(alone or list(found))
    negative, positive = (weights[y == side] / weights[y == side].sum() for side in (0, 1))
    wins = (1 + np.sign(scores[y == 1, None] - scores[y == 0])) / 2
    area = min(float(positive @ wins @ negative), 1.0)
    # Kish's effective sizes: unequal weights are worth fewer subjects.
    sizes = worth / float(negative @ negative), worth / float(positive @ positive)
    return Adjustment(list(found), area, auc_interval(area, *sizes))


def overlap_weights(confounds: Sequence[NDArray[Any]], y: Ints) -> Array | None:
    """Each case's weight, or None if too few of a class are like those of the other."""
    if not confounds:
        return np.ones(len(y))
    X = np.hstack([_regressors(values) for values in confounds])
    weights: Array = expit((1 - 2 * y) * logistic_scores(fit_logistic(X, y, _C), X))
    # If the confounds told nothing, every weight would be a half.
    return weights if 2 * np.bincount(y, weights).min() >= _FEWEST_COMPARABLE else None


def _regressors(values: NDArray[Any]) -> Array:
    """An indicator for each category, or a number's value, its rank, and whether it is unknown.

    The value follows a gap between two groups of recordings, and the rank is safe from outliers.
    """
    if is_category(values):
        return np.asarray(values[:, None] == np.unique(values), float)
    columns = np.c_[values, stats.rankdata(values, nan_policy="omit")]
    mean, scale = standardisation(columns)
    return np.column_stack((np.nan_to_num((columns - mean) / scale), np.isnan(values)))


def auc_interval(area: float, n_negative: float, n_positive: float) -> tuple[float, float]:
    """The 95% score interval of Newcombe (2006, method 5), for sizes that need not be whole.

    Unlike a bootstrap's, it stays wide when a few subjects happen to be ranked without an error.
    """
    true = np.arange(10_001) / 10_000
    others = max((n_negative + n_positive) / 2 - 1, 0)
    shared = (1 - true) / (2 - true) + true / (1 + true)
    variance = true * (1 - true) * (1 + others * shared) / (n_negative * n_positive)
    plausible = np.append(true[(true - area) ** 2 <= ndtri(0.975) ** 2 * variance], area)
    return float(plausible.min()), float(plausible.max())


def confounded_advice(confounds: Confounds, y: Ints, scores: Array) -> str | None:
    """Why a model with these left-out scores must not decide, if a confound may explain them."""
    adjusted = adjust(confounds, y, scores, CROSS_VALIDATED_WORTH)
    if not adjusted.names or (adjusted.interval and adjusted.interval[0] > 0.5):
        return None
    cause = (
        f"With {adjusted.subject} held equal, it was not clearly better than chance."
        if adjusted.interval
        else f"The classes hardly overlap in {adjusted.subject}, so the cohort cannot tell "
        "whether it has learned the condition."
    )
    if adjusted.names == [LENGTH]:
        return f"{cause} Cut all recordings to one length with --duration."
    return f"{cause} It would take more subjects of both classes who are alike in that."
