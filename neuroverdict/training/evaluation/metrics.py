"""Metrics over subjects, and their confidence intervals."""

from collections.abc import Callable, Sequence
from itertools import compress
from typing import Any

import numpy as np
from scipy import stats

from neuroverdict.base.presentation import DECISION_KEYS
from neuroverdict.base.stream import Array, Ints
from neuroverdict.training.cohorts.cases import Case
from neuroverdict.training.evaluation.results import SubjectResult

_RESAMPLES = 2000
CROSS_VALIDATED_WORTH = 0.5
"""Cross-validated verdicts are not independent, as each subject helps to train the models that test
the others. In an interval each subject then counts as half, which doubles the variance."""


def auc(y: Ints, scores: Array) -> float:
    """The chance that a positive case outscores a negative one, with ties counting half."""
    positives = int(y.sum())
    above = stats.rankdata(scores)[y == 1].sum() - positives * (positives + 1) / 2
    return float(above / (positives * (len(y) - positives)))


def even_if_none(probability: float | None) -> float:
    """The probability that a subject without a verdict counts with."""
    return 0.5 if probability is None else probability


def _is_right(result: SubjectResult) -> bool:
    return result.predicted == result.label


def _hits(
    results: Sequence[SubjectResult], hit: Callable[[SubjectResult], bool]
) -> tuple[float, int] | None:
    """The share of hits, and the number of subjects behind it."""
    subjects = len({result.subject for result in results})
    return (sum(map(hit, results)) / len(results), subjects) if results else None


class Outcomes:
    """The results that have a known label. One who is unlike the cohort counts as wrong.

    Those who gave no evidence count as undecided, and are left out of the other metrics.
    """

    def __init__(self, results: Sequence[SubjectResult], classes: Sequence[str]) -> None:
        self.usable = np.array([r.label in classes and r.score is not None for r in results], bool)
        usable = list(compress(results, self.usable))
        self.y = np.array([r.label == classes[1] for r in usable], int)
        self.answered = np.array([r.predicted is not None for r in usable], bool)
        self.right = np.array([r.label == r.predicted for r in usable], bool)
        self.decided = np.array([r.decided for r in usable], bool)
        self.calibrated = all(r.probability is not None for r in usable if r.predicted)
        self.scores = np.array(
            [even_if_none(r.probability) if self.calibrated else r.score for r in usable], float
        )
        self.groups = np.unique([r.subject for r in usable], return_inverse=True)[1]
        labelled = [r for r in results if r.label in classes]
        self.without_evidence = len(labelled) - len(usable)
        stopped = [r for r in usable if r.first_decision is not None]
        shares = {
            "accuracy": _hits(usable, _is_right),
            "sensitivity": _hits([r for r in usable if r.label == classes[1]], _is_right),
            "specificity": _hits([r for r in usable if r.label == classes[0]], _is_right),
            "decided_share": _hits(labelled, lambda r: r.decided),
            "decided_accuracy": _hits([r for r in usable if r.decided], _is_right),
            "stopped_share": _hits(labelled, lambda r: r.first_decision is not None),
            "stopped_accuracy": _hits(stopped, lambda r: r.first_decision == r.label),
            "withdrawn_share": _hits(
                stopped, lambda r: not r.decided or r.predicted != r.first_decision
            ),
        }
        self._shares = {name: found for name, found in shares.items() if found}

    @property
    def warnings(self) -> list[str]:
        """Says so if some labelled subjects gave no evidence."""
        count, total = self.without_evidence, self.without_evidence + len(self.y)
        text = (
            f"{count} of {total} subjects gave no evidence. They count as undecided, and the "
            "accuracy, the AUC and the Brier score leave them out."
        )
        return [text] if count else []

    def _weighted(self, weights: Array) -> dict[str, Array]:
        """The other metrics for each row of `weights`, (n_resamples, n_cases), or NaN."""
        y, scores, metrics = self.y, self.scores, {}
        negative, positive = weights[:, y == 0], weights[:, y == 1]
        with np.errstate(invalid="ignore"):
            if self.calibrated and len(y):
                metrics["brier"] = weights @ (scores - y) ** 2 / weights.sum(axis=1)
            if 0 < y.sum() < len(y):
                wins = (1 + np.sign(scores[y == 1, None] - scores[y == 0])) / 2
                pairs = positive.sum(axis=1) * negative.sum(axis=1)
                metrics["auc"] = np.sum((positive @ wins) * negative, axis=1) / pairs
                specificity = negative @ self.right[y == 0] / negative.sum(axis=1)
                sensitivity = positive @ self.right[y == 1] / positive.sum(axis=1)
                metrics["balanced_accuracy"] = (specificity + sensitivity) / 2
        return metrics

    def metrics(self) -> dict[str, Any]:
        """Every metric that these results allow, under its name in `Evaluation`."""
        shares = {name: share for name, (share, _) in self._shares.items()}
        others = self._weighted(np.ones((1, len(self.y))))
        return shares | {name: float(values[0]) for name, values in others.items()}

    def intervals(self, worth: float, seed: int = 0) -> dict[str, tuple[float, float]]:
        """95% intervals: Wilson's for proportions, and a bootstrap over subjects for the rest."""
        intervals = {}
        for name, (share, subjects) in self._shares.items():
            intervals[name] = wilson(share, worth * subjects)
        if (n := len(set(self.groups))) < 2:
            return intervals
        size, rng = max(2, round(worth * n)), np.random.default_rng(seed)
        draws = rng.multinomial(size, np.full(n, 1 / n), _RESAMPLES).astype(float)
        for name, values in self._weighted(draws[:, self.groups]).items():
            low, high = np.nanquantile(values, [0.025, 0.975]).tolist()
            # Resamples that all agree, as under perfect separation, show nothing of the error.
            if high > low:
                intervals[name] = low, high
        return intervals


def wilson(share: float, n: float) -> tuple[float, float]:
    """The 95% score interval of a proportion, for a count `n` that need not be whole."""
    spread = stats.norm.ppf(0.975) ** 2 / n
    centre = (share + spread / 2) / (1 + spread)
    half = np.sqrt(spread * share * (1 - share) + spread**2 / 4) / (1 + spread)
    return max(0.0, float(centre - half)), min(1.0, float(centre + half))


def decision_figures(decisions: int, wrong: int, worth: float) -> dict[str, float]:
    """The figures that `DECISION_KEYS` names, where each decision counts as `worth`."""
    if not decisions:
        return {"n_decisions": 0.0}
    low, high = wilson(min(wrong / decisions, 1), worth * decisions)
    # A model file gives floats back, and a model's digest must not change when it is loaded.
    return dict(zip(DECISION_KEYS, map(float, (decisions, wrong, low, high)), strict=True))


def estimate_metrics(
    results: Sequence[SubjectResult], cases: Sequence[Case]
) -> dict[str, dict[str, float]]:
    """How well each estimated column, such as a severity score, matches the table's."""
    pairs: dict[str, list[tuple[float, float]]] = {}
    for result, case in zip(results, cases, strict=True):
        for name in result.estimates.keys() & case.numbers.keys():
            pairs.setdefault(name, []).append((result.estimates[name], case.numbers[name]))
    metrics = {}
    for name, found in pairs.items():
        estimated, true = np.transpose(found)
        metrics[name] = {"mean_absolute_error": float(np.abs(estimated - true).mean())}
        if np.ptp(estimated) and np.ptp(true):
            metrics[name]["correlation"] = float(np.corrcoef(estimated, true)[0, 1])
    return metrics
