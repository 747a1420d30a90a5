"""Is there an evoked difference between two conditions? An anytime-valid test, with no training.

Each target is paired with the standard before it, and both are scored by a discriminant fitted on
earlier epochs only. If the conditions do not differ, the difference of the two scores is as likely
to be negative as positive, so a bet on it is fair. By Ville's inequality the wealth then reaches
1/α with probability at most α, however often one looks.
"""

import math
from typing import Annotated

import numpy as np
from msgspec import Meta
from scipy.special import logsumexp

from neuroverdict.base.stream import Array
from neuroverdict.models.settings import Band, Reject, SignalSettings, Span
from neuroverdict.streaming.segment import Segment

_BIN_SECONDS = 0.04
_FEWEST_EPOCHS = 3
# The wealth is split among these stakes, so that none has to be chosen.
_STAKES = np.array([0.1, 0.3, 0.5, 0.7, 0.9])


class DetectSettings(SignalSettings, kw_only=True, frozen=True):
    band: Band = (1.0, 20.0)
    reject: Reject = 100.0
    """Peak to peak."""
    span: Span = (0.06, 0.62)
    alpha: Annotated[float, Meta(gt=0, lt=1)] = 0.05


class _Discriminant:
    """Shrinkage LDA. The covariance is a product of one over channels and one over time."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.counts = [0, 0]
        self._means = np.zeros((2, *shape))
        self._spatial = np.zeros((shape[0], shape[0]))
        self._temporal = np.zeros((shape[1], shape[1]))

    def learn(self, epoch: Array, target: bool) -> None:
        self.counts[target] += 1
        count = self.counts[target]
        step = epoch - self._means[int(target)]
        self._means[int(target)] += step / count
        self._spatial += step @ step.T * (count - 1) / count
        self._temporal += step.T @ step * (count - 1) / count

    def standardised(self, difference: Array) -> float:
        """The score of target minus standard, in standard deviations of such a difference."""
        count, total = sum(self.counts) - 2, np.trace(self._spatial)
        contrast = self._means[1] - self._means[0]
        if not total or not contrast.any():
            return 0.0
        spatial, temporal = self._spatial / count, self._temporal / total
        weights = np.linalg.solve(_shrunk(spatial, count), contrast)
        weights = np.linalg.solve(_shrunk(temporal, count), weights.T).T
        variance = 2 * np.vdot(
            weights, _shrunk(spatial, count) @ weights @ _shrunk(temporal, count)
        )
        return float(np.vdot(weights, difference) / math.sqrt(variance))


def _shrunk(covariance: Array, count: int) -> Array:
    """Towards a sphere, by the oracle approximating shrinkage of Chen et al. (2010)."""
    size = len(covariance)
    mean, square = np.trace(covariance) / size, np.mean(covariance**2)
    spread = (count + 1) * (square - mean**2 / size)
    share = min((square + mean**2) / spread, 1.0) if spread > 0 else 1.0
    shrunk: Array = (1 - share) * covariance + share * mean * np.eye(size)
    return shrunk


class Detector:
    def __init__(self, target: str, settings: DetectSettings, sfreq: float) -> None:
        self._target, self._alpha = target, settings.alpha
        self._bin = max(1, round(_BIN_SECONDS * sfreq))
        self._discriminant: _Discriminant | None = None
        self._standard: Array | None = None
        self._log_wealth = np.zeros(len(_STAKES))
        self.pairs = 0
        self.present = False
        """Once the wealth has reached 1/α, the finding stands."""

    @property
    def log_e_value(self) -> float:
        return float(logsumexp(self._log_wealth) - math.log(len(_STAKES)))

    def add(self, epoch: Segment) -> None:
        starts = np.arange(0, max(1, epoch.data.shape[1] - self._bin + 1), self._bin)
        binned = np.add.reduceat(epoch.data, starts, axis=1)
        learner = self._discriminant = self._discriminant or _Discriminant(binned.shape)
        is_target = epoch.label == self._target
        # The last standard is held back from the discriminant until it has been bet on or passed.
        if self._standard is not None:
            if is_target and min(learner.counts) >= _FEWEST_EPOCHS:
                self._bet(learner.standardised(binned - self._standard))
            learner.learn(self._standard, target=False)
        self._standard = None if is_target else binned
        if is_target:
            learner.learn(binned, target=True)

    def _bet(self, z: float) -> None:
        self.pairs += 1
        self._log_wealth += np.log1p(_STAKES * math.tanh(z))
        self.present |= self.log_e_value >= -math.log(self._alpha)
