"""Maps (score, amount of evidence) to a probability, as learned from out-of-fold subjects.

One person's windows share that person's bias, so more of them can only bring the certainty that
other people's scores, after as many windows, turned out to deserve.

At each level of evidence the model is  p = ε + (1 - 2ε) expit(a z + b),  where z is the
standardised score and ε the share of people on whom the score fails outright. The probability is
the average of p over the posterior of (a, b, ε), so a small cohort yields modest ones. The slope
cannot be negative, and both classes weigh the same, as a cohort's prevalence is a matter of design.
"""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import special

from neuroverdict.base.stream import Array, Ints

KNOTS = np.linspace(-6, 6, 61)
# The prior is a grid: a half-normal (scale 3), b standard normal, ε Beta(1, 30) by its quantiles.
# The lapses have an axis of their own, so that each logistic curve is computed once for all.
_LAPSE = 1 - (1 - (np.arange(8).reshape(-1, 1, 1) + 0.5) / 8) ** (1 / 30)
_GRID = np.meshgrid(np.arange(0.05, 3.2, 0.1) ** 2, np.linspace(-2.5, 2.5, 17))
_SLOPE, _INTERCEPT = (axis.reshape(-1, 1) for axis in _GRID)
# The slopes are spaced evenly in their root, which the last term makes up for.
_LOG_PRIOR = np.ravel(-((_SLOPE / 3) ** 2) / 2 - _INTERCEPT**2 / 2 + np.log(_SLOPE) / 2)


@dataclass(frozen=True)
class Calibration:
    """A curve from score to log-odds for each amount of evidence."""

    levels: Ints
    """Counts of accepted windows or epochs, rising."""
    scores: Array
    """(n_levels, n_knots), rising along each row."""
    log_odds: Array
    """At each of `scores`."""
    means: Array
    """(n_levels, 2): each class's mean score."""

    def log_odds_at(self, score: float, count: int) -> float:
        """Between levels, interpolated over log(count). Beyond the last, no more is claimed."""
        upper = min(bisect_left(self.levels, count), len(self.levels) - 1)
        near = range(max(upper - 1, 0), upper + 1)
        curves = [np.interp(score, self.scores[i], self.log_odds[i]) for i in near]
        return float(np.interp(math.log(max(count, 1)), np.log(self.levels[near]), curves))

    def probability(self, score: float, count: int) -> float:
        """Of the positive class, if both classes were equally likely beforehand."""
        return 1 / (1 + math.exp(-self.log_odds_at(score, count)))


def fit_calibration(
    levels: Ints, scores: Sequence[Array], y: Sequence[Ints], worth: float = 1.0
) -> Calibration:
    """From the out-of-fold scores at each level, their classes (0 or 1), and each one's `worth`."""
    fits = [_fit_level(own, sides, worth) for own, sides in zip(scores, y, strict=True)]
    knots, log_odds = map(np.array, zip(*fits, strict=True))
    means = [np.bincount(own, s) / np.bincount(own) for s, own in zip(scores, y, strict=True)]
    return Calibration(levels, knots, log_odds, np.array(means))


def _curves(z: Array, signs: Ints | int = 1) -> Array:
    """(n_lapses, n_curves, n_scores): the probability of the class that has each sign."""
    probabilities: Array = (1 - 2 * _LAPSE) * special.expit(signs * (_SLOPE * z + _INTERCEPT))
    probabilities += _LAPSE
    return probabilities


@cache
def _curves_at_knots() -> Array:
    return _curves(KNOTS).reshape(-1, len(KNOTS))


def _fit_level(scores: Array, y: Ints, worth: float) -> tuple[Array, Array]:
    weights = worth * len(y) / (2 * np.bincount(y)[y])
    centre = float(np.average(scores, weights=weights))
    spread = math.sqrt(np.average((scores - centre) ** 2, weights=weights))
    if spread <= 1e-9 * max(abs(centre), 1e-3):
        return KNOTS, np.zeros_like(KNOTS)
    fitted = _curves((scores - centre) / spread, 2 * y - 1)
    posterior = special.softmax(_LOG_PRIOR + np.log(fitted, out=fitted) @ weights)
    return centre + spread * KNOTS, special.logit(posterior.ravel() @ _curves_at_knots())
