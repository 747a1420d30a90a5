"""How good the final verdicts were, each given by a model that had not seen the subject."""

from collections.abc import Iterator

import numpy as np
from scipy import stats
from sklearn.metrics import roc_curve

from neuroverdict.base.presentation import METRIC_TITLES
from neuroverdict.base.stream import Array, Ints
from neuroverdict.report import drawing
from neuroverdict.report.drawing import GREY, HALF, INK, label, panels
from neuroverdict.report.plot import Plot, ReportTable, number
from neuroverdict.training.evaluation.metrics import Outcomes, auc, even_if_none
from neuroverdict.training.evaluation.validation import Validation
from neuroverdict.training.prepared_cohort import PreparedCohort

_MEANINGS = {
    "auc": "how often a positive subject outranks a negative one; chance is 0.5",
    "adjusted_auc": "the AUC with the confounds held equal, if the classes overlap in them",
    "accuracy": "verdicts that were right, decided or not",
    "balanced_accuracy": "the mean of the next two; chance is 0.5",
    "sensitivity": "accuracy in the positive class",
    "specificity": "accuracy in the negative class",
    "brier": "squared error of the probability; lower is better, chance is 0.25",
    "decided_share": "verdicts that were confident enough to be decided",
    "decided_accuracy": "accuracy among those",
    "stopped_share": "subjects whom --stop-when-decided would stop",
    "stopped_accuracy": "accuracy among those, which the error target bounds",
    "withdrawn_share": "first decisions that did not stand at the end",
}
_BINS = 5


def plots(cohort: PreparedCohort, validation: Validation) -> Iterator[Plot]:
    """The section of validated results."""
    outcomes = Outcomes(validation.evaluation.subjects, cohort.classes)
    yield _metrics(validation)
    yield confusion_plot(outcomes, cohort.classes)
    metrics = outcomes.metrics()
    caption = "Every cut-off of the probability, with all folds pooled. Verdicts cut at 0.5."
    point = 1 - metrics["specificity"], metrics["sensitivity"]
    yield roc_plot(outcomes.y, outcomes.scores, caption, point)
    caption = (
        "Subjects in five bins of probability, with 95% intervals. On top: how many of each bin "
        "were positive. Calibrated probabilities lie on the diagonal if the classes are of equal "
        f"size, which the model assumes; here {outcomes.y.mean():.0%} are positive."
    )
    yield reliability_plot(outcomes.y, outcomes.scores, cohort.classes[1], caption)
    if validation.null_aucs:
        yield _permutations(validation)
    if len(cohort.dataset.methods) > 1:
        yield _members(cohort, validation)
    for column in validation.evaluation.estimates:
        yield _estimate(cohort, validation, column)


def _metrics(validation: Validation) -> Plot:
    evaluation, repeats = validation.evaluation, validation.repeats
    header = ["Metric", "Value", "95% interval"]
    caption = (
        "The intervals are over subjects: Wilson's for proportions, and a bootstrap for AUC, "
        "balanced accuracy and the Brier score. Each subject counts as half, because "
        "cross-validated verdicts are not independent. The bootstrap gives none where all its "
        "resamples agree. The adjusted AUC weights the subjects so that the classes are alike in "
        "the confounds that differ between them, and has Newcombe's interval."
    )
    if len(repeats) > 1:
        header[1:] = [f"Mean of {len(repeats)} repeats", "Range", "First repeat", "Mean interval"]
        caption += " The range over repeats shows only what the choice of folds changes."
    rows = []
    for key, meaning in _MEANINGS.items():
        cells = [number(getattr(evaluation, key), ".3f")]
        if len(repeats) > 1:
            values = [metrics[key] for metrics in repeats if key in metrics]
            cells.append(_span((min(values), max(values)) if values else None))
            cells.append(number(repeats[0].get(key), ".3f"))
        bounds = evaluation.intervals.get(key)
        interval = _span(bounds) if bounds or getattr(evaluation, key) is None else "not estimable"
        rows.append([METRIC_TITLES[key], *cells, interval, meaning])
    return Plot("Performance", caption, table=ReportTable([*header, "Meaning"], rows))


def _span(bounds: tuple[float, float] | None) -> str:
    return f"{bounds[0]:.2f}–{bounds[1]:.2f}" if bounds else "–"


def confusion_plot(outcomes: Outcomes, classes: tuple[str, str]) -> Plot:
    """Counts by label and verdict: of all, and of the decided."""
    cells = 2 * outcomes.y + np.where(outcomes.right, outcomes.y, 1 - outcomes.y)
    counts = np.bincount(cells[outcomes.answered], minlength=4).reshape(2, 2)
    decided = np.bincount(cells[outcomes.decided], minlength=4).reshape(2, 2)
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    figure, (axes,) = panels(HALF, 3.6)
    axes.imshow(shares, cmap="Greys", vmin=-0.1, vmax=1.25, aspect="auto")
    axes.axhline(0.5, color="white")
    axes.axvline(0.5, color="white")
    for (row, column), count in np.ndenumerate(counts):
        ink = "white" if shares[row, column] > 0.65 else INK
        axes.text(column, row, str(count), ha="center", color=ink, size=20)
        below = f"{shares[row, column]:.0%} of the row\n{decided[row, column]} decided"
        axes.text(column, row + 0.08, below, ha="center", va="top", color=ink)
    size = 9 if max(map(len, classes)) < 20 else 6.5
    drawing.name_ticks(axes.xaxis, classes, size=size)
    drawing.name_ticks(axes.yaxis, classes, size=size, rotation=90, va="center")
    axes.set(xlabel="Verdict", ylabel="Label")
    caption = (
        "An undecided verdict counts for the class that it leans to. Subjects without a verdict "
        "are not shown."
    )
    return Plot("Confusion matrix", caption, figure)


def roc_plot(
    y: Ints, scores: Array, caption: str, point: tuple[float, float] | None = None
) -> Plot:
    """The ROC curve. `point` is the verdicts' own (1 − specificity, sensitivity)."""
    figure, (axes,) = panels(HALF, 3.6)
    axes.plot([0, 1], [0, 1], ":", color=GREY, label="chance")
    axes.plot(*roc_curve(y, scores)[:2], color=INK, label=f"AUC {auc(y, scores):.3f}")
    if point:
        axes.plot(*point, "o", color=drawing.GREEN, label="the verdicts")
    axes.set(xlabel="1 − specificity", ylabel="Sensitivity")
    axes.legend(loc="lower right")
    return Plot("ROC curve", caption, figure)


def reliability_plot(y: Ints, probabilities: Array, positive: str, caption: str) -> Plot:
    """The share of positives in each bin of probability, with its 95% interval."""
    figure, (axes,) = panels(HALF, 3.6)
    axes.plot([0, 1], [0, 1], ":", color=GREY)
    bins = np.minimum((probabilities * _BINS).astype(int), _BINS - 1)
    for index in np.unique(bins):
        members = bins == index
        probability = probabilities[members].mean()
        positives, size = int(y[members].sum()), int(members.sum())
        low, high = stats.binomtest(positives, size).proportion_ci(0.95, "wilson")
        axes.vlines(probability, low, high, color=GREY)
        axes.plot(probability, positives / size, "o", color=INK)
        axes.text((index + 0.5) / _BINS, 1.06, f"{positives} of {size}", ha="center")
    name = label(positive)
    axes.set(xlabel=f"Probability given to {name}", ylabel=f"Share labelled {name}")
    axes.set(ylim=(-0.04, 1.14), xticks=np.linspace(0, 1, _BINS + 1))
    axes.grid(axis="x", alpha=0.3)
    return Plot("Reliability", caption, figure)


def _permutations(validation: Validation) -> Plot:
    null, observed = validation.null_aucs, validation.repeats[0]["auc"]
    figure, (axes,) = panels(HALF, 3.6)
    axes.hist(null, np.linspace(0, 1, 26).tolist(), color=GREY, label="shuffled labels")
    axes.axvline(observed, color=drawing.GREEN, lw=2, label="true labels")
    axes.set(xlabel="AUC", ylabel="Shuffles")
    axes.locator_params("y", integer=True)
    figure.legend(loc="outside upper right", ncols=2)
    caption = (
        f"p = {number(validation.evaluation.permutation_p)}. The whole validation was run again "
        f"with shuffled labels, and {sum(value >= observed for value in null)} of {len(null)} "
        f"shuffles reached the true AUC of {observed:.3f}. With this many, p cannot fall below "
        f"{number(1 / (len(null) + 1))}."
    )
    return Plot("Permutation test", caption, figure)


def _members(cohort: PreparedCohort, validation: Validation) -> Plot:
    finals = [history[-1].prediction for history in validation.histories]
    columns = zip(*([*final.members, final] for final in finals), strict=True)
    names = [*(method.name for method in cohort.dataset.methods), cohort.recipe.name]
    y, rows = cohort.dataset.y, []
    for name, predictions in zip(names, columns, strict=True):
        probabilities = np.array(
            [even_if_none(prediction.probability) for prediction in predictions]
        )
        decided = np.mean([prediction.decided for prediction in predictions])
        values = auc(y, probabilities), np.mean((probabilities - y) ** 2), decided
        rows.append([name, *(f"{value:.3f}" for value in values)])
    caption = (
        "Each member's own out-of-fold verdicts, in the same folds. Picking the best row "
        "afterwards would make its metrics optimistic."
    )
    header = ["Method", "AUC", "Brier score", "Share decided"]
    marked = [name == cohort.recipe.name for name in names]
    return Plot("Members of the ensemble", caption, table=ReportTable(header, rows, marked))


def _estimate(cohort: PreparedCohort, validation: Validation, column: str) -> Plot:
    estimated = [
        history[-1].prediction.estimates.get(column, np.nan) for history in validation.histories
    ]
    points = np.column_stack((cohort.dataset.columns[column], estimated))
    known = np.isfinite(points).all(axis=1)
    figure, (axes,) = panels(HALF, 3.6)
    drawing.class_points(axes, [points[known & (cohort.dataset.y == side)] for side in (0, 1)])
    ends = points[known].min(), points[known].max()
    axes.plot(ends, ends, ":", color=GREY)
    axes.set(xlabel=f"{label(column)} in the cohort table", ylabel="Estimate")
    drawing.class_legend(figure, cohort.classes)
    metrics = validation.evaluation.estimates[column]
    caption = (
        f"Out of fold, for {known.sum()} subjects: correlation "
        f"{number(metrics.get('correlation'), '.2f')}, mean absolute error "
        f"{number(metrics['mean_absolute_error'])}. A difference between the classes is enough to "
        "give a correlation, so look for a trend within each."
    )
    return Plot(f"Estimate of {column}", caption, figure)
