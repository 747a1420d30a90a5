"""One self-contained HTML page on a validation. It does not say where the files are."""

from collections.abc import Iterator, Sequence
from itertools import zip_longest
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from neuroverdict.acquisition.source import SourceOptions
from neuroverdict.base.settings import shown
from neuroverdict.base.version import VERSION
from neuroverdict.models.estimators.folds import subject_folds
from neuroverdict.models.method import Method
from neuroverdict.report import drawing
from neuroverdict.report.cohort import over_time, performance
from neuroverdict.report.methods import PLOTS
from neuroverdict.report.plot import CohortFit, Plot, ReportTable
from neuroverdict.report.templates import write_page
from neuroverdict.training.evaluation.metrics import even_if_none
from neuroverdict.training.evaluation.results import first_decided
from neuroverdict.training.evaluation.validation import Validation
from neuroverdict.training.prepared_cohort import CohortDataset, PreparedCohort

# The options that bear on the signal, and cannot hold a path.
_READING = ("device", "sfreq", "channels", "unit", "marker_offset", "trigger_mask", "trigger_idle")
_PAIRING = " These tests ignore that the same subjects appear under both labels."


def write_report(
    cohort: PreparedCohort, validation: Validation, path: Path, overwrite: bool
) -> None:
    """Write the report on a cohort's validation."""
    write_page(
        "cohort/page.html.jinja",
        path,
        overwrite,
        evaluation=validation.evaluation,
        classes=cohort.classes,
        colours=drawing.COLOURS,
        scheme=_scheme_text(cohort, validation),
        repeated=len(validation.repeats) > 1,
        unscored=len(cohort.unscored),
        paired=_count_paired(cohort.dataset),
        performance=performance.plots(cohort, validation),
        evidence=over_time.plots(cohort, validation),
        subjects=_subject_rows(validation),
        methods=_sections(cohort, validation.scheme.seed),
        setup=_setup(cohort, validation),
    )


def _subject_rows(validation: Validation) -> Iterator[tuple[object, ...]]:
    """Each subject's result, first decision, and probability over a share of the longest time.

    Those without evidence come last, and have no probabilities.
    """
    subjects, histories = validation.evaluation.subjects, validation.histories
    longest = max(history[-1].time for history in histories)
    for result, history in zip_longest(subjects, histories, fillvalue=()):
        points = [(m.time / longest, even_if_none(m.prediction.probability)) for m in history]
        yield result, first_decided(history), points


def _count_paired(dataset: CohortDataset) -> int:
    """How many subjects appear under both labels."""
    return int(np.sum(np.bincount(dataset.groups) > 1))


def _sections(cohort: PreparedCohort, seed: int) -> Iterator[tuple[str, Iterator[Plot]]]:
    """Each method's name and its own plots, on a fit to the whole cohort."""
    pairing = _PAIRING if _count_paired(cohort.dataset) else ""
    for i, method in enumerate(cohort.dataset.methods):
        training = cohort.dataset.training(i, seed)
        fit = CohortFit(training, method.fit(training), cohort.classes, pairing)
        yield method.name, _method_plots(method, fit)


def _method_plots(method: Method[Any], fit: CohortFit) -> Iterator[Plot]:
    if method.name in PLOTS and "estimator" not in fit.fitted.summary:
        yield from PLOTS[method.name](method, fit)
    else:
        rows = [[text] for text in fit.fitted.summary.get("selected", ())[:40]]
        table = ReportTable(["Feature"], rows)
        yield Plot("Selected features", "What the fit chose to use.", table=table)


def _scheme_text(cohort: PreparedCohort, validation: Validation) -> str:
    """The validation scheme in words."""
    scheme, dataset = validation.scheme, cohort.dataset
    text = "nested leave-one-subject-out validation"
    if scheme.folds == "site":
        text = "nested leave-one-site-out validation"
    elif scheme.folds != "loso":
        made = len(subject_folds(dataset.y, dataset.groups, scheme.folds, scheme.seed))
        text = f"nested {made}-fold validation by subject"
    return f"{text}, repeated {scheme.repeats} times" if scheme.repeats > 1 else text


def _setup(cohort: PreparedCohort, validation: Validation) -> Iterator[Plot]:
    """The tables of the set-up section."""
    scheme, dataset = validation.scheme, cohort.dataset
    negative, positive = np.bincount(dataset.y)
    rows: list[tuple[str, object]] = [
        ("Method", cohort.recipe.name),
        ("Data", "simulated, in whole or in part" if cohort.simulated else "recorded"),
        ("Positive class", f"{cohort.classes[1]} ({positive} scored)"),
        ("Negative class", f"{cohort.classes[0]} ({negative} scored)"),
        ("Without evidence", len(cohort.unscored)),
        ("Scheme", _scheme_text(cohort, validation)),
        ("Permutations", scheme.permutations),
        ("Seed", scheme.seed),
        ("Error target", shown(cohort.recipe.error_target)),
        ("Version", f"neuroverdict {VERSION}"),
    ]
    if len(dataset.methods) > 1:
        rows.insert(1, ("Members", ", ".join(method.name for method in dataset.methods)))
    if cohort.recipe.estimator is not None:
        rows.insert(1, ("Estimator", " ".join(repr(cohort.recipe.estimator).split())))
    options = [entry.options for case in cohort.cases for entry in case.entries]
    for key in _READING:
        if given := {getattr(each, key) for each in options} - {getattr(SourceOptions(), key)}:
            rows.append((f"Read with {key}", " or ".join(sorted(map(shown, given)))))
    yield Plot("Validation", "", table=ReportTable((), rows))
    for method, norms in zip(dataset.methods, dataset.norms, strict=True):
        source = "each training fold" if norms is None else "a separate cohort"
        yield settings_table(method, [("Norms", source)] if method.takes_norms else [])


def settings_table(method: Method[Any], further: Sequence[tuple[str, str]] = ()) -> Plot:
    """A method's settings, channels and reference, and any `further` rows."""
    montage = method.montage
    recorded = f"as recorded ({montage.recorded_reference or 'unknown'})"
    rows = [(key, shown(v)) for key, v in msgspec.structs.asdict(method.settings).items()]
    rows.append((f"Channels used ({len(montage.names)})", ", ".join(montage.names)))
    rows.append(("Reference used", ", ".join(montage.reference) or recorded))
    return Plot(f"Settings of {method.name}", "", table=ReportTable((), [*rows, *further]))
