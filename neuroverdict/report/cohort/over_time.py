"""How the out-of-fold verdicts went as evidence came."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from neuroverdict.models.decision.stopping import LEVELS
from neuroverdict.report.drawing import COLOURS, GREEN, GREY, INK, WIDE, label, panels
from neuroverdict.report.plot import Plot, ReportTable, number
from neuroverdict.streaming.epochs import Epochs
from neuroverdict.training.evaluation.results import TimedPrediction, first_decided
from neuroverdict.training.evaluation.validation import Validation
from neuroverdict.training.prepared_cohort import PreparedCohort

Predictions = Sequence[TimedPrediction]


class Standing(NamedTuple):
    """Where some subjects' verdicts stand. The time is a median, in seconds."""

    accuracy: float
    decided: float
    decided_accuracy: float
    time: float


def standing(moments: Sequence[TimedPrediction], cohort: PreparedCohort) -> Standing:
    """From one moment of each case."""
    pairs = zip(moments, cohort.cases, strict=True)
    right = np.array([m.prediction.label(cohort.classes) == case.label for m, case in pairs])
    decided = np.array([moment.prediction.decided for moment in moments])
    when_decided = right[decided].mean() if decided.any() else np.nan
    time = float(np.median([moment.time for moment in moments]))
    return Standing(right.mean(), decided.mean(), when_decided, time)


def by_evidence(histories: Sequence[Predictions], cohort: PreparedCohort) -> dict[int, Standing]:
    """At each count of accepted segments. Whoever has no more keeps their last verdict."""
    most = max(history[-1].accepted for history in histories)
    return {
        count: standing([[m for m in c if m.accepted <= count][-1] for c in histories], cohort)
        for count in [*LEVELS[: np.searchsorted(LEVELS, most)].tolist(), most]
    }


def plots(cohort: PreparedCohort, validation: Validation) -> Iterator[Plot]:
    """The section on evidence and time."""
    yield _evidence(cohort, validation.histories)
    yield stopping(cohort, validation.histories)
    yield _over_time(cohort, validation.histories)


def _evidence(cohort: PreparedCohort, histories: Sequence[Predictions]) -> Plot:
    levels = by_evidence(histories, cohort)
    accuracy, decided, when_decided, _ = zip(*levels.values(), strict=True)
    figure, (axes,) = panels(WIDE, 3.4)
    axes.plot(list(levels), accuracy, "o-", color=INK, ms=4, label="accuracy")
    axes.plot(list(levels), when_decided, "x--", color=GREY, label="accuracy when decided")
    axes.plot(list(levels), decided, "s-", color=GREEN, ms=4, label="share decided")
    axes.set_xscale("log")
    axes.minorticks_off()
    ticks = [count for count in levels if count.bit_count() == 1]
    axes.set_xticks(ticks, [f"{count}\n{levels[count].time:.0f} s" for count in ticks])
    methods = cohort.dataset.methods
    units = {
        "epochs" if isinstance(method.segmentation, Epochs) else "windows" for method in methods
    }
    summed = ", summed over the members" if len(methods) > 1 else ""
    xlabel = f"Accepted {' and '.join(sorted(units))}{summed}, and the median time by then"
    axes.set(xlabel=xlabel, ylabel="Share of subjects", ylim=(-0.03, 1.03))
    axes.grid(axis="y", alpha=0.3)
    figure.legend(loc="outside upper right", ncols=3)
    caption = (
        "All scored subjects count at every point: one who has no more keeps the last verdict."
    )
    return Plot("Accuracy and share decided, by amount of evidence", caption, figure)


def stopping(cohort: PreparedCohort, histories: Sequence[Predictions]) -> Plot:
    """A table that compares stopping at the first decision with waiting for the end."""
    rules = {
        "Stop at the first decided verdict": [first_decided(history) for history in histories],
        "Wait for the end": [first_decided(history[-1:]) for history in histories],
    }
    rows = []
    for rule, moments in rules.items():
        stops = [(m, case) for m, case in zip(moments, cohort.cases, strict=True) if m]
        wrong = sum(m.prediction.label(cohort.classes) != case.label for m, case in stops)
        time = f"{np.median([m.time for m, _ in stops]):.1f} s" if stops else "–"
        rows.append([rule, _share(len(stops), len(histories)), _share(wrong, len(stops)), time])
    caption = (
        f"The error target was {cohort.recipe.error_target * 100:g}%. These are the decisions "
        "that a live run makes, which can come after 1, 2, 3, 4, 6, 8, 11, 16, … windows or "
        "epochs, once it has the minimum of evidence."
    )
    if not any(map(first_decided, histories)):
        caption = (
            "No verdict was ever decided. A model decides only if its training subjects show that "
            f"it can meet the error target, which a small cohort cannot. {caption}"
        )
    header = ["Rule", "Decided", "Wrong, of those", "Median time to decide"]
    return Plot("Stopping early", caption, table=ReportTable(header, rows))


def _share(count: int, total: int) -> str:
    return f"{count} of {total} ({number(count / total, '.0%')})" if total else "–"


def _over_time(cohort: PreparedCohort, histories: Sequence[Predictions]) -> Plot:
    figure, sides = panels(WIDE, 3.3, columns=2, sharex=True, sharey=True)
    for history, side in zip(histories, cohort.dataset.y.tolist(), strict=True):
        points = np.array(
            [(moment.time, moment.prediction.probability) for moment in history], float
        )
        alone = "." if len(history) == 1 else ""
        sides[side].plot(*points.T, color=COLOURS[side], alpha=0.5, lw=1, marker=alone)
        if stop := first_decided(history):
            sides[side].plot(*points[history.index(stop)], "o", color=INK, ms=3, zorder=3)
    for axes, name in zip(sides, cohort.classes, strict=True):
        axes.axhline(0.5, ls=":", color=GREY)
        axes.set(title=f"Labelled {label(name)}", xlabel="Time (s)", ylim=(-0.03, 1.03))
    sides[0].set_ylabel(f"Probability of {label(cohort.classes[1])}")
    caption = (
        "One line a subject. A black dot marks the first decided verdict. Time is counted in "
        "signal, rejected or not, so it leaves out any gaps between recordings or stored epochs."
    )
    return Plot("Each subject's verdict over time", caption, figure)
