"""Fits the model behind `--choose` to left-out scores, and checks its confidence on them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats

from neuroverdict.base.stream import Array, Mask
from neuroverdict.models.decoding.choice import Choice, ChoiceModel

MIN_EPOCHS = 3
_EFFECTS, _WITHOUT_EFFECT = 18, 2
_DEALS = 10
_MOST_EPOCHS = 400
_STRICTER = (1, 0.5, 0.2, 0.1, 0.01)


@dataclass(frozen=True)
class LeftOutRun:
    """The epochs of one recording in one fold, in the order of time."""

    scores: Array
    is_target: Mask
    markers: Sequence[str]

    @property
    def noise(self) -> float:
        """The standard deviation of a score about its class's mean."""
        sides = (self.scores[self.is_target], self.scores[~self.is_target])
        squares = sum(np.sum((side - side.mean()) ** 2) for side in sides)
        return float(np.sqrt(squares / (len(self.scores) - 2))) or 1e-12


def fit_choice(runs: Sequence[LeftOutRun], min_epochs: int, target: float = 0.1) -> ChoiceModel:
    """Estimate the effect, how it varies, and the candidates' bias.

    A few runs show too little of either spread. So half of the mean effect is added to the spread
    of the effects, and the bias is taken one standard error above its estimate, and at least
    as a fifth of the mean effect.
    """
    effects, errors, biases = [], [], []
    for run in runs:
        z, others = run.scores / run.noise, np.array(run.markers)[~run.is_target]
        effects.append(z[run.is_target].mean() - z[~run.is_target].mean())
        errors.append(1 / run.is_target.sum() + 1 / len(others))
        _, which, counts = np.unique(others, return_inverse=True, return_counts=True)
        if len(counts) > 1:
            means = np.bincount(which, z[~run.is_target]) / counts
            biases.append(means.var(ddof=1) - np.mean(1 / counts))
    mean = max(float(np.mean(effects)), 0.01)
    spread = np.sqrt(max(np.var(effects) - np.mean(errors), 0) + (mean / 2) ** 2)
    quantiles = stats.norm.ppf((np.arange(_EFFECTS) + 0.5) / _EFFECTS, mean, spread)
    variance = np.mean(biases) + np.std(biases) / np.sqrt(len(biases)) if biases else 0.0
    return ChoiceModel(
        noise=float(np.median([run.noise for run in runs])),
        effects=(0.0,) * _WITHOUT_EFFECT + tuple(np.maximum(quantiles, 0).tolist()),
        bias=float(np.sqrt(max(variance, (mean / 5) ** 2))),
        min_epochs=min_epochs,
        error_target=target,
    )


@dataclass(frozen=True)
class LeftOutChoice:
    """A choice that was made on a left-out run. Both arrays have a value after each epoch."""

    right: Mask
    confidence: Array
    """The leader's probability, or 0 while it is too early for a decision."""
    weight: float
    """The choices of one run together weigh 1."""


def choose_left_out(
    runs: Sequence[LeftOutRun], min_epochs: int, target: float, seed: int
) -> list[LeftOutChoice]:
    """Choose on each run, with a model that is fitted to the other runs where there are any."""
    rng, choices = np.random.default_rng(seed), []
    for run in runs:
        model = fit_choice(
            [other for other in runs if other is not run] or runs, min_epochs, target
        )
        deals = _candidates(run, rng)
        for candidates in deals:
            choice, leaders = Choice(model, sorted(set(candidates))), []
            for candidate, score in zip(
                candidates[:_MOST_EPOCHS], run.scores.tolist(), strict=False
            ):
                choice.add(candidate, score)
                leaders.append((choice.leader[0] == "target", choice.confidence or 0.0))
            right, confidence = map(np.array, zip(*leaders, strict=True))
            choices.append(LeftOutChoice(right, confidence, 1 / len(deals)))
    return choices


def _candidates(run: LeftOutRun, rng: np.random.Generator) -> list[list[str]]:
    """Each epoch's candidate. Others that share one marker are dealt out at random, repeatedly."""
    deals: list[Sequence[object]] = [run.markers]
    if len(set(np.array(run.markers)[~run.is_target])) == 1:
        count = int(np.clip(round((~run.is_target).sum() / run.is_target.sum()), 1, 8))
        deals = rng.integers(count, size=(_DEALS if count > 1 else 1, len(run.scores))).tolist()
    return [
        [
            "target" if hit else f"other {name}"
            for hit, name in zip(run.is_target, deal, strict=True)
        ]
        for deal in deals
    ]


def stopped_at(choices: Sequence[LeftOutChoice], threshold: float) -> tuple[float, float]:
    """How many runs reach `threshold`, and how many are wrong when they first do."""
    stops = [
        (each.weight, each.weight * (not each.right[np.argmax(each.confidence >= threshold)]))
        for each in choices
        if each.confidence.max() >= threshold
    ]
    return sum(weight for weight, _ in stops), sum(wrong for _, wrong in stops)


def choice_threshold(choices: Sequence[LeftOutChoice], target: float) -> float | None:
    """1 − `target`, or a stricter threshold if the left-out runs err more often than that.

    A threshold that no run reaches is untested. So is one that sheds most of the runs which reach
    the first, since it may pass by shedding them. With no other, the decoder never decides.
    """
    at_first, _ = stopped_at(choices, 1 - target)
    for threshold in (1 - target * factor for factor in _STRICTER):
        stopped, wrong = stopped_at(choices, threshold)
        if stopped and 2 * stopped >= at_first and wrong <= target * stopped:
            return threshold
    return None
