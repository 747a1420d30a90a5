"""`neuroverdict demo`."""

import tempfile
from pathlib import Path
from typing import Annotated

from typer import Option

from neuroverdict.cli.console import note, progress_bars
from neuroverdict.cli.options import Json, Monitor, Publish, parse_speed

_SUBJECTS = 30
# More than the simulator's usual effect, so that so small a cohort can earn a decision.
_EFFECT = 1.5
_RARE = ["auditory/target", "auditory/distractor"]


def command(
    monitor: Monitor = False,
    speed: Annotated[
        str | None,
        Option(
            metavar="X|max", help="The pace; 1 is real time. By default 2, or 4 with --monitor."
        ),
    ] = None,
    seed: Annotated[int, Option(metavar="N", min=0, help="Seeds the simulation.")] = 0,
    publish: Publish = "tcp://127.0.0.1:*",
    as_json: Json = False,
) -> None:
    """Simulate a cohort, train on it, and stream a new subject. All data is simulated."""
    pace = parse_speed(speed or ("4" if monitor else "2"))
    from neuroverdict.acquisition.simulator import simulate_cohort
    from neuroverdict.acquisition.source import SourceOptions
    from neuroverdict.api.cohorts import train
    from neuroverdict.cli.live import check_monitor, run_in_terminal

    method, settings, subject = "riemann", {}, {"seconds": "20"}
    epochs = []
    if monitor:
        check_monitor(publish)
        method, subject = "erp-mkl", {"paradigm": "auditory-oddball", "seconds": "160"}
        # One kernel and no feature selection, so that training takes seconds.
        settings = {"events": ",".join(_RARE), "kernels": "linear", "forests": "0"}
        epochs = [*_RARE, "auditory/standard"]
    note(f"Everything here is simulated. Training {method} on {_SUBJECTS} simulated subjects.")
    with tempfile.TemporaryDirectory() as folder, progress_bars() as progress:
        cohort = simulate_cohort(
            method, Path(folder), subjects=_SUBJECTS, seed=seed, effect=_EFFECT, progress=progress
        )
        model = train(cohort, method, settings=settings, cache=False, progress=progress)
    note("Streaming a new simulated patient, whom the model has not seen.")
    params = {"method": method, "effect": str(_EFFECT), "seed": str(seed), **subject}
    options = SourceOptions(params=params, speed=pace)
    run_in_terminal(
        "sim:qsi",
        as_json=as_json,
        monitor=monitor,
        model=model,
        epochs=epochs,
        options=options,
        publish=publish,
    )
