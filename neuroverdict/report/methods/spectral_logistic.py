"""For the report: the selection, the group means, and group tests that allow for age."""

from collections.abc import Iterator

import numpy as np

from neuroverdict.base.stream import Array
from neuroverdict.models.methods.spectral_logistic import SpectralLogistic, measure_names, regions
from neuroverdict.report import drawing
from neuroverdict.report.plot import CohortFit, Plot, ReportTable, mean_and_sd, number, p_value
from neuroverdict.report.statistics import LEVEL, Ancova, Test, allows_ancova, ancova, holm, welch


def plots(method: SpectralLogistic, fit: CohortFit) -> Iterator[Plot]:
    """The selection, the class means by region, and group tests that allow for a known age."""
    names = [name for name in method.feature_names if name not in method.covariates]
    values, y = fit.training.X[:, : len(names)], fit.training.y
    yield _selection(method, fit)
    yield _means(method, fit, values)
    age = fit.training.columns.get("age", np.full(len(y), np.nan))
    if allows_ancova(y, age):
        found = [ancova(column, y, age) for column in values.T]
        caption = (
            f"ANCOVA: F tests the class with age as a covariate, in the {np.isfinite(age).sum()} "
            f"of {len(y)} subjects whose age is known."
        )
        yield _tests(names, fit, [each.group for each in found], "F", caption)
        yield _age(names, fit, found)
    else:
        caption = (
            "Welch's t-test, which does not allow for age. An ANCOVA needs an age column in the "
            "cohort table, with at least three ages in each class that are not all the same."
        )
        yield _tests(names, fit, [welch(column, y) for column in values.T], "t", caption)


def _selection(method: SpectralLogistic, fit: CohortFit) -> Plot:
    pairs = list(zip(fit.fitted.summary["selected"], fit.fitted.arrays["weights"], strict=True))
    rows = [
        [name, f"{weight:+.2f}", fit.classes[int(weight > 0)]]
        for name, weight in sorted(pairs, key=lambda pair: -abs(pair[1]))
    ]
    caption = f"Correlation-based feature selection (CFS) kept {len(rows)} of {method.n_features}."
    if method.settings.selection == "off":
        caption = "Selection is off, so all features are used."
    caption += " A weight is the change in the regression's log-odds for one standard deviation."
    if "sex" in fit.fitted.summary["selected"]:
        caption += " Sex is 0 for female and 1 for male, unless the table gives numbers."
    table = ReportTable(["Feature", "Weight", "More of it favours"], rows)
    return Plot("Selected features", caption, table=table)


def _means(method: SpectralLogistic, fit: CohortFit, values: Array) -> Plot:
    measures, areas = measure_names(method.settings.band), regions(method.montage.channels)
    rows = -(-len(measures) // 4)
    figure, grid = drawing.panels(drawing.WIDE, 0.3 + 2.3 * rows, rows, 4)
    for i, (axes, name) in enumerate(zip(grid, measures, strict=False)):
        sides = fit.by_class(values[:, i :: len(measures)])
        drawing.class_means(axes, sides, list(areas), rotation=35, ha="right", size=8)
        axes.set_title(name if i else f"{name} (Hz)")
    for axes in grid[len(measures) :]:
        axes.set_axis_off()
    drawing.class_legend(figure, fit.classes)
    sizes = ", ".join(f"{name} {len(members)}" for name, members in areas.items())
    return Plot("Group means", f"Mean ± SD over subjects. Channels by region: {sizes}.", figure)


def _tests(names: list[str], fit: CohortFit, tests: list[Test], letter: str, how: str) -> Plot:
    corrected = holm(tests)
    rows = [
        [name, *map(mean_and_sd, fit.by_class(column)), *_cells(test), p_value(p)]
        for name, column, test, p in zip(names, fit.training.X.T, tests, corrected, strict=False)
    ]
    caption = (
        f"{how} The means ± SD are unadjusted. Bold rows have p < {LEVEL} after Holm's correction "
        f"over all rows.{fit.pairing}"
    )
    header = ["Measure", *fit.classes, letter, "p", "p (Holm)"]
    return Plot(
        "Group tests", caption, table=ReportTable(header, rows, (corrected < LEVEL).tolist())
    )


def _age(names: list[str], fit: CohortFit, found: list[Ancova]) -> Plot:
    corrected = holm([each.interaction for each in found])
    rows = [
        [
            name,
            *_cells(each.interaction),
            p_value(p),
            *_cells(each.negative),
            *_cells(each.positive),
        ]
        for name, each, p in zip(names, found, corrected, strict=True)
    ]
    caption = (
        "F tests whether a measure changes with age differently in the two classes. Where it "
        "does, the ANCOVA's common slope does not hold. Then comes Pearson's correlation with age "
        f"in each class, with an uncorrected p.{fit.pairing}"
    )
    negative, positive = (f"r in {name}" for name in fit.classes)
    header = ["Measure", "F", "p", "p (Holm)", negative, "p", positive, "p"]
    table = ReportTable(header, rows, (corrected < LEVEL).tolist())
    return Plot("Diagnosis × age", caption, table=table)


def _cells(test: Test) -> tuple[str, str]:
    return number(test.statistic, ".2f"), p_value(test.p)
