"""What a report is made of, and what a method's own plots are made from."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure

from neuroverdict.base.stream import Array
from neuroverdict.models.method import Fitted, TrainingSet


@dataclass(frozen=True)
class ReportTable:
    """Cells are shown as text. Without a header, each row is a name and its value."""

    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    marked: Sequence[bool] = ()
    """The rows to emphasise."""


@dataclass(frozen=True)
class Plot:
    """A plot, a table or both. With neither, the caption says why there is nothing to show."""

    title: str
    caption: str
    figure: Figure | None = None
    table: ReportTable | None = None


@dataclass(frozen=True)
class CohortFit:
    """A method's fit on all subjects, and the features that it was given."""

    training: TrainingSet
    fitted: Fitted
    classes: tuple[str, str]
    pairing: str
    """For the caption of a group test: a caveat if any subject has both labels, or nothing."""

    def by_class(self, values: Array) -> list[Array]:
        """The rows of `values` in the negative class, then those in the positive one."""
        return [values[self.training.y == side] for side in (0, 1)]

    def by_case(self, values: Array) -> list[Array]:
        """As `by_class`, with each subject's rows under one label averaged into one."""
        keys = 2 * self.training.groups + self.training.y
        cases = np.unique(keys)
        means = np.array([values[keys == case].mean(axis=0) for case in cases])
        return [means[cases % 2 == side] for side in (0, 1)]


def number(value: float | None, form: str = "#.3g") -> str:
    """A number for a table, or a dash if there is none."""
    if value is None or math.isnan(value):
        return "–"
    return format(value, form).removesuffix(".")


def p_value(p: float) -> str:
    """Three decimals, or `<0.001`."""
    return "<0.001" if p < 0.001 else number(p, ".3f")


def mean_and_sd(values: Array) -> str:
    """The mean ± the sample standard deviation."""
    return f"{number(float(values.mean()))} ± {number(float(values.std(ddof=1)), '#.2g')}"
