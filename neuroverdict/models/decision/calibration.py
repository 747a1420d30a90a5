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
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import stats
from scipy.special import expit, logit, softmax

from neuroverdict.base.stream import Array, Ints

_KNOTS = np.linspace(-6, 6, 61)
_BETTER_THAN_CHANCE = 0.01


@dataclass(frozen=True)
class Calibration:
    levels: Ints
    """Counts of accepted windows or epochs, rising."""
    scores: Array
    """(n_levels, n_knots), rising along each row."""
    log_odds: Array
    """At each of `scores`."""
    threshold: float | None
    """The confidence at which a verdict is decided. None for a model that never decides."""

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
        return 1 / (1 + math.exp(-self.log_odds_at(score, count)))

    def decides(self, probability: float) -> bool:
        return self.threshold is not None and max(probability, 1 - probability) >= self.threshold


def fit_calibration(levels: Ints, scores: Array, y: Ints, error_target: float) -> Calibration:
    """From the out-of-fold `scores`, (n_subjects, n_levels), of subjects of the classes `y`."""
    knots, log_odds = map(np.array, zip(*(_fit_level(s, y) for s in scores.T), strict=True))
    probabilities = [np.interp(*level) for level in zip(scores.T, knots, log_odds, strict=True)]
    final = scores[:, -1]
    test = stats.mannwhitneyu(final[y == 1], final[y == 0], alternative="greater")
    threshold = None
    if test.pvalue < _BETTER_THAN_CHANCE:
        threshold = fit_threshold(expit(np.transpose(probabilities)), y, error_target)
    return Calibration(levels, knots, log_odds, threshold)


def fit_threshold(probabilities: Array, y: Ints, error_target: float) -> float | None:
    """The lowest confidence, from 1 - target up, at which stopping early meets the error target.

    Each subject's run is stopped where its probability first reaches the threshold, so
    repeated looks are paid for. The error rate is taken as (wrong + 1) / (stopped + 2).
    """
    confidence = np.maximum(probabilities, 1 - probabilities)
    for threshold in 1 - error_target * 0.85 ** np.arange(20):
        reached = confidence >= threshold
        stopped = reached.any(axis=1)
        said = probabilities[np.arange(len(y)), reached.argmax(axis=1)] > 0.5
        if np.sum(stopped & (said != y)) + 1 <= error_target * (stopped.sum() + 2):
            return float(threshold)
    return None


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
