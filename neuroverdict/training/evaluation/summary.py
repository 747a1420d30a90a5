"""The figures of a validation or a prediction, and the conclusion that they allow."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from neuroverdict.base.presentation import decisions_text
from neuroverdict.training.adjustment import Adjustment, adjust
from neuroverdict.training.confounds import Confounds
from neuroverdict.training.evaluation.metrics import (
    CROSS_VALIDATED_WORTH,
    Outcomes,
    decision_figures,
)
from neuroverdict.training.evaluation.results import Evaluation, SubjectResult

_RARE_ORDER, _PROMISING = 100, 0.7


class Summary:
    """Metrics and their 95% intervals, as means over the repeats of a test of some cases."""

    def __init__(
        self,
        repeats: Sequence[list[SubjectResult]],
        classes: Sequence[str],
        confounds: Confounds,
        seed: int = 0,
        *,
        cross_validated: bool,
    ) -> None:
        """`confounds` has a value for each result, apart from any last ones without evidence."""
        outcomes = [Outcomes(results, classes) for results in repeats]
        self._classes, self._worth = classes, CROSS_VALIDATED_WORTH if cross_validated else 1.0
        found = (_figures(each, confounds, seed, self._worth) for each in outcomes)
        self.repeats, intervals, adjustments = map(list, zip(*found, strict=True))
        self._metrics = _means(self.repeats)
        self._intervals = {name: (low, high) for name, (low, high) in _means(intervals).items()}
        self._results, self._outcomes, self._adjustment = repeats[0], outcomes[0], adjustments[0]

    def evaluation(self, method: str, warnings: Sequence[str], **fields: Any) -> Evaluation:
        """With the verdicts of the first repeat, and any further `fields`."""
        return Evaluation(
            method=method,
            positive=self._classes[1],
            n_subjects=len({result.subject for result in self._results}),
            intervals=self._intervals,
            subjects=self._results,
            warnings=[*warnings, *self._outcomes.warnings],
            n_no_verdict=sum(result.predicted is None for result in self._results),
            **self._metrics,
            **fields,
        )

    def conclusion(self, method: str, caveat: str = "") -> str:
        """Whether the classes were told apart, whether confounds explain it, and the decisions."""
        metrics, adjustment, y = self._metrics, self._adjustment, self._outcomes.y
        if "auc" not in metrics:
            return ""
        if not self._outcomes.answered.any():
            return (
                "No subject got a verdict, because their recordings are unlike the training "
                "cohort's."
            )
        task, measured = " from ".join(self._classes[::-1]), self._figure("auc", "AUC")
        if adjustment.names and "adjusted_auc" not in metrics:
            return (
                f"This cohort cannot tell whether {method} tells {task} ({measured}), because "
                f"the classes hardly overlap in {adjustment.subject}."
            )
        area, bounds = metrics["auc"], self._intervals.get("auc")
        # Perfect separation gives the AUC no interval. Chance gives it in one of so many orders.
        orders = math.comb(len(y), int(y.sum()))
        if area <= 0.5 or (bounds[0] <= 0.5 if bounds else orders < _RARE_ORDER):
            if area > 0.5:
                return (
                    f"The result is inconclusive: these subjects do not show whether {method} "
                    f"tells {task} better than chance ({measured})."
                )
            few = ", although these subjects are too few to rule out a useful effect"
            return (
                f"On this evidence, {method} is no better than chance at telling {task} "
                f"({measured}){few if not bounds or bounds[1] >= _PROMISING else ''}."
            )
        stands = ""
        if adjustment.names:
            figure = self._figure("adjusted_auc", "adjusted AUC")
            held = f"with {adjustment.subject} held equal ({figure})"
            stands = f" The result stands {held}."
            if self._intervals["adjusted_auc"][0] <= 0.5:
                few = ""
                if metrics["adjusted_auc"] >= _PROMISING:
                    few = " Too few subjects are comparable for the cohort to tell."
                return (
                    f"A confound may explain how {method} tells {task} ({measured}): {held}, it "
                    f"is not clearly better than chance.{few}"
                )
        decisions, counted = "but decides no one", ""
        if "stopped_accuracy" in metrics:
            decisions = f"and decides {metrics['stopped_share']:.0%} of the subjects"
            counted = f" {self._decisions()}"
        return (
            f"In this cohort, {method} tells {task} better than chance ({measured}), "
            f"{decisions}{caveat}.{counted}{stands}"
        )

    def _decisions(self) -> str:
        """The first decisions, as a run that stops when decided would have ended on them."""
        stopped = [r for r in self._results if r.first_decision and r.label in self._classes]
        wrong = sum(result.first_decision != result.label for result in stopped)
        text = decisions_text(decision_figures(len(stopped), wrong, self._worth))
        return f"The first repeat gave {text}." if len(self.repeats) > 1 else f"That is {text}."

    def _figure(self, key: str, title: str) -> str:
        bounds = self._intervals.get(key)
        interval = f", 95% interval {bounds[0]:.2f} to {bounds[1]:.2f}" if bounds else ""
        return f"{title} {self._metrics[key]:.2f}{interval}"


def _figures(
    outcomes: Outcomes, confounds: Confounds, seed: int, worth: float
) -> tuple[dict[str, Any], dict[str, tuple[float, float]], Adjustment]:
    metrics = outcomes.metrics()
    intervals = outcomes.intervals(worth, seed)
    if "auc" not in metrics:
        return metrics, intervals, Adjustment([])
    own = {name: values[np.flatnonzero(outcomes.usable)] for name, values in confounds.items()}
    adjusted = adjust(own, outcomes.y, outcomes.scores, worth)
    if adjusted.interval:
        # With nothing to hold equal it is the AUC, and one figure has one interval.
        plain = None if adjusted.names else intervals.get("auc")
        metrics["adjusted_auc"] = adjusted.auc if adjusted.names else metrics["auc"]
        intervals["adjusted_auc"] = plain or adjusted.interval
    return metrics, intervals, adjusted


def _means(repeats: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    names = dict.fromkeys(name for metrics in repeats for name in metrics)
    return {n: np.mean([f[n] for f in repeats if n in f], axis=0).tolist() for n in names}
