"""`neuroverdict features`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from neuroverdict.base.output import check_target
from neuroverdict.cli.cohorts import CohortPath, MethodName, reading_options
from neuroverdict.cli.console import progress_bars, say, warn
from neuroverdict.cli.options import Config, Overwrite, Set, file_options, gather_settings

if TYPE_CHECKING:
    from neuroverdict.acquisition.source import SourceOptions


@file_options
@reading_options
def command(
    cohort: CohortPath,
    method: MethodName,
    out: Annotated[Path, Option(metavar="FILE.csv", help="The table to write.")],
    options: "SourceOptions",
    reading: dict[str, Any],
    pairs: Set = None,
    config: Config = None,
    no_cache: Annotated[bool, Option("--no-cache", help="Keep no features on disk.")] = False,
    overwrite: Overwrite = False,
) -> None:
    """Write a method's features as a table, with a row for each subject."""
    check_target(out, overwrite)
    from neuroverdict.acquisition.tables.table import write_table
    from neuroverdict.api.features import features

    reading |= {"settings": gather_settings(config, pairs), "cache": not no_cache}
    with progress_bars() as progress:
        table = features(cohort, method, options=options, progress=progress, **reading)
    rows = table.to_numpy(object, copy=True)
    rows[table.isna().to_numpy()] = None
    write_table(out, list(table.columns), rows.tolist(), overwrite)
    for text in table.attrs["warnings"]:
        warn(text)
    subjects = f"{table['subject'].nunique()} {'simulated ' * table.attrs['simulated']}subjects"
    say(f"Wrote {out}: {table.shape[1] - 2} features of {method}, for {subjects}.")
