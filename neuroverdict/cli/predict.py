"""`neuroverdict predict`."""

from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from neuroverdict.base.output import check_target
from neuroverdict.cli.cohorts import CohortPath, TablePath, reading_options, show_evaluation
from neuroverdict.cli.console import progress_bars
from neuroverdict.cli.options import Json, Overwrite, SameSetup, Trust, file_options

if TYPE_CHECKING:
    from neuroverdict.acquisition.source import SourceOptions


@file_options
@reading_options
def command(
    cohort: CohortPath,
    model: Annotated[str, Option(metavar="FILE", help="A model file, or alpha-t4.")],
    options: "SourceOptions",
    reading: dict[str, Any],
    table: TablePath = None,
    trust: Trust = None,
    same_setup: SameSetup = False,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Give final verdicts on many recordings, with metrics if they are labelled."""
    if table:
        check_target(table, overwrite)
    from neuroverdict.api.cohorts import predict
    from neuroverdict.models.model import load_model

    loaded = load_model(model, trusted=trust or ())
    options = replace(options, same_setup=same_setup)
    with progress_bars() as progress:
        result = predict(cohort, loaded, options=options, progress=progress, **reading)
    show_evaluation(result, as_json, table, overwrite)
