"""Metrics over subjects, and their confidence intervals."""

from collections.abc import Sequence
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


class Outcomes:
    """The results that have both a known label and a verdict."""

    def __init__(self, results: Sequence[SubjectResult], classes: tuple[str, str]) -> None:
        usable = [result for result in results if result.label in classes and result.predicted]
        self.y = np.array([result.label == classes[1] for result in usable], int)
        self.right = np.array([result.label == result.predicted for result in usable], bool)
        self.decided = np.array([result.decided for result in usable], bool)
        self.calibrated = all(result.probability is not None for result in usable)
        self.scores = np.array(
            [r.probability if self.calibrated else r.score for r in usable], float
        )
        self.groups = np.unique([result.subject for result in usable], return_inverse=True)[1]

    def _shares(self) -> dict[str, tuple[Any, Any]]:
        """Each proportion's hits, and the cases that it is taken over."""
        everyone = np.ones(len(self.y), bool)
        shares = {
            "accuracy": (self.right, everyone),
            "sensitivity": (self.right, self.y == 1),
            "specificity": (self.right, self.y == 0),
            "decided_share": (self.decided, everyone),
            "decided_accuracy": (self.right, self.decided),
        }
        return {name: (hits, among) for name, (hits, among) in shares.items() if among.any()}

    def _others(self, rows: Any) -> dict[str, float]:
        y, right, scores = self.y[rows], self.right[rows], self.scores[rows]
        metrics = {"brier": float(np.mean((scores - y) ** 2))} if self.calibrated and len(y) else {}
        if 0 < y.sum() < len(y):
            metrics["auc"] = auc(y, scores)
            metrics["balanced_accuracy"] = float(right[y == 0].mean() + right[y == 1].mean()) / 2
        return metrics

    def metrics(self) -> dict[str, float]:
        shares = {name: float(hits[among].mean()) for name, (hits, among) in self._shares().items()}
        return shares | self._others(slice(None))

    def intervals(self, seed: int = 0) -> dict[str, tuple[float, float]]:
        """Wilson's for proportions, counting subjects and not rows. A bootstrap for the rest."""
        intervals = {}
        for name, (hits, among) in self._shares().items():
            n = len(set(self.groups[among]))
            low, high = stats.binomtest(round(n * hits[among].mean()), n).proportion_ci(
                0.95, "wilson"
            )
            intervals[name] = float(low), float(high)
        subjects = [np.flatnonzero(self.groups == group) for group in np.unique(self.groups)]
        if len(subjects) < 2:
            return intervals
        draws = np.random.default_rng(seed).integers(
            len(subjects), size=(_RESAMPLES, len(subjects))
        )
        again = [self._others(np.concatenate([subjects[i] for i in draw])) for draw in draws]
        for name in self._others(slice(None)):
            low, high = np.quantile([f[name] for f in again if name in f], [0.025, 0.975])
            # Resamples that all agree, as under perfect separation, show nothing of the error.
            if high > low:
                intervals[name] = float(low), float(high)
        return intervals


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
