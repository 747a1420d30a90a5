"""`neuroverdict train`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from neuroverdict.base.metric_titles import decisions_text
from neuroverdict.base.output import RESEARCH_ONLY, check_target, printable
from neuroverdict.cli.cohorts import (
    CohortPath,
    MethodName,
    fitting_options,
    reading_options,
)
from neuroverdict.cli.console import progress_bars, say, warn
from neuroverdict.cli.options import Overwrite, file_options

if TYPE_CHECKING:
    from neuroverdict.acquisition.source import SourceOptions


@file_options
@reading_options
@fitting_options
def command(
    cohort: CohortPath,
    out: Annotated[Path, Option(metavar="MODEL", help="The model file to write.")],
    options: "SourceOptions",
    reading: dict[str, Any],
    fitting: dict[str, Any],
    method: MethodName = "riemann",
    overwrite: Overwrite = False,
) -> None:
    """Fit a model on a cohort, and calibrate it."""
    check_target(out, overwrite)
    from neuroverdict.api.cohorts import train

    with progress_bars() as progress:
        model = train(cohort, method, options=options, progress=progress, **reading, **fitting)
    model.save(out, overwrite=overwrite)
    for text in model.warnings:
        warn(text)
    negative, positive = map(printable, model.classes)
    subjects = f"{model.n_subjects} {'simulated ' if model.simulated else ''}subjects"
    say(f"Wrote {out}: {method}, {positive} (positive) against {negative}, from {subjects}.")
    say("It scores:" + "".join(f"\n  {printable(name)}" for name in model.selected[:40]))
    if len(model.selected) > 40:
        say(f"  and {len(model.selected) - 40} more")
    say(f"Out-of-fold AUC {model.validation['auc']:.2f}. `evaluate` validates it in full.")
    if model.threshold:
        say(f"It decides at a probability of {model.threshold:.0%}.")
        say(f"The left-out subjects gave {decisions_text(model.validation)}.")
    say(RESEARCH_ONLY)
