"""Metrics over subjects, and their confidence intervals."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import stats

from neuroverdict.base.stream import Array, Ints
from neuroverdict.training.cohorts.cohort import Case
from neuroverdict.training.evaluation.results import SubjectResult

_RESAMPLES = 2000


def auc(y: Ints, scores: Array) -> float:
    """The chance that a positive case outscores a negative one, with ties counting half."""
    positives = int(y.sum())
    above = stats.rankdata(scores)[y == 1].sum() - positives * (positives + 1) / 2
    return float(above / (positives * (len(y) - positives)))


def even_if_none(probability: float | None) -> float:
    """The probability that a subject without a verdict counts with."""
    return 0.5 if probability is None else probability


class Outcomes:
    """The results that have a known label and a score. No verdict counts as a wrong one."""

    def __init__(self, results: Sequence[SubjectResult], classes: Sequence[str]) -> None:
        usable = [r for r in results if r.label in classes and r.score is not None]
        self.y = np.array([r.label == classes[1] for r in usable], int)
        self.answered = np.array([r.predicted is not None for r in usable], bool)
        self.right = np.array([r.label == r.predicted for r in usable], bool)
        self.decided = np.array([r.decided for r in usable], bool)
        self.calibrated = all(r.probability is not None for r in usable if r.predicted)
        self.scores = np.array(
            [even_if_none(r.probability) if self.calibrated else r.score for r in usable], float
        )
        self.groups = np.unique([r.subject for r in usable], return_inverse=True)[1]
        stopped = np.array([r.first_decision is not None for r in usable], bool)
        stood = [r.decided and r.predicted == r.first_decision for r in usable]
        everyone = np.ones(len(usable), bool)
        shares = {
            "accuracy": (self.right, everyone),
            "sensitivity": (self.right, self.y == 1),
            "specificity": (self.right, self.y == 0),
            "decided_share": (self.decided, everyone),
            "decided_accuracy": (self.right, self.decided),
            "stopped_share": (stopped, everyone),
            "stopped_accuracy": (np.array([r.first_decision == r.label for r in usable]), stopped),
            "withdrawn_share": (~np.array(stood, bool), stopped),
        }
        # Each proportion's hits, and the cases that it is taken over.
        self._shares = {name: pair for name, pair in shares.items() if pair[1].any()}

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
        shares = {name: float(hits[among].mean()) for name, (hits, among) in self._shares.items()}
        others = self._weighted(np.ones((1, len(self.y))))
        return shares | {name: float(values[0]) for name, values in others.items()}

    def intervals(self, seed: int = 0, *, cross_validated: bool) -> dict[str, tuple[float, float]]:
        """95% intervals: Wilson's for proportions, and a bootstrap over subjects for the rest.

        Cross-validated verdicts are not independent, as each subject helps to train the models
        that test the others. Each subject then counts as half, which doubles the variance.
        """
        worth, intervals = 0.5 if cross_validated else 1.0, {}
        for name, (hits, among) in self._shares.items():
            intervals[name] = wilson(hits[among].mean(), worth * len(set(self.groups[among])))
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


def conclude(
    method: str,
    classes: Sequence[str],
    metrics: Mapping[str, float],
    intervals: Mapping[str, Sequence[float]],
    caveat: str = "",
) -> str:
    """One sentence on whether the classes were told apart, and how often that was decided."""
    if "auc" not in metrics:
        return ""
    area, bounds = metrics["auc"], intervals.get("auc")
    measured = f"AUC {area:.2f}" + (
        f", 95% interval {bounds[0]:.2f} to {bounds[1]:.2f}" if bounds else ""
    )
    # Perfect separation gives the AUC no interval, and the accuracy's then stands in for it.
    if (bounds or intervals["accuracy"])[0] <= 0.5 or area <= 0.5:
        return (
            f"On this evidence, {method} is no better than chance at telling {classes[1]} from "
            f"{classes[0]} ({measured})."
        )
    decisions = "but decides no one"
    if "stopped_accuracy" in metrics:
        decisions = (
            f"decides {metrics['stopped_share']:.0%} of the subjects, and is right on "
            f"{metrics['stopped_accuracy']:.0%} of those"
        )
    return (
        f"In this cohort, {method} tells {classes[1]} from {classes[0]} better than chance "
        f"({measured}), {decisions}{caveat}."
    )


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
