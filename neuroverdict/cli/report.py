"""`neuroverdict report`."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from neuroverdict.base.output import printable
from neuroverdict.cli.console import say
from neuroverdict.cli.options import (
    Choose,
    Covariate,
    Overwrite,
    SameSetup,
    Set,
    Trust,
    parse_pairs,
    source_options,
)

if TYPE_CHECKING:
    from neuroverdict.acquisition.source import SourceOptions


@source_options
def command(
    recording: Annotated[str, Argument(metavar="RECORDING", help="Any recording that can be run.")],
    out: Annotated[Path, Option(metavar="FILE.html", help="The page to write.")],
    options: "SourceOptions",
    model: Annotated[
        str | None, Option(metavar="FILE", help="Also compute this model's verdict.")
    ] = None,
    choose: Choose = None,
    detect: Annotated[
        str | None, Option(metavar="TARGET:STANDARD", help="Also test for an evoked difference.")
    ] = None,
    epochs: Annotated[
        str | None, Option(metavar="A,B,...", help="Average these markers only, and not all.")
    ] = None,
    trust: Trust = None,
    pairs: Set = None,
    covariate: Covariate = None,
    overwrite: Overwrite = False,
    same_setup: SameSetup = False,
) -> None:
    """Write a printable page on one recording: its verdicts, quality, spectra and averages."""
    from neuroverdict.api.recordings import report_recording
    from neuroverdict.inference.presentation.wording import describe
    from neuroverdict.models.model import load_model

    verdict = report_recording(
        recording,
        out,
        model=load_model(model, trusted=trust) if model and trust else model,
        choose=choose,
        detect=detect,
        epochs=epochs or (),
        settings=parse_pairs("--set", pairs),
        covariates=parse_pairs("--covariate", covariate),
        options=replace(options, same_setup=same_setup),
        overwrite=overwrite,
    )
    say(printable(f"Wrote {out}."))
    if verdict:
        say(printable(". ".join(filter(None, (describe(verdict), verdict.reason)))))
