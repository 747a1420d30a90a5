"""A verdict's course, what it rests on, and the model behind it."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from neuroverdict.base.errors import counted
from neuroverdict.base.presentation import METRIC_TITLES
from neuroverdict.inference.messages import Verdict
from neuroverdict.inference.verdict_history import VerdictHistory
from neuroverdict.report import drawing
from neuroverdict.report.plot import Plot, ReportTable, number

_MOST_CLASSES = 12


def decoder_headline(history: VerdictHistory) -> str:
    """What a decoder found over the whole run. Its last verdict tells only of the last moment."""
    verdict = history.latest
    if verdict.choices:
        chosen = (f"{each.label or ''}{'' if each.decided else '?'}" for each in verdict.choices)
        text = f"Choices: {' '.join(chosen)}"
        if all(each.decided for each in verdict.choices):
            return text
        return f"{text} (? marks one that was not decided)"
    if not history.names or verdict.threshold is not None or history.first_decided:
        return ""
    # The history is thinned, so a point stands for all the windows or epochs since the last.
    totals = [0, *(point.accepted + point.rejected for point in history.points)]
    counts: Counter[str] = Counter()
    for point, count in zip(history.points, np.diff(totals), strict=True):
        if point.value is not None and point.probabilities:
            leader = int(np.nanargmax(np.array(point.probabilities, float)))
            counts[_class_name(history.names[leader], verdict)] += int(count)
    shares = [f"{name} {n / totals[-1]:.0%}" for name, n in counts.most_common(_MOST_CLASSES) if n]
    opening = f"Each label's share of the {verdict.evidence.unit}"
    return f"{opening}: {', '.join(shares)}." if shares else ""


def _probability(value: float | None) -> str:
    """Rounding must not turn it into a certainty."""
    return number(value and min(value, 0.999), ".3f")


def _class_name(name: str, verdict: Verdict) -> str:
    return f"{name} Hz" if verdict.method == "flicker" else name


def plots(history: VerdictHistory, suffix: str) -> Iterator[Plot]:
    """The verdict over time, and a table of its evidence. `suffix` ends each title."""
    verdict = history.latest
    caption = (
        f"Each {verdict.evidence.unit.removesuffix('s')} updates the verdict. The ticks above the "
        "plot mark the evidence: green where it was accepted, and orange where it was rejected."
    )
    if any(point.value is None and any(point.probabilities) for point in history.points):
        caption += " The curves are faint while there was no label."
    if history.drawable:
        yield Plot(f"{verdict.method} over time{suffix}", caption, _course(history))
    if verdict.choices:
        rows = [
            (
                place,
                each.label or "–",
                _probability(each.probability),
                "yes" if each.decided else "no",
            )
            for place, each in enumerate(verdict.choices, 1)
        ]
        table = ReportTable(("Choice", "Candidate", "Probability", "Decided"), rows)
        caption = "Each reset marker ends a choice. At most the last 100 are listed."
        yield Plot(f"Choices{suffix}", caption, table=table)
    yield Plot(f"What the verdict of {verdict.method} rests on{suffix}", "", table=_basis(history))


def _course(history: VerdictHistory) -> Figure:
    figure, (strip, axes) = drawing.panels(
        drawing.WIDE, 3, rows=2, sharex=True, height_ratios=(1, 12)
    )
    times, values, decided, accepted, rejected, shares = zip(*history.points, strict=True)
    per, unit = drawing.time_unit(times[-1])
    at = np.array(times) / per
    for counts, low, colour in (accepted, 0, drawing.GREEN), (rejected, 1, drawing.COLOURS[1]):
        strip.vlines(at[np.diff(counts, prepend=0) > 0], low, low + 0.9, color=colour, lw=1)
    strip.set(ylim=(0, 2))
    strip.set_axis_off()
    keys: list[Artist] = []
    names = [drawing.label(_class_name(name, history.latest)) for name in history.names]
    curves = np.array([row + [None] * (len(names) - len(row)) for row in shares], float).T
    if len(names) > _MOST_CLASSES:
        names, curves = ["the likeliest candidate"], np.fmax.reduce(curves, keepdims=True)
    for i, heights in enumerate(curves):
        axes.step(at, heights, where="post", color=drawing.colour(i), lw=0.6, alpha=0.25)
        heights[np.isnan(np.array(values, float))] = np.nan
        keys += axes.step(at, heights, where="post", color=drawing.colour(i), lw=1.3)
    if not names:
        axes.step(at, np.array(values, float), where="post", color=drawing.COLOURS[0])
    _scale(axes, history)
    lines = [axes.axhline(y, color=drawing.INK, ls="--", lw=0.9) for y in history.thresholds]
    keys += lines[:1]
    if lines:
        names.append("decision threshold")
    if any(decided):
        look: dict[str, Any] = {"step": "post", "color": drawing.COLOURS[0], "alpha": 0.12, "lw": 0}
        keys.append(axes.fill_between(at, decided, transform=axes.get_xaxis_transform(), **look))
        names.append("decided")
    if keys:
        drawing.legend(figure, keys, names, most=11 if max(map(len, names[:1])) < 4 else 5)
    axes.set(xlabel=f"Time ({unit})", xlim=(0, at[-1] or 1))
    return figure


def _scale(axes: Axes, history: VerdictHistory) -> None:
    positive = drawing.label(history.latest.positive)
    if history.names:
        axes.set(ylabel="Probability", ylim=(-0.02, 1.02))
    elif history.measure == "probability":
        axes.set(ylabel=f"P({positive})", ylim=(-0.02, 1.02))
        axes.axhline(0.5, color=drawing.GREY, lw=0.6)
    elif history.measure == "e_value":
        axes.axhline(1, color=drawing.GREY, lw=0.6)
        axes.set_ylabel("e-value")
        drawing.logarithmic(axes)
    else:
        axes.set_ylabel(f"Score for {positive}")
        axes.axhline(0, color=drawing.GREY, lw=0.6)


def tallied(counts: Mapping[str, int]) -> str:
    """Counts by name, the commonest first, such as `flat Cz (3), spans a gap (1)`."""
    return ", ".join(f"{name} ({count:,})" for name, count in Counter(counts).most_common())


def _basis(history: VerdictHistory) -> ReportTable:
    verdict, first = history.latest, history.first_decided
    evidence, unit = verdict.evidence, verdict.evidence.unit
    accepted = counted(evidence.accepted, unit)
    rows = [("Accepted", f"{accepted}, which cover {evidence.seconds:.0f} s of signal")]
    if evidence.conditions:
        rows.append(("By marker", tallied(evidence.conditions)))
    rejected = f"{counted(evidence.rejected, unit)}: {tallied(evidence.reasons)}"
    rows.append(("Rejected", rejected if evidence.rejected else "none"))
    rebuilt = (f"{name} in {counted(n, unit)}" for name, n in evidence.interpolated.items())
    rows.append(("Rebuilt channels", ", ".join(rebuilt) or "none"))
    if first and not verdict.choices:
        after = counted(first.evidence.accepted, unit)
        rows.append(("First decided", f"{first.label}, at {first.stream_time:.1f} s, on {after}"))
        rows.append(("Decisions withdrawn", str(history.withdrawn)))
    if verdict.probabilities:
        likeliest = sorted(verdict.probabilities.items(), key=lambda pair: -pair[1])[:_MOST_CLASSES]
        shares = (f"{_class_name(name, verdict)}: {_probability(p)}" for name, p in likeliest)
        rows.append(("Probabilities", ", ".join(shares)))
    rows += [(f"Estimate of {name}", number(value)) for name, value in verdict.estimates.items()]
    for member in verdict.members:
        said = [member.label or "no verdict"]
        if member.decided:
            said.append("decided")
        if member.probability is not None:
            said.append(f"P({verdict.positive}) = {member.probability:.3f}")
        rows.append((f"Member {member.method}", ", ".join(said)))
    return ReportTable((), rows)


def trial_plots(trials: Mapping[str, Counter[str]]) -> Iterator[Plot]:
    """A table of a decoder's labels by marker, if there are any. A window's marker is empty."""
    if markers := sorted({marker for counts in trials.values() for marker in counts}):
        labels = sorted(trials)
        rows = [[m or "none (windows)", *(trials[label][m] for label in labels)] for m in markers]
        caption = "How often the decoder gave each label to a single epoch or window."
        yield Plot("Single trials", caption, table=ReportTable(["Marker", *labels], rows))


def model_plot(facts: Mapping[str, Any], title: str) -> Plot:
    """A table of what a model says of itself, from its attributes by name."""
    rows: list[tuple[str, object]] = [
        ("File", facts.get("file")),
        ("Digest", facts.get("digest")),
        ("Method", facts.get("method")),
        ("Classes", ", ".join(facts.get("classes", ()))),
    ]
    if subjects := facts.get("n_subjects"):
        kind = "recordings" if facts.get("method") == "decoder" else "subjects"
        kind = f"simulated {kind}" if facts.get("simulated") else kind
        rows.append(("Trained on", counted(subjects, kind)))
    validation = facts.get("validation") or {}
    for key, value in validation.items():
        name = METRIC_TITLES.get(key, key.replace("_", " ").capitalize())
        rows.append((name, number(value, ".3f" if isinstance(value, float) else "")))
    caption = (
        "These figures come from data that was left out while the model was trained. They hold "
        "for people and recordings like those of its training."
        if validation
        else "The model carries no validation figures."
    )
    return Plot(title, caption, table=ReportTable((), [row for row in rows if row[1]]))
