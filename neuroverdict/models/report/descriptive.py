"""Leads from each method to its own exhibits, on a fit to the whole cohort."""

import importlib
import importlib.util
from collections.abc import Iterator
from typing import Any

import numpy as np

from neuroverdict.models.cohorts.study import Sample, Study
from neuroverdict.models.method import Method
from neuroverdict.models.report.exhibit import CohortFit, Exhibit, Table

_PAIRING = " These tests ignore that the same subjects appear under both labels."


def count_paired(sample: Sample) -> int:
    return int(np.sum(np.bincount(sample.groups) > 1))


def sections(study: Study, seed: int) -> Iterator[tuple[str, Iterator[Exhibit]]]:
    pairing = _PAIRING if count_paired(study.sample) else ""
    for i, method in enumerate(study.sample.methods):
        training = study.sample.training(i, seed)
        fit = CohortFit(training, method.fit(training), study.classes, pairing)
        yield method.name, _exhibits(method, fit)


def _exhibits(method: Method[Any], fit: CohortFit) -> Iterator[Exhibit]:
    """From `exhibits.py` beside a folder's `method.py`, or `NAME_exhibits.py` beside `NAME.py`."""
    home = type(method).__module__
    folder = home.removesuffix(".method")
    name = f"{home}_exhibits" if folder == home else f"{folder}.exhibits"
    if importlib.util.find_spec(name):
        yield from importlib.import_module(name).exhibits(method, fit)
    else:
        table = Table(["Feature"], [[text] for text in fit.fitted.summary["selected"]])
        yield Exhibit("Selected features", "What the fit chose to use.", table=table)
