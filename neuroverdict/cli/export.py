"""`neuroverdict export`."""

from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from neuroverdict.base.errors import InputError
from neuroverdict.base.output import check_target
from neuroverdict.cli import console
from neuroverdict.cli.options import Overwrite, source_options

if TYPE_CHECKING:
    from neuroverdict.acquisition.source import SourceOptions


@source_options
def command(
    file: Annotated[str, Argument(metavar="FILE", help="A recording in any format that is read.")],
    out: Annotated[
        Path,
        Option(metavar="FILE.fif", help="The file to write or, with --subject, a BIDS folder."),
    ],
    options: "SourceOptions",
    overwrite: Overwrite = False,
    subject: Annotated[str | None, Option(help="Write BIDS, for this participant.")] = None,
    task: Annotated[str | None, Option(help="The task's name in BIDS.")] = None,
    session: Annotated[str | None, Option(help="The session's name in BIDS.")] = None,
    run: Annotated[int | None, Option(min=0, help="The run's number in BIDS.")] = None,
) -> None:
    """Convert a recording to FIF or BIDS, with its date, markers, gaps and bad channels."""
    from neuroverdict.acquisition.open import open_source
    from neuroverdict.acquisition.xdf.export import export_fif

    if (subject, task, session, run) == (None,) * 4:
        check_target(out, overwrite)
    elif not (subject and task):
        raise InputError("A BIDS export needs both --subject and --task.")
    with closing(open_source(file, options)) as source:
        for text in source.info.warnings:
            console.warn(text)
        if subject and task:
            from neuroverdict.acquisition.xdf.export_bids import bids_path, export_bids, main_file

            target = bids_path(source.info, out, subject, task, session, run)
            markers, gaps = export_bids(source, target, overwrite=overwrite, warn=console.warn)
            out = main_file(target)
        else:
            markers, gaps = export_fif(source, out, overwrite=overwrite, warn=console.warn)
    console.say(f"{out}: {len(source.info.channels)} channels, {markers} markers, {gaps} gaps.")
