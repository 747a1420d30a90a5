"""`neuroverdict export`."""

from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from neuroverdict.base.output import check_target
from neuroverdict.cli import console
from neuroverdict.cli.options import Overwrite, source_options

if TYPE_CHECKING:
    from neuroverdict.acquisition.source import SourceOptions


@source_options
def command(
    file: Annotated[str, Argument(metavar="FILE", help="A recording in any format that is read.")],
    out: Annotated[Path, Option(metavar="FILE.fif", help="The file to write.")],
    options: "SourceOptions",
    overwrite: Overwrite = False,
) -> None:
    """Convert a recording to FIF, with its markers and gaps as annotations."""
    from neuroverdict.acquisition.open import open_source
    from neuroverdict.acquisition.xdf.export import export_fif

    check_target(out, overwrite)
    with closing(open_source(file, options)) as source:
        for text in source.info.warnings:
            console.warn(text)
        markers, gaps = export_fif(source, out, overwrite=overwrite, warn=console.warn)
    console.say(f"{out}: {len(source.info.channels)} channels, {markers} markers, {gaps} gaps.")
