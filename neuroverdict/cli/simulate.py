"""`neuroverdict simulate`"""

from pathlib import Path
from typing import Annotated

from typer import Option

from neuroverdict.cli.console import progress_bars, say
from neuroverdict.cli.options import Overwrite


def command(
    method: Annotated[
        str, Option(metavar="M", help="The method whose device, task and effect to simulate.")
    ],
    out: Annotated[Path, Option(metavar="DIR", help="The folder to write.")],
    subjects: Annotated[int, Option(metavar="N", help="Controls and patients together.")] = 20,
    seed: Annotated[int, Option(metavar="S", help="The same seed gives the same cohort.")] = 0,
    effect: Annotated[
        str,
        Option(
            metavar="X", help="How far the groups differ: from 0 (not at all) to 5, or 'realistic'."
        ),
    ] = "1",
    seconds: Annotated[
        float | None, Option(metavar="S", help="Each recording's length; by default the method's.")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Write simulated recordings and DIR/cohort.csv."""
    from neuroverdict.acquisition.simulator import simulate_cohort

    with progress_bars() as progress:
        table = simulate_cohort(
            method,
            out,
            subjects=subjects,
            seed=seed,
            effect=effect,
            seconds=seconds,
            overwrite=overwrite,
            progress=progress,
        )
    say(f"Wrote {subjects} simulated recordings, listed in {table}.")
