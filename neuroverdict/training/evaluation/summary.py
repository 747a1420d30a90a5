"""The figures of a validation or a prediction, and the conclusion that they allow."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from neuroverdict.training.adjustment import Adjustment, adjust
from neuroverdict.training.confounds import Confounds
from neuroverdict.training.evaluation.metrics import Outcomes

_RARE_ORDER, _PROMISING = 100, 0.7


@dataclass(frozen=True)
class Summary:
    """Metrics and their 95% intervals, by their names in `Evaluation`, as means over repeats."""

    metrics: dict[str, Any]
    intervals: dict[str, tuple[float, float]]
    repeats: list[dict[str, float]]
    outcomes: Outcomes
    """Of the first repeat, as is the `adjustment`."""
    adjustment: Adjustment

    def conclusion(self, method: str, classes: Sequence[str], caveat: str = "") -> str:
        """Whether the classes were told apart, whether confounds explain it, and the decisions."""
        metrics, adjustment, y = self.metrics, self.adjustment, self.outcomes.y
        if "auc" not in metrics:
            return ""
        if not self.outcomes.answered.any():
            return (
                "No subject got a verdict, because their recordings are unlike the training "
                "cohort's."
            )
        task, measured = f"{classes[1]} from {classes[0]}", self._figure("auc", "AUC")
        if adjustment.names and "adjusted_auc" not in metrics:
            return (
                f"This cohort cannot tell whether {method} tells {task} ({measured}), because "
                f"the classes hardly overlap in {adjustment.subject}."
            )
        area, bounds = metrics["auc"], self.intervals.get("auc")
        # Perfect separation gives the AUC no interval. Chance gives it in one of so many orders.
        orders = math.comb(len(y), int(y.sum()))
        if area <= 0.5 or (bounds[0] <= 0.5 if bounds else orders < _RARE_ORDER):
            few = ", although these subjects are too few to tell" * (area >= _PROMISING)
            return (
                f"On this evidence, {method} is no better than chance at telling {task} "
                f"({measured}){few}."
            )
        stands = ""
        if adjustment.names:
            figure = self._figure("adjusted_auc", "adjusted AUC")
            held = f"with {adjustment.subject} held equal ({figure})"
            stands = f" The result stands {held}."
            if self.intervals["adjusted_auc"][0] <= 0.5:
                promising = metrics["adjusted_auc"] >= _PROMISING
                few = " Too few subjects are comparable for the cohort to tell." * promising
                return (
                    f"A confound may explain how {method} tells {task} ({measured}): {held}, it "
                    f"is not clearly better than chance.{few}"
                )
        decisions = "but decides no one"
        if "stopped_accuracy" in metrics:
            decisions = (
                f"decides {metrics['stopped_share']:.0%} of the subjects, and is right on "
                f"{metrics['stopped_accuracy']:.0%} of those"
            )
        return (
            f"In this cohort, {method} tells {task} better than chance ({measured}), "
            f"{decisions}{caveat}.{stands}"
        )

    def _figure(self, key: str, title: str) -> str:
        bounds = self.intervals.get(key)
        interval = f", 95% interval {bounds[0]:.2f} to {bounds[1]:.2f}" if bounds else ""
        return f"{title} {self.metrics[key]:.2f}{interval}"


def summarise(
    repeats: Sequence[Outcomes], confounds: Confounds, seed: int = 0, *, cross_validated: bool
) -> Summary:
    """`confounds` has a value for each result, apart from any at the end that gave no evidence."""
    all_metrics, all_intervals, adjustments = [], [], []
    for outcomes in repeats:
        metrics = outcomes.metrics()
        intervals = outcomes.intervals(seed, cross_validated=cross_validated)
        adjusted = Adjustment([])
        if "auc" in metrics:
            own = {name: v[np.flatnonzero(outcomes.usable)] for name, v in confounds.items()}
            adjusted = adjust(own, outcomes.y, outcomes.scores, cross_validated=cross_validated)
        if adjusted.interval:
            # With nothing to hold equal it is the AUC, and one figure has one interval.
            plain = None if adjusted.names else intervals.get("auc")
            metrics["adjusted_auc"] = adjusted.auc if adjusted.names else metrics["auc"]
            intervals["adjusted_auc"] = plain or adjusted.interval
        all_metrics.append(metrics)
        all_intervals.append(intervals)
        adjustments.append(adjusted)
    intervals = {name: (low, high) for name, (low, high) in _means(all_intervals).items()}
    return Summary(_means(all_metrics), intervals, all_metrics, repeats[0], adjustments[0])


def _means(repeats: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    names = dict.fromkeys(name for metrics in repeats for name in metrics)
    return {n: np.mean([f[n] for f in repeats if n in f], axis=0).tolist() for n in names}
