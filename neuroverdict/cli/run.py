"""`neuroverdict run`."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from neuroverdict.base.endpoint import DEFAULT_ENDPOINT
from neuroverdict.cli.options import (
    SOURCE_HELP,
    Choose,
    Config,
    Covariate,
    Json,
    Keys,
    Monitor,
    Overwrite,
    Publish,
    SameSetup,
    Set,
    Speed,
    Trust,
    gather_settings,
    parse_pairs,
    parse_speed,
    source_options,
)

if TYPE_CHECKING:
    from neuroverdict.acquisition.source import SourceOptions


@source_options
def command(
    source: Annotated[list[str], Argument(metavar="SOURCE...", help=SOURCE_HELP)],
    options: "SourceOptions",
    model: Annotated[str | None, Option(metavar="FILE", help="A model file, or alpha-t4.")] = None,
    detect: Annotated[
        str | None,
        Option(
            metavar="TARGET:STANDARD",
            help="Test for an evoked difference. Either side may be a list A,B or rest.",
        ),
    ] = None,
    choose: Choose = None,
    frequencies: Annotated[
        str | None,
        Option(metavar="HZ,HZ,...", help="Which of these flickers is attended to? Needs no model."),
    ] = None,
    epochs: Annotated[
        str | None, Option(metavar="A,B,...", help="Publish the averages at these markers.")
    ] = None,
    features: Annotated[
        str | None, Option(metavar="KINDS", help="Any of bandpower,welch,stockwell,wavelet,signal.")
    ] = None,
    trust: Trust = None,
    pairs: Set = None,
    config: Config = None,
    covariate: Covariate = None,
    same_setup: SameSetup = False,
    speed: Speed = "1",
    publish: Publish = DEFAULT_ENDPOINT,
    keys: Keys = None,
    insecure: Annotated[
        bool, Option("--insecure", help="Publish beyond this machine without keys.")
    ] = False,
    verdict_stream: Annotated[
        str | None, Option(metavar="NAME", help="Also send verdicts as this LSL stream.")
    ] = None,
    record: Annotated[
        Path | None, Option(metavar="FILE.xdf", help="Record samples, markers and verdicts.")
    ] = None,
    table: Annotated[
        Path | None, Option(metavar="FILE.csv", help="Write a row for each verdict or window.")
    ] = None,
    evoked: Annotated[
        Path | None,
        Option(metavar="FILE-ave.fif", help="Save the averages of --epochs as MNE Evoked."),
    ] = None,
    overwrite: Overwrite = False,
    stop_when_decided: Annotated[
        bool, Option("--stop-when-decided", help="End as soon as the verdict is decided.")
    ] = False,
    monitor: Monitor = False,
    as_json: Json = False,
) -> None:
    """Stream a source, and publish the verdict as it sharpens."""
    options = replace(options, speed=parse_speed(speed), same_setup=same_setup)
    from neuroverdict.cli.live import run_in_terminal
    from neuroverdict.models.model import load_model

    run_in_terminal(
        source,
        as_json=as_json,
        monitor=monitor,
        model=load_model(model, trusted=trust) if model and trust else model,
        choose=choose,
        frequencies=frequencies,
        detect=detect,
        epochs=epochs or (),
        features=features or (),
        settings=gather_settings(config, pairs),
        covariates=parse_pairs("--covariate", covariate),
        options=options,
        publish=publish,
        keys=keys,
        insecure=insecure,
        verdict_stream=verdict_stream,
        record=record,
        table=table,
        evoked=evoked,
        overwrite=overwrite,
        stop_when_decided=stop_when_decided,
    )
