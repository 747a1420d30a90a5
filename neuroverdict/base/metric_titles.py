"""What each metric is called in a terminal, a notebook and a report, in the order of display."""

from collections.abc import Mapping

METRIC_TITLES = {
    "auc": "AUC",
    "adjusted_auc": "Adjusted AUC",
    "local_auc": "Local AUC",
    "accuracy": "Accuracy",
    "balanced_accuracy": "Balanced accuracy",
    "sensitivity": "Sensitivity",
    "specificity": "Specificity",
    "brier": "Brier score",
    "choice_accuracy": "Choices right",
    "decided_share": "Share decided",
    "decided_accuracy": "Accuracy when decided",
    "stopped_share": "Share ever decided",
    "stopped_accuracy": "First decision right",
    "withdrawn_share": "Decisions withdrawn",
    "permutation_p": "Permutation p",
}
DECISION_KEYS = ("n_decisions", "n_wrong", "error_low", "error_high")
"""The counts of decisions and of wrong ones, and the 95% interval of the share that is wrong."""


def decisions_text(figures: Mapping[str, float]) -> str:
    """A phrase with the figures that `DECISION_KEYS` names."""
    if not figures["n_decisions"]:
        return "no decision"
    count, wrong, low, high = (figures[key] for key in DECISION_KEYS)
    noun = "decision" if count == 1 else "decisions"
    return f"{count:.0f} {noun}, {wrong:.0f} wrong (95% interval {low:.0%} to {high:.0%} wrong)"
