"""Which of several stimuli is the target? A posterior from each one's mean score so far.

Multiplying the epochs' likelihoods would soon claim certainty, because one person's epochs share a
bias. The model here allows for that. In units of the person's noise, a candidate's mean score is

    the person's offset + the candidate's own bias + the effect, if it is the target + noise.

The offset is unknown. The bias, as when one stimulus is more striking, does not average away.
The effect differs between recordings, and in some there is none. All three are integrated out.
"""

import math
from collections.abc import Sequence

import numpy as np
from msgspec import Struct

_PRIOR_EPOCHS = 10
"""The training recordings' noise weighs as much as this many of the person's own epochs."""


class ChoiceModel(Struct, frozen=True, kw_only=True):
    """What the left-out recordings showed of a decoder's scores."""

    noise: float
    """The standard deviation of one epoch's score."""
    effects: tuple[float, ...]
    """Equally likely sizes of the target's effect, in standard deviations of the noise."""
    bias: float
    """The standard deviation of a candidate's own bias, in the same unit."""
    min_epochs: int
    """Each candidate needs this many epochs before a decision."""
    error_target: float = 0.1
    """A person who responds to no candidate is decided at most this often."""


class Choice:
    """The running posterior over the candidates, each of which is equally likely beforehand."""

    def __init__(self, model: ChoiceModel, candidates: Sequence[str]) -> None:
        self.model, self._effects = model, np.array(model.effects)[:, None]
        self._squares, self._freedom = _PRIOR_EPOCHS * model.noise**2, _PRIOR_EPOCHS
        self._counts: dict[str, int] = {}
        self._means: dict[str, float] = {}
        self.keep(candidates)

    def keep(self, candidates: Sequence[str]) -> None:
        """Choose among these from now on. Those that were candidates before keep their evidence."""
        self.candidates = candidates
        self._counts = {name: self._counts.get(name, 0) for name in candidates}
        self._means = {name: self._means.get(name, 0.0) for name in candidates}
        self._update()

    @property
    def ready(self) -> bool:
        """Whether every candidate has had the minimum of epochs."""
        return min(self._counts.values()) >= self.model.min_epochs

    @property
    def responds(self) -> bool:
        """Whether any candidate stands out at all.

        Some candidate always leads. This asks for the likelihood ratio against "no effect" to reach
        1 / `error_target`, which by Ville's inequality it seldom ever does without one.
        """
        return self._log_ratio >= -math.log(self.model.error_target)

    @property
    def leader(self) -> tuple[str, float]:
        """The likeliest candidate, and its probability."""
        return max(self.probabilities.items(), key=lambda pair: pair[1])

    def add(self, candidate: str, score: float) -> None:
        """Take the score of one epoch of a candidate, and update `probabilities`."""
        self._counts[candidate] += 1
        step = score - self._means[candidate]
        self._means[candidate] += step / self._counts[candidate]
        self._squares += step * (score - self._means[candidate])
        self._freedom += self._counts[candidate] > 1
        self._update()

    def _update(self) -> None:
        counts = np.array([*self._counts.values()], float)
        means = np.array([*self._means.values()]) / math.sqrt(self._squares / self._freedom)
        precisions = counts / (1 + counts * self.model.bias**2)
        shares = precisions / (precisions.sum() or 1)
        lead = means - shares @ means - self._effects * (1 - shares) / 2
        log_likelihoods = self._effects * precisions * lead
        likelihoods = np.exp(log_likelihoods - log_likelihoods.max()).sum(axis=0)
        mean = likelihoods.sum() / log_likelihoods.size
        self._log_ratio = float(log_likelihoods.max()) + math.log(mean)
        posterior = (likelihoods / likelihoods.sum()).tolist()
        self.probabilities: dict[str, float] = dict(zip(self.candidates, posterior, strict=True))
