"""What each metric is called in a terminal, a notebook and a report, in the order of display."""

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
