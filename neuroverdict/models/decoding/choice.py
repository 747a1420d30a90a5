"""Which of several candidates is the target? A posterior from each stimulus's mean score so far.

Multiplying the epochs' likelihoods would soon claim certainty, because one person's epochs share a
bias. The model here allows for that. In units of the person's noise, a stimulus's mean score is

    the person's offset + its own bias + the effect, if it shows the target + noise.

The offset is unknown. The bias, as when one stimulus is more striking, does not average away.
The effect differs between recordings, and in some there is none. All three are integrated out.
A stimulus may show several candidates, as a speller's flash does.
"""

import math
from collections.abc import Container, Sequence

import numpy as np
from msgspec import Struct

from neuroverdict.base.stream import Array

_PRIOR_EPOCHS = 10
"""The training recordings' noise weighs as much as this many of the person's own epochs."""
_MOST_STIMULI = 4096
"""Flashes of random groups seldom recur. Beyond this many, the oldest would count as new."""


def shown_by(marker: str, names: Container[str]) -> list[str]:
    """The names that a marker stands for: its own, or else those between its bars, as in A|B|C."""
    parts = dict.fromkeys(part.strip() for part in marker.split("|"))
    return [marker] if marker in names else [part for part in parts if part in names]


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
        self._stimuli: dict[str, tuple[int, float]] = {}
        """Each stimulus's count of epochs and mean score."""
        self._total: Array = np.zeros(3)
        """Sums over the stimuli of their counts, precisions, and means times precisions."""
        self._sums: dict[str, Array] = {name: np.zeros(3) for name in candidates}
        """The same over the stimuli that show each candidate."""
        self._update()

    @property
    def epochs(self) -> int:
        """How many epochs it rests on."""
        return int(self._total[0])

    @property
    def ready(self) -> bool:
        """Whether every candidate has had the minimum of epochs."""
        return all(sums[0] >= self.model.min_epochs for sums in self._sums.values())

    @property
    def responds(self) -> bool:
        """Whether any candidate stands out at all.

        Some candidate always leads. This asks for the likelihood ratio against "no effect" to reach
        1 / `error_target`, which by Ville's inequality it seldom ever does without one.
        """
        return self._log_ratio >= -math.log(self.model.error_target)

    @property
    def confidence(self) -> float | None:
        """The leader's probability, once there are epochs enough and a response."""
        return self.leader[1] if self.ready and self.responds else None

    @property
    def leader(self) -> tuple[str, float]:
        """The likeliest candidate, and its probability."""
        return max(self.probabilities.items(), key=lambda pair: pair[1])

    def add(self, marker: str, score: float) -> None:
        """Take the score of one epoch of a stimulus, and update `probabilities`."""
        count, before = self._stimuli.pop(marker, (0, 0.0))
        mean = before + (score - before) / (count + 1)
        self._stimuli[marker] = count + 1, mean
        if len(self._stimuli) > _MOST_STIMULI:
            del self._stimuli[next(iter(self._stimuli))]
        self._squares += (score - before) * (score - mean)
        self._freedom += count > 0
        change = self._terms(count + 1, mean) - self._terms(count, before)
        self._total += change
        for name in shown_by(marker, self._sums):
            self._sums[name] += change
        self._update()

    def _terms(self, count: int, mean: float) -> Array:
        precision = count / (1 + count * self.model.bias**2)
        return np.array([count, precision, precision * mean])

    def _update(self) -> None:
        _, precisions, weighted = np.array([*self._sums.values()]).T
        shares = precisions / (self._total[1] or 1)
        excess = (weighted - shares * self._total[2]) / math.sqrt(self._squares / self._freedom)
        log_likelihoods = self._effects * (excess - self._effects * precisions * (1 - shares) / 2)
        likelihoods = np.exp(log_likelihoods - log_likelihoods.max()).sum(axis=0)
        mean = likelihoods.sum() / log_likelihoods.size
        self._log_ratio = float(log_likelihoods.max()) + math.log(mean)
        posterior = (likelihoods / likelihoods.sum()).tolist()
        self.probabilities: dict[str, float] = dict(zip(self._sums, posterior, strict=True))
