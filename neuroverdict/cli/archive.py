"""What the commands that work through an archive share: their options, and how they end."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from neuroverdict.base.errors import counted
from neuroverdict.cli.console import note, progress_bars

Recordings = Annotated[
    list[str],
    Argument(
        metavar="ARCHIVE...", help="A folder, several files, a cohort table or a BIDS folder."
    ),
]
RowTable = Annotated[
    Path | None, Option(metavar="FILE.csv", help="Save a row for each recording, as it comes.")
]
Resume = Annotated[
    bool, Option("--resume", help="Continue the table, with what is missing or has changed.")
]
Jobs = Annotated[int, Option(metavar="N", help="Processes; -1 is one a core.")]
Dask = Annotated[str | None, Option(metavar="ADDRESS", help="A Dask scheduler to use.")]
Timeout = Annotated[
    float, Option(metavar="SECONDS", help="How long a reader may hang. A large file gets longer.")
]
MOST_SHOWN = 40
"""More rows than these are not printed as well, if they are in a table."""


def one_or_several(words: list[str]) -> str | list[str]:
    """A lone argument may be a source, a table or a folder. Several are files or folders."""
    return words[0] if len(words) == 1 else words


@contextmanager
def batch_progress(table: Path | None) -> Iterator[Callable[[str, int, int], None]]:
    """Show progress bars, and after Ctrl-C the way to go on."""
    try:
        with progress_bars() as progress:
            yield progress
    except KeyboardInterrupt:
        if table:
            note(f"Interrupted. To continue {table}, give the same command with --resume.")
        raise


def end_batch(table: Path | None, n_rows: int, n_failed: int) -> None:
    """Say how it went, and exit with status 4 if any recording failed."""
    rows = f"{counted(n_rows, 'rows')}, of which {f'{n_failed:,}' if n_failed else 'none'} failed"
    if table:
        note(f"Wrote {table}: {rows}.")
    elif n_failed:
        note(f"Done: {rows}.")
    if n_failed:
        raise Exit(4)
