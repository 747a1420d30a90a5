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
from scipy import stats
from scipy.special import expit, logit, softmax

from neuroverdict.base.stream import Array, Ints

_KNOTS = np.linspace(-6, 6, 61)


@dataclass(frozen=True)
class Calibration:
    """A curve from score to log-odds for each amount of evidence."""

    levels: Ints
    """Counts of accepted windows or epochs, rising."""
    scores: Array
    """(n_levels, n_knots), rising along each row."""
    log_odds: Array
    """At each of `scores`."""

    def log_odds_at(self, score: float, count: int) -> float:
        """Between levels, interpolated over log(count). Beyond the last, no more is claimed."""
        upper = min(bisect_left(self.levels, count), len(self.levels) - 1)
        high = float(np.interp(score, self.scores[upper], self.log_odds[upper]))
        if upper == 0 or count >= self.levels[upper]:
            return high
        low = float(np.interp(score, self.scores[upper - 1], self.log_odds[upper - 1]))
        below, above = self.levels[upper - 1 : upper + 1]
        return low + (high - low) * math.log(count / below) / math.log(above / below)

    def probability(self, score: float, count: int) -> float:
        """Of the positive class, if both classes were equally likely beforehand."""
        return 1 / (1 + math.exp(-self.log_odds_at(score, count)))


def fit_calibration(levels: Ints, scores: Sequence[Array], y: Sequence[Ints]) -> Calibration:
    """From the out-of-fold scores at each level, and the class (0 or 1) behind each score."""
    knots, log_odds = map(np.array, zip(*map(_fit_level, scores, y), strict=True))
    return Calibration(levels, knots, log_odds)


@cache
def _prior() -> tuple[Array, Array, Array, Array]:
    """A grid: a half-normal (scale 3), b standard normal, ε Beta(1, 30) by its quantiles."""
    lapses = stats.beta.ppf((np.arange(8) + 0.5) / 8, 1, 30)
    grid = np.meshgrid(np.arange(0.05, 3.2, 0.1) ** 2, np.linspace(-2.5, 2.5, 17), lapses)
    slope, intercept, lapse = (axis.reshape(-1, 1) for axis in grid)
    # The slopes are spaced evenly in their root, which the last term makes up for.
    log_prior = -((slope / 3) ** 2) / 2 - intercept**2 / 2 + np.log(slope) / 2
    return slope, intercept, lapse, log_prior[:, 0]


def _fit_level(scores: Array, y: Ints) -> tuple[Array, Array]:
    slope, intercept, lapse, log_prior = _prior()

    def curves(z: Array) -> Array:
        probabilities: Array = lapse + (1 - 2 * lapse) * expit(slope * z + intercept)
        return probabilities

    weights = len(y) / (2 * np.bincount(y)[y])
    centre = float(np.average(scores, weights=weights))
    spread = math.sqrt(np.average((scores - centre) ** 2, weights=weights))
    if spread <= 1e-9 * max(abs(centre), 1e-3):
        return _KNOTS, np.zeros_like(_KNOTS)
    fitted = curves((scores - centre) / spread)
    posterior = softmax(log_prior + np.log(np.where(y == 1, fitted, 1 - fitted)) @ weights)
    return centre + spread * _KNOTS, logit(posterior @ curves(_KNOTS))
