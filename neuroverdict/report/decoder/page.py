"""One self-contained HTML page on a decoder's validation."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from neuroverdict.base.presentation import METRIC_TITLES
from neuroverdict.models.method import TrainingSet
from neuroverdict.models.model import Model
from neuroverdict.report.cohort.page import settings_table
from neuroverdict.report.cohort.performance import reliability_plot, roc_plot
from neuroverdict.report.drawing import COLOURS, GREEN, GREY, HALF, INK, WIDE, label, panels
from neuroverdict.report.methods import PLOTS
from neuroverdict.report.plot import CohortFit, Plot, ReportTable, number
from neuroverdict.report.templates import write_page
from neuroverdict.training.decoders.fitting import DecoderFit
from neuroverdict.training.decoders.trials import MARGIN_SECONDS, Trials

_TITLES = METRIC_TITLES | {"verdict_auc": "AUC of the verdicts"}
_MEANINGS = {
    "auc": "how often a trial outranks one of another class, rejected ones included; chance is 0.5",
    "verdict_auc": "the same for the mean over the last three seconds of a block",
    "balanced_accuracy": "the mean accuracy over the classes",
    "brier": "squared error of the first class's probability; lower is better",
    "choice_accuracy": "left-out runs whose target led at the end",
    "stopped_share": "left-out runs that reached the threshold",
    "stopped_accuracy": "accuracy among those",
}


def write_report(
    model: Model, trials: Trials, fit: DecoderFit, path: Path, overwrite: bool
) -> None:
    """Write the report. Its plots are of the first class against all others."""
    first, *others = fit.decoder.classes
    classes, y = (" or ".join(others), first), (trials.y == 0).astype(int)
    member = fit.decoder.members[0]
    training = TrainingSet(trials.X, y, np.arange(len(y)))
    inside = CohortFit(training, member.fitted, classes, "")
    finding = "better than chance" if fit.informative else "no better than chance"
    caveat = ", although drift may explain that" if fit.informative and fit.split.drift else ""
    write_page(
        "decoder/page.html.jinja",
        path,
        overwrite,
        model=model,
        classes=classes,
        conclusion=f"On single left-out trials, this decoder is {finding} at telling {first} from "
        f"{classes[0]} (AUC {fit.validation['auc']:.2f}){caveat}.",
        scheme=fit.split.scheme,
        margin=f"{MARGIN_SECONDS:g}",
        performance=_performance(trials, fit),
        inside=PLOTS[member.method.name](member.method, inside),
        setup=[_counts(trials, fit), settings_table(member.method)],
    )


def _performance(trials: Trials, fit: DecoderFit) -> Iterator[Plot]:
    y, first = (trials.y == 0).astype(int), fit.decoder.classes[0]
    rows = [
        [_TITLES[key], number(fit.validation[key], ".3f"), meaning]
        for key, meaning in _MEANINGS.items()
        if key in fit.validation
    ]
    caption = f"The AUC of each fold is {', '.join(f'{area:.2f}' for area in fit.fold_aucs)}."
    yield Plot("Performance", caption, table=ReportTable(["Metric", "Value", "Meaning"], rows))
    yield roc_plot(y, fit.scores[:, 0], "Every cut-off of the score, with all folds pooled.")
    caption = (
        "Trials in five bins of probability. The intervals treat trials as independent, which "
        "overlapping windows are not."
    )
    yield reliability_plot(y, fit.probabilities[:, 0], first, caption)
    yield _over_time(trials, fit)
    if fit.choices:
        yield _choices(fit)


def _over_time(trials: Trials, fit: DecoderFit) -> Plot:
    figure, (axes,) = panels(WIDE, 2.8)
    for index, name in enumerate(fit.decoder.classes):
        own = np.flatnonzero(trials.y == index)
        # A legend drops a name that begins with an underscore.
        colour = (*COLOURS[::-1], GREEN, GREY, INK)[index % 5]
        name = f" {label(name)}"
        axes.plot(own, fit.probabilities[own, 0], ".", ms=3, c=colour, label=name, zorder=-index)
    for start in np.flatnonzero(np.diff(trials.recording)):
        axes.axvline(start + 0.5, color=INK, lw=0.5)
    axes.set(
        xlabel="Trial", ylabel=f"Probability of {label(fit.decoder.classes[0])}", ylim=(-0.03, 1.03)
    )
    figure.legend(loc="outside upper right", ncols=5)
    return Plot("Each trial", "In the order of time. A line parts two recordings.", figure)


def _choices(fit: DecoderFit) -> Plot:
    counts = np.arange(max(len(each.right) for each in fit.choices))
    right = [each.right[np.minimum(counts, len(each.right) - 1)] for each in fit.choices]
    accuracy = np.average(right, axis=0, weights=[each.weight for each in fit.choices])
    figure, (axes,) = panels(HALF, 3.2)
    axes.plot(counts + 1, accuracy, color=GREEN)
    axes.set(xlabel="Epochs of all candidates", ylabel="Share of choices right", ylim=(-0.03, 1.03))
    caption = (
        "What --choose would have said on the left-out runs. Where the other epochs share one "
        "marker, they are dealt out at random to candidates that are as frequent as the target."
    )
    return Plot("Choosing, by number of epochs", caption, figure)


def _counts(trials: Trials, fit: DecoderFit) -> Plot:
    rows = [
        [
            name,
            int(np.sum(trials.y == index)),
            trials.rejected.count(index),
            len(set(trials.recording[trials.y == index])),
        ]
        for index, name in enumerate(fit.decoder.classes)
    ]
    header = ["Class", "Accepted trials", "Rejected trials", "Recordings"]
    return Plot("Classes", "", table=ReportTable(header, rows))
