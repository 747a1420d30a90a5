"""`neuroverdict demo`."""

import tempfile
from pathlib import Path
from typing import Annotated

from typer import Option

from neuroverdict.cli.console import note, progress_bars
from neuroverdict.cli.options import Json, Monitor, Publish, Speed, parse_speed

_SUBJECTS = 30
# More than the simulator's usual effect, so that so small a cohort can earn a decision.
_EFFECT = 1.5


def command(
    monitor: Monitor = False,
    speed: Speed = "2",
    seed: Annotated[int, Option(metavar="N", min=0, help="Seeds the simulation.")] = 0,
    publish: Publish = "tcp://127.0.0.1:*",
    as_json: Json = False,
) -> None:
    """Simulate a cohort, train on it, and stream a new subject. All data is simulated."""
    pace = parse_speed(speed)
    from neuroverdict.acquisition.simulator import simulate_cohort
    from neuroverdict.acquisition.source import SourceOptions
    from neuroverdict.cli.live import check_monitor, run_in_terminal
    from neuroverdict.models.jobs import train

    method, settings, subject = "riemann", {}, {"seconds": "20"}
    if monitor:
        check_monitor(publish)
        method, subject = "erp-mkl", {"paradigm": "auditory-oddball", "seconds": "180"}
        settings = {"events": "auditory/target,auditory/distractor", "kernels": "linear"}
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
        "sim:qsi", as_json=as_json, monitor=monitor, model=model, options=options, publish=publish
    )
