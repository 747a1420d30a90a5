"""The commands that start a run or follow one."""

import tempfile
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from neuroverdict.base.endpoint import DEFAULT_ENDPOINT
from neuroverdict.base.errors import SourceLostError
from neuroverdict.base.interrupts import interruptible
from neuroverdict.cli.console import note, open_page, progress_bars, say
from neuroverdict.cli.options import (
    SOURCE_HELP,
    Choose,
    Config,
    Covariate,
    Json,
    Keys,
    Measure,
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
    from neuroverdict.acquisition.source import Source, SourceOptions

_SUBJECTS = 80
# With more, the classes would differ so grossly that training would suspect a confound.
_COHORT_EFFECT = 1.5
# More than the cohort's, so that the new patient hardly ever lies between the classes.
_PATIENT_EFFECT = "3"
_DIGITS = "1,2,3,4,5,6,7,8,9"
_KNOWN_DIGIT, _SECRET_DIGIT = "3", "7"
# Less would leave the decoder of a person with a weak response undecided.
_DIGIT_SECONDS = 1200


@source_options
def run_command(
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
    measure: Measure = None,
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
    feature_stream: Annotated[
        str | None, Option(metavar="NAME", help="Send band powers as this numeric LSL stream.")
    ] = None,
    record: Annotated[
        Path | None, Option(metavar="FILE.xdf", help="Record samples, markers and verdicts.")
    ] = None,
    table: Annotated[
        Path | None,
        Option(metavar="FILE.csv", help="Write a row for each verdict, epoch or window."),
    ] = None,
    evoked: Annotated[
        Path | None,
        Option(metavar="FILE-ave.fif", help="Save the averages of --epochs as MNE Evoked."),
    ] = None,
    overwrite: Overwrite = False,
    stop_when_decided: Annotated[
        bool, Option("--stop-when-decided", help="End as soon as the verdict is decided.")
    ] = False,
    stop_at_count: Annotated[
        int | None, Option(metavar="N", help="End once every condition has so many clean epochs.")
    ] = None,
    stop_at_sme: Annotated[
        float | None,
        Option(metavar="UV", help="End once every measure's SME is this small, in µV."),
    ] = None,
    monitor: Monitor = False,
    as_json: Json = False,
) -> None:
    """Stream a source, and publish the verdict as it sharpens."""
    options = replace(options, speed=parse_speed(speed), same_setup=same_setup)
    from neuroverdict.cli.terminal_run import run_in_terminal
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
        feature_stream=feature_stream,
        record=record,
        table=table,
        evoked=evoked,
        overwrite=overwrite,
        stop_when_decided=stop_when_decided,
        measure=measure,
        stop_at_count=stop_at_count,
        stop_at_sme=stop_at_sme,
    )


@source_options
def record_command(
    source: Annotated[str, Argument(metavar="SOURCE", help=SOURCE_HELP)],
    out: Annotated[Path, Option(metavar="FILE.xdf", help="The recording to write.")],
    options: "SourceOptions",
    speed: Speed = "1",
    overwrite: Overwrite = False,
    monitor: Monitor = False,
) -> None:
    """Record samples, markers and gaps to XDF, until the source ends or Ctrl-C."""
    from neuroverdict.cli.terminal_run import run_in_terminal

    run_in_terminal(
        source,
        as_json=False,
        monitor=monitor,
        only_record=True,
        options=replace(options, speed=parse_speed(speed)),
        publish="tcp://127.0.0.1:*" if monitor else None,
        record=out,
        overwrite=overwrite,
    )


def watch_command(
    endpoint: Annotated[str, Argument(help="Where the run publishes.")] = DEFAULT_ENDPOINT,
    keys: Keys = None,
    timeout: Annotated[
        float, Option(metavar="SECONDS", min=0, help="Give up once a run is silent for this long.")
    ] = 30.0,
    as_json: Json = False,
) -> None:
    """Follow a run in the terminal, until it ends."""
    from neuroverdict.cli.view import viewer
    from neuroverdict.inference.messages import Status
    from neuroverdict.inference.subscriber import Subscriber

    state = ""
    with Subscriber(endpoint, keys=keys, timeout=timeout) as subscriber:
        note(f"Listening to {endpoint}")
        with viewer(as_json, "a run") as view:
            for message in subscriber:
                view(message)
                state = message.state if isinstance(message, Status) else state
    if state in ("lost", "failed"):
        raise SourceLostError(f"The run ended early ({state}). Its own terminal says why.")


def monitor_command(
    endpoint: Annotated[str, Argument(help="Where the run publishes.")] = DEFAULT_ENDPOINT,
    port: Annotated[
        int, Option(metavar="P", min=0, max=65535, help="The page's port; 0 is any that is free.")
    ] = 8577,
    keys: Keys = None,
) -> None:
    """Follow runs in a browser, until Ctrl-C. The page is served on loopback only."""
    from neuroverdict.monitor.server import serve

    def announce(url: str) -> None:
        say(f"The monitor is at {url} and follows {endpoint}. Ctrl-C ends it.")
        open_page(url)

    with interruptible() as stop:
        serve(endpoint, port, keys, stop, on_serving=announce)


def demo_command(
    monitor: Monitor = False,
    digits: Annotated[
        bool,
        Option(
            "--digits", help="Train a decoder on one person, and find the digit that they chose."
        ),
    ] = False,
    speed: Annotated[
        str | None,
        Option(metavar="X|max", help="The pace; 1 is real time. By default 2, or 4 for stimuli."),
    ] = None,
    seed: Annotated[int, Option(metavar="N", min=0, help="Seeds the simulation.")] = 0,
    publish: Publish = "tcp://127.0.0.1:*",
    as_json: Json = False,
) -> None:
    """Simulate a cohort, train on it, and stream a new subject. All data is simulated."""
    pace = parse_speed(speed or ("4" if monitor or digits else "2"))
    from neuroverdict.acquisition.source import SourceOptions
    from neuroverdict.cli.terminal_run import check_monitor, run_in_terminal

    if monitor:
        check_monitor(publish)
    source, arguments = _decoder(seed) if digits else _cohort_model(seed, stimuli=monitor)
    options = SourceOptions(speed=pace)
    run_in_terminal(
        source, as_json=as_json, monitor=monitor, options=options, publish=publish, **arguments
    )


def _cohort_model(seed: int, stimuli: bool) -> tuple["Source", dict[str, Any]]:
    """The new subject, who is recorded as the cohort was, and the arguments of the run."""
    from neuroverdict.acquisition.simulator import open_simulated, simulate_cohort
    from neuroverdict.acquisition.simulator.studies import get_study
    from neuroverdict.acquisition.source import SourceOptions
    from neuroverdict.api.cohorts import train

    method, seconds = ("erp-linear", 155) if stimuli else ("riemann", 20)
    note(f"Everything here is simulated. Training {method} on {_SUBJECTS} simulated subjects.")
    with tempfile.TemporaryDirectory() as folder, progress_bars() as progress:
        cohort = simulate_cohort(
            method,
            Path(folder),
            subjects=_SUBJECTS,
            seed=seed,
            effect=_COHORT_EFFECT,
            seconds=seconds,
            progress=progress,
        )
        model = train(cohort, method, cache=False, progress=progress)
    note("Streaming a simulated patient with a strong effect, whom the model has not seen.")
    params = {
        "method": method,
        "effect": _PATIENT_EFFECT,
        "seed": str(seed),
        "seconds": str(seconds),
    }
    study = get_study(method)
    options = SourceOptions(params=params, sfreq=study.sfreq, channels=study.channels)
    return open_simulated(study.device, options), {"model": model}


def _decoder(seed: int) -> tuple["Source", dict[str, Any]]:
    """The person's second recording, and the arguments of the run."""
    from neuroverdict.acquisition.simulator import open_simulated
    from neuroverdict.acquisition.source import SourceOptions
    from neuroverdict.api.decoders import train_decoder

    note(
        f"Everything here is simulated. Training a decoder while a person counts each "
        f"{_KNOWN_DIGIT}."
    )
    params = {"paradigm": "digits", "seed": str(seed), "seconds": str(_DIGIT_SECONDS)}
    known, secret = (
        SourceOptions(params=params | {"chosen": digit}) for digit in (_KNOWN_DIGIT, _SECRET_DIGIT)
    )
    model = train_decoder("sim:qsi", {"chosen": _KNOWN_DIGIT, "other": "rest"}, options=known)
    note(f"In the next recording the digit is {_SECRET_DIGIT}, and the decoder is not told.")
    arguments = {"model": model, "choose": _DIGITS, "stop_when_decided": True}
    return open_simulated("qsi", secret, take="second"), arguments
