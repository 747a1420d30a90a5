"""`neuroverdict record`."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from neuroverdict.cli.options import (
    SOURCE_HELP,
    Monitor,
    Overwrite,
    Speed,
    parse_speed,
    source_options,
)

if TYPE_CHECKING:
    from neuroverdict.acquisition.source import SourceOptions


@source_options
def command(
    source: Annotated[str, Argument(metavar="SOURCE", help=SOURCE_HELP)],
    out: Annotated[Path, Option(metavar="FILE.xdf", help="The recording to write.")],
    options: "SourceOptions",
    speed: Speed = "1",
    overwrite: Overwrite = False,
    monitor: Monitor = False,
) -> None:
    """Record samples, markers and gaps to XDF, until the source ends or Ctrl-C."""
    from neuroverdict.cli.live import run_in_terminal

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
