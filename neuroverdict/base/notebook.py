"""How models, verdicts and evaluations present themselves in a terminal, a notebook and pandas.

The functions read only public attributes, so that they can stand below the classes that use them.
"""

import html
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from neuroverdict.base.errors import listed
from neuroverdict.base.metric_titles import DECISION_KEYS, METRIC_TITLES, decisions_text
from neuroverdict.base.output import RESEARCH_ONLY, printable

if TYPE_CHECKING:
    import pandas as pd

_MOST_WARNINGS = 20


def model_repr(model: Any) -> str:
    """One line, in the manner of MNE's objects."""
    classes = " or ".join(model.classes)
    parts = [classes, f"{len(model.channels)} channels", _subjects(model)]
    return _line("Model", model, parts, model.validation.get("auc"))


def model_facts(model: Any) -> list[tuple[str, str]]:
    """What a model holds, apart from its settings and warnings, as (heading, text)."""
    *others, positive = model.classes
    figures = [
        f"{METRIC_TITLES.get(key, key)} {value:.3g}"
        for key, value in model.validation.items()
        if value is not None and key not in DECISION_KEYS
    ]
    if "n_decisions" in model.validation:
        figures.append(decisions_text(model.validation))
    threshold = model.threshold
    return [
        ("Method", model.method),
        *([("Estimator", model.settings["estimator"])] if "estimator" in model.settings else []),
        ("Classes", f"{positive} (positive) against {', '.join(others)}"),
        (f"Channels ({len(model.channels)})", listed(model.channels, 64)),
        ("Trained on", _subjects(model)),
        ("Out of fold", ", ".join(figures) or "not validated"),
        ("Decides", f"at a probability of {threshold:.3g}" if threshold else "never"),
        (f"Features ({len(model.selected)})", listed(model.selected, 4)),
    ]


def model_html(model: Any) -> str:
    """A table for a notebook, in which all of the model's text is escaped."""
    return _html("Model", model_facts(model), model.warnings)


def _verdict_facts(verdict: Any) -> list[tuple[str, str]]:
    """Without a label no figure is given, since a reader would take it for a verdict."""
    evidence, facts = verdict.evidence, [("Verdict", "no verdict")]
    if verdict.label is not None:
        facts = [("Verdict", f"{verdict.label}, {'decided' if verdict.decided else 'undecided'}")]
        if verdict.probability is not None:
            shown = min(max(verdict.probability, 0.001), 0.999)
            facts.append(("Probability", f"P({verdict.positive}) = {shown:.3f}"))
        elif verdict.e_value is not None:
            facts.append(("Test", f"e-value {verdict.e_value:.3g}"))
        elif verdict.score is not None:
            facts.append(("Score", f"score {verdict.score:+.3f} (not a probability)"))
    counts = f"{evidence.accepted} of {evidence.accepted + evidence.rejected} {evidence.unit}"
    simulated = " (simulated)" * verdict.simulated
    return [*facts, ("Evidence", f"{counts} by {verdict.stream_time:.1f} s{simulated}")]


def verdict_repr(verdict: Any) -> str:
    """One line, without the reason."""
    return _line("Verdict", verdict, [text for _, text in _verdict_facts(verdict)], None)


def verdict_html(verdict: Any) -> str:
    """A table for a notebook, with the reason and the warnings."""
    facts = [("Method", verdict.method), *_verdict_facts(verdict)]
    facts += [(name, f"about {value:.3g}") for name, value in verdict.estimates.items()]
    facts += [("Reason", verdict.reason)] if verdict.reason else []
    return _html("Verdict", facts, verdict.warnings)


def evaluation_repr(evaluation: Any) -> str:
    """One line, without the result of each subject."""
    return _line("Evaluation", evaluation, [_subjects(evaluation)], evaluation.auc)


def evaluation_html(evaluation: Any) -> str:
    """A table of the metrics and their intervals, for a notebook."""
    facts = [
        ("Method", evaluation.method),
        ("Cohort", _subjects(evaluation)),
        ("Positive class", evaluation.positive),
    ]
    for key, title in METRIC_TITLES.items():
        if (value := getattr(evaluation, key, None)) is not None:
            bounds = evaluation.intervals.get(key)
            interval = f" (95% interval {bounds[0]:.2f} to {bounds[1]:.2f})" if bounds else ""
            facts.append((title, f"{value:.3f}{interval}"))
    return _html("Evaluation", facts, evaluation.warnings)


def evaluation_dataframe(evaluation: Any) -> "pd.DataFrame":
    """A row for each subject's result. A dict gives a column for each key, and a list is joined."""
    import pandas as pd
    from msgspec.structs import asdict

    rows = []
    for result in evaluation.subjects:
        row: dict[str, object] = {}
        for key, value in asdict(result).items():
            if isinstance(value, Mapping):
                row |= {f"{key.removesuffix('s')} {name}": item for name, item in value.items()}
            else:
                row[key] = " ".join(map(str, value)) if isinstance(value, list) else value
        rows.append(row)
    return pd.DataFrame(rows).astype({"probability": float, "score": float})


def _subjects(result: Any) -> str:
    noun = ("recording" if result.method == "decoder" else "subject") + "s" * (
        result.n_subjects != 1
    )
    return f"{result.n_subjects} {'simulated ' * result.simulated}{noun}"


def _line(kind: str, result: Any, parts: list[str], auc: float | None) -> str:
    parts += [] if auc is None else [f"AUC {auc:.2f}"]
    count = len(result.warnings)
    parts += [f"{count} warning{'s' * (count > 1)}"] if count else []
    return printable(f"<{kind} | {', '.join([result.method, *parts])}>")


def _html(title: str, facts: Iterable[tuple[str, str]], warnings: Sequence[str]) -> str:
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
