"""One self-contained HTML page on a validation."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from neuroverdict.models.method import Method
from neuroverdict.report import drawing
from neuroverdict.report.cohort import over_time, performance, setup
from neuroverdict.report.methods import PLOTS
from neuroverdict.report.plot import CohortFit, Plot, ReportTable
from neuroverdict.report.templates import write_page
from neuroverdict.training.evaluation.validation import Validation
from neuroverdict.training.prepared_cohort import CohortDataset, PreparedCohort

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
        scheme=setup.scheme_text(cohort, validation),
        repeated=len(validation.repeats) > 1,
        unscored=len(cohort.unscored),
        paired=_count_paired(cohort.dataset),
        performance=performance.plots(cohort, validation),
        evidence=over_time.plots(cohort, validation),
        subjects=over_time.subject_rows(validation),
        methods=_sections(cohort, validation.scheme.seed),
        setup=setup.plots(cohort, validation),
    )


def _count_paired(dataset: CohortDataset) -> int:
    """How many subjects appear under both labels."""
    return int(np.sum(np.bincount(dataset.groups) > 1))


def _sections(cohort: PreparedCohort, seed: int) -> Iterator[tuple[str, Iterator[Plot]]]:
    """Each method's name and its own plots, on a fit to the whole cohort."""
    pairing = _PAIRING if _count_paired(cohort.dataset) else ""
    for i, method in enumerate(cohort.dataset.methods):
        training = cohort.dataset.training(i, seed)
        fit = CohortFit(training, method.fit(training), cohort.classes, pairing)
        yield method.name, _plots(method, fit)


def _plots(method: Method[Any], fit: CohortFit) -> Iterator[Plot]:
    if method.name in PLOTS and "estimator" not in fit.fitted.summary:
        yield from PLOTS[method.name](method, fit)
    else:
        table = ReportTable(
            ["Feature"], [[text] for text in fit.fitted.summary.get("selected", ())[:40]]
        )
        yield Plot("Selected features", "What the fit chose to use.", table=table)
