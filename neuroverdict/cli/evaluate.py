"""`neuroverdict evaluate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from neuroverdict.base.output import check_target
from neuroverdict.cli.cohorts import (
    CohortPath,
    MethodName,
    TablePath,
    fitting_options,
    reading_options,
    show_evaluation,
)
from neuroverdict.cli.console import note, progress_bars
from neuroverdict.cli.options import Json, Overwrite, file_options

if TYPE_CHECKING:
    from neuroverdict.acquisition.source import SourceOptions


@file_options
@reading_options
@fitting_options
def command(
    cohort: CohortPath,
    options: "SourceOptions",
    reading: dict[str, Any],
    fitting: dict[str, Any],
    method: MethodName = "riemann",
    folds: Annotated[
        str,
        Option(
            metavar="K|loso|site",
            help="Folds of subjects, or leave out one subject or site at a time.",
        ),
    ] = "10",
    repeats: Annotated[int, Option(metavar="N", help="Repeat with other folds.")] = 1,
    permutations: Annotated[
        int, Option(metavar="N", help="Repeat with shuffled labels, for a p-value.")
    ] = 0,
    report: Annotated[
        Path | None, Option(metavar="FILE.html", help="Write a self-contained report.")
    ] = None,
    table: TablePath = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Validate a method on a cohort: nested, and subject by subject."""
    if table:
        check_target(table, overwrite)
    from neuroverdict.api.cohorts import evaluate

    with progress_bars() as progress:
        result = evaluate(
            cohort,
            method,
            folds=_parse_folds(folds),
            repeats=repeats,
            permutations=permutations,
            report=report,
            overwrite=overwrite,
            options=options,
            progress=progress,
            **reading,
            **fitting,
        )
    show_evaluation(result, as_json, table, overwrite)
    if report:
        note(f"Wrote {report}")


def _parse_folds(text: str) -> Any:
    """`evaluate` itself says which words it knows."""
    return int(text) if text.isdecimal() else text.lower()
