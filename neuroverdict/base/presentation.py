"""How results are shown, alike in a terminal, a notebook, a table and a report.

Values are held in SI units, and shown in others. Metrics are listed in the order of their titles.
"""

import html
from collections.abc import Iterable, Mapping, Sequence

from neuroverdict.base.errors import counted
from neuroverdict.base.output import RESEARCH_ONLY, printable

_CUSTOMARY = {"V": ("µV", 1e6), "T": ("fT", 1e15), "T/m": ("fT/cm", 1e13)}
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
_MOST_WARNINGS = 20


def display_unit(si_unit: str, otherwise: str = "a.u.") -> tuple[str, float]:
    """The customary unit for an SI unit, and the factor that converts to it."""
    return _CUSTOMARY.get(si_unit, (otherwise, 1.0))


def squared(unit: str) -> str:
    """The symbol of a unit's square."""
    return f"({unit})²" if "/" in unit else f"{unit}²"


def decisions_text(figures: Mapping[str, float]) -> str:
    """A phrase with the figures that `DECISION_KEYS` names."""
    if not figures["n_decisions"]:
        return "no decision"
    count, wrong, low, high = (figures[key] for key in DECISION_KEYS)
    noun = "decision" if count == 1 else "decisions"
    return f"{count:.0f} {noun}, {wrong:.0f} wrong (95% interval {low:.0%} to {high:.0%} wrong)"


def one_line(title: str, parts: Sequence[str], warnings: Sequence[str]) -> str:
    """One line, in the manner of MNE's objects."""
    if warnings:
        parts = [*parts, counted(len(warnings), "warnings")]
    return printable(f"<{title} | {', '.join(parts)}>")


def html_table(title: str, facts: Iterable[tuple[str, str]], warnings: Sequence[str]) -> str:
    """A table for a notebook, in which all text is escaped."""
    rows = [*facts, *(("Warning", text) for text in warnings[:_MOST_WARNINGS])]
    if len(warnings) > _MOST_WARNINGS:
        rows.append(("Warning", f"There are {len(warnings) - _MOST_WARNINGS} more in .warnings."))
    left = 'style="text-align: left"'
    body = "".join(
        f"<tr><th {left}>{html.escape(name)}</th>"
        f"<td {left}>{html.escape(printable(text))}</td></tr>"
        for name, text in rows
    )
    # The classes keep MathJax from reading a dollar sign in a user's label as a formula.
    return (
        f'<table class="tex2jax_ignore mathjax_ignore"><caption {left}>{title}</caption>{body}'
        f"</table><p><small>{RESEARCH_ONLY}</small></p>"
    )
