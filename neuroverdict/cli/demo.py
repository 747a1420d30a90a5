"""`neuroverdict demo`."""

import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from neuroverdict.cli.console import note, progress_bars
from neuroverdict.cli.options import Json, Monitor, Publish, parse_speed

if TYPE_CHECKING:
    from neuroverdict.acquisition.source import Source

_SUBJECTS = 80
# With more, the classes would differ so grossly that training would suspect a confound.
_COHORT_EFFECT = 1.5
# More than the cohort's, so that the new patient hardly ever lies between the classes.
_PATIENT_EFFECT = "3"
_DIGITS = "1,2,3,4,5,6,7,8,9"
_KNOWN_DIGIT, _SECRET_DIGIT = "3", "7"
# Less would leave the decoder of a person with a weak response undecided.
_DIGIT_SECONDS = 1200


def command(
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
    from neuroverdict.cli.live import check_monitor, run_in_terminal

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
