"""Leads from each method to its own plots, on a fit to the whole cohort."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from neuroverdict.models.method import Method
from neuroverdict.report.methods import PLOTS
from neuroverdict.report.plot import CohortFit, Plot, ReportTable
from neuroverdict.training.prepared_cohort import CohortDataset, PreparedCohort

_PAIRING = " These tests ignore that the same subjects appear under both labels."


def count_paired(dataset: CohortDataset) -> int:
    """How many subjects appear under both labels."""
    return int(np.sum(np.bincount(dataset.groups) > 1))


def sections(cohort: PreparedCohort, seed: int) -> Iterator[tuple[str, Iterator[Plot]]]:
    """Each method's name and plots."""
    pairing = _PAIRING if count_paired(cohort.dataset) else ""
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
