"""Group tests for the methods' plots. A test that the data cannot bear gives NaN."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from neuroverdict.base.stream import Array, Ints

LEVEL = 0.05


class Test(NamedTuple):
    """A statistic and its two-sided p-value, before any correction."""

    statistic: float = np.nan
    p: float = np.nan


class Ancova(NamedTuple):
    """The tests of one measure against class and age."""

    group: Test = Test()
    """F for the class, given age."""
    interaction: Test = Test()
    """F for class × age, given both."""
    negative: Test = Test()
    positive: Test = Test()
    """Pearson's r with age, within each class."""


def holm(tests: list[Test]) -> Array:
    """The corrected p-values, over the tests that could be made."""
    from statsmodels.stats.multitest import multipletests

    p = np.array([test.p for test in tests])
    if (made := np.isfinite(p)).any():
        p[made] = multipletests(p[made], method="holm")[1]
    return p


def _both_vary(values: Array, y: Ints) -> bool:
    sides = values[y == 0], values[y == 1]
    return all(len(side) > 2 and np.ptp(side) > 1e-9 * np.abs(side).max() for side in sides)


def welch(values: Array, y: Ints) -> Test:
    """Welch's t-test, in which t is positive if the positive class has the larger mean."""
    if not _both_vary(values, y):
        return Test()
    return Test(*stats.ttest_ind(values[y == 1], values[y == 0], equal_var=False))


def wilcoxon(first: Array, second: Array) -> Test:
    """Wilcoxon's signed-rank test on paired values."""
    return Test(*stats.wilcoxon(first, second)) if np.any(first != second) else Test()


def allows_ancova(y: Ints, age: Array) -> bool:
    """Whether each class has three known ages that are not all the same."""
    known = np.isfinite(age)
    return _both_vary(age[known], y[known])


def ancova(values: Array, y: Ints, age: Array) -> Ancova:
    """Over the subjects whose age is known."""
    from statsmodels.regression.linear_model import OLS

    known = np.isfinite(age)
    values, y, age = values[known], y[known], age[known]
    if not (_both_vary(values, y) and _both_vary(age, y)):
        return Ancova()

    def last_term(*terms: Array | Ints) -> Test:
        fit = OLS(values, np.column_stack((np.ones(len(y)), *terms))).fit()
        return Test(fit.tvalues[-1] ** 2, fit.pvalues[-1])

    within = (Test(*stats.pearsonr(age[y == side], values[y == side])) for side in (0, 1))
    return Ancova(last_term(age, y), last_term(age, y, y * age), *within)
