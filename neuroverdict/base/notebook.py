"""How a model, a verdict or an evaluation shows its rows in a terminal and in a notebook."""

import html
from collections.abc import Iterable, Sequence

from neuroverdict.base.errors import counted
from neuroverdict.base.output import RESEARCH_ONLY, printable

_MOST_WARNINGS = 20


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
