"""`neuroverdict demo`."""

import tempfile
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from neuroverdict.cli.console import note, progress_bars
from neuroverdict.cli.options import Json, Monitor, Publish, parse_speed

_SUBJECTS = 40
# More than the simulator's usual effect, so that so small a cohort can earn a decision.
_EFFECT = 1.5
_DIGITS = "1,2,3,4,5,6,7,8,9"
_KNOWN_DIGIT, _SECRET_DIGIT = "3", "7"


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
    params, arguments = _decoder(seed) if digits else _cohort_model(seed, stimuli=monitor)
    options = SourceOptions(params=params, speed=pace)
    run_in_terminal(
        "sim:qsi", as_json=as_json, monitor=monitor, options=options, publish=publish, **arguments
    )


def _cohort_model(seed: int, stimuli: bool) -> tuple[dict[str, str], dict[str, Any]]:
    """The new subject's parameters, and the arguments of the run."""
    from neuroverdict.acquisition.simulator import simulate_cohort
    from neuroverdict.api.cohorts import train

    method = "erp-linear" if stimuli else "riemann"
    note(f"Everything here is simulated. Training {method} on {_SUBJECTS} simulated subjects.")
    with tempfile.TemporaryDirectory() as folder, progress_bars() as progress:
        cohort = simulate_cohort(
            method, Path(folder), subjects=_SUBJECTS, seed=seed, effect=_EFFECT, progress=progress
        )
        model = train(cohort, method, cache=False, progress=progress)
    note("Streaming a new simulated patient, whom the model has not seen.")
    subject = {"paradigm": "auditory-oddball", "seconds": "155"} if stimuli else {"seconds": "20"}
    return {"method": method, "effect": str(_EFFECT), "seed": str(seed), **subject}, {
        "model": model
    }


def _decoder(seed: int) -> tuple[dict[str, str], dict[str, Any]]:
    """The second recording's parameters, and the arguments of the run."""
    from neuroverdict.acquisition.source import SourceOptions
    from neuroverdict.api.decoders import train_decoder

    note(
        f"Everything here is simulated. Training a decoder while a person counts each "
        f"{_KNOWN_DIGIT}."
    )
    params = {"paradigm": "digits", "chosen": _KNOWN_DIGIT, "seed": str(2 * seed)}
    classes = {"chosen": _KNOWN_DIGIT, "other": "rest"}
    model = train_decoder("sim:qsi", classes, options=SourceOptions(params=params))
    note(f"In the next recording the digit is {_SECRET_DIGIT}, and the decoder is not told.")
    params |= {"chosen": _SECRET_DIGIT, "seed": str(2 * seed + 1)}
    return params, {"model": model, "choose": _DIGITS, "stop_when_decided": True}
