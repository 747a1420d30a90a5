"""`neuroverdict adapt`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from neuroverdict.base.output import RESEARCH_ONLY, check_target
from neuroverdict.cli.cohorts import CohortPath, reading_options
from neuroverdict.cli.console import progress_bars, say, warn
from neuroverdict.cli.options import Overwrite, Trust, file_options

if TYPE_CHECKING:
    from neuroverdict.acquisition.source import SourceOptions


@file_options
@reading_options
def command(
    model: Annotated[str, Argument(metavar="MODEL", help="The model file from another lab.")],
    cohort: CohortPath,
    out: Annotated[Path, Option(metavar="MODEL", help="The model file to write.")],
    options: "SourceOptions",
    reading: dict[str, Any],
    trust: Trust = None,
    overwrite: Overwrite = False,
) -> None:
    """Carry a model to another lab, with that lab's own people."""
    check_target(out, overwrite)
    from neuroverdict.api.adaptation import adapt
    from neuroverdict.models.model import load_model

    loaded = load_model(model, trusted=trust or ())
    with progress_bars() as progress:
        adapted = adapt(loaded, cohort, options=options, progress=progress, **reading)
    adapted.save(out, overwrite=overwrite)
    for text in adapted.warnings:
        warn(text)
    say(f"Wrote {out}: {adapted.method}, adapted to this lab.")
    if (area := adapted.validation.get("local_auc")) is not None:
        say(f"Its local AUC is {area:.2f}.")
    if adapted.threshold:
        say(f"It decides at a probability of {adapted.threshold:.0%}.")
    say(RESEARCH_ONLY)
