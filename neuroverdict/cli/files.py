"""The commands that look into recordings or a model, or convert a recording."""

import math
import zipfile
from collections.abc import Iterable
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from neuroverdict.base.errors import InputError
from neuroverdict.base.output import RESEARCH_ONLY, check_target, printable
from neuroverdict.base.presentation import display_unit
from neuroverdict.cli.archive import (
    MOST_SHOWN,
    Dask,
    Jobs,
    Resume,
    RowTable,
    batch_progress,
    end_batch,
    one_or_several,
)
from neuroverdict.cli.console import say, say_json, say_table, warn
from neuroverdict.cli.options import (
    SOURCE_HELP,
    Choose,
    Covariate,
    Json,
    Measure,
    Overwrite,
    SameSetup,
    Set,
    Trust,
    parse_pairs,
    source_options,
)

if TYPE_CHECKING:
    import pandas as pd

    from neuroverdict.acquisition.source import SourceOptions
    from neuroverdict.api.channel_quality import ChannelReport
    from neuroverdict.api.inspection import Inspection

_SHOWN_MARKERS = 40
_INSPECT_HELP = (
    f"{SOURCE_HELP} Or a model. Or a folder, several files, a cohort table or a BIDS folder."
)
_ARCHIVE_HEADER = ("Recording", "Seconds", "Hz", "Channels", "Bad", "Gaps", "Markers", "Clean")
_KEYS = (
    *("method", "classes", "channels", "settings", "validation", "threshold"),
    *("n_subjects", "simulated", "selected", "warnings"),
)


@source_options
def inspect_command(
    sources: Annotated[list[str], Argument(metavar="SOURCE...", help=_INSPECT_HELP)],
    options: "SourceOptions",
    photodiode: Annotated[
        str | None,
        Option(metavar="CHANNEL", help="Measure the stimuli's delay on this light or sound input."),
    ] = None,
    table: RowTable = None,
    resume: Resume = False,
    overwrite: Overwrite = False,
    jobs: Jobs = -1,
    dask: Dask = None,
    trust: Trust = None,
    json: Json = False,
) -> None:
    """Show the channels, markers and quality of a source or an archive, or what a model holds."""
    source, saves = one_or_several(sources), bool(table or resume)
    if isinstance(source, str) and not saves and is_model(source):
        show_model(source, json, trust or ())
        return
    from neuroverdict.api.inspection import inspect
    from neuroverdict.archive.listing import is_archive

    asked: dict[str, Any] = {"options": options, "photodiode": photodiode}
    if saves or is_archive(source):
        asked |= {"table": table, "resume": resume, "overwrite": overwrite}
        with batch_progress(table) as progress:
            rows = inspect(source, jobs=jobs, dask=dask, progress=progress, **asked)
        _show_archive(rows, table, json)
        return
    found = inspect(source, **asked)
    if json:
        say_json(found)
    else:
        _show_source(found)
    warn(*found.warnings)


def _show_archive(frame: "pd.DataFrame", table: Path | None, as_json: bool) -> None:
    warnings, n_failed = frame.attrs["warnings"], int(frame["error"].count())
    if as_json:
        say_json({"recordings": frame.to_dict("records"), "warnings": warnings})
    elif not table or len(frame) <= MOST_SHOWN:
        say_table(_ARCHIVE_HEADER, map(_archive_row, frame.itertuples()))
    warn(*warnings)
    end_batch(table, len(frame), n_failed)


def _archive_row(row: Any) -> tuple[str, ...]:
    if isinstance(row.error, str):
        return row.path, "failed"
    clean = f"{row.clean_share:.0%}" if row.clean_share >= 0 else "-"
    bad = row.bad_channels.count("(") if isinstance(row.bad_channels, str) else 0
    numbers = row.sfreq, row.channels, bad, row.gaps, row.markers
    return row.path, f"{row.seconds:.1f}", *(f"{number:.7g}" for number in numbers), clean


def _show_source(found: "Inspection") -> None:
    lost = f" ({found.lost_samples} samples lost)" if found.lost_samples else ""
    facts = [
        f"{len(found.channels)} channels at {found.sfreq:g} Hz",
        f"{found.n_samples / found.sfreq:.1f} s {'sampled' if found.sampled else 'long'}",
        f"gaps: {found.gaps}{lost}",
    ]
    if found.clean_share is not None:
        facts.append(f"clean seconds: {found.clean_share:.0%}")
    if found.mains:
        facts.append(f"mains hum: {found.mains:g} Hz")
    stated = {"device": found.device, "reference": found.reference, "filters": found.filters}
    facts += [f"{name}: {value}" for name, value in stated.items() if value]
    simulated = " (simulated)" if found.simulated else ""
    say(f"{found.name}{simulated}: {', '.join(facts)}")
    say_table(
        ("Channel", "Label", "Kind", "RMS", "Quality", "Good"), map(_channel_row, found.channels)
    )
    if bad := [channel.name for channel in found.channels if channel.bad]:
        say(f"Channels marked as bad: {printable(', '.join(bad))}.")
    if found.bad_seconds:
        say(f"Spans marked as bad cover {found.bad_seconds:.1f} s.")
    commonest = sorted(found.markers.items(), key=lambda pair: -pair[1])
    if not commonest:
        say("No markers.")
    else:
        say_table(("Marker", "Count"), commonest[:_SHOWN_MARKERS])
    if len(commonest) > _SHOWN_MARKERS:
        say(f"And {len(commonest) - _SHOWN_MARKERS} rarer markers, which --json lists.")
    if found.photodiode:
        say(printable(found.photodiode.describe()))
    if found.verdicts:
        _show_verdicts(found)


def _show_verdicts(found: "Inspection") -> None:
    from neuroverdict.inference.messages import read_verdict

    for fields in found.verdicts:
        verdict = read_verdict(fields, found.name)
        unfinished = "" if verdict.final else " of an unfinished run"
        say(f"Stored verdict at {verdict.stream_time:.1f} s{unfinished}  {verdict.describe()}")
    say(RESEARCH_ONLY)


def _channel_row(channel: "ChannelReport") -> tuple[str, ...]:
    names = channel.name, channel.original, channel.kind
    if channel.kind == "stim":
        return *names, "", "", ""
    unit, factor = display_unit(channel.unit, "")
    rms = "-" if math.isnan(channel.rms) else f"{channel.rms * factor:.4g} {unit}"
    return *names, rms, channel.quality, f"{channel.good:.0%}"


@source_options
def export_command(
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
    from neuroverdict.recording.export_fif import export_fif

    if all(name is None for name in (subject, task, session, run)):
        check_target(out, overwrite)
    elif not (subject and task):
        raise InputError("A BIDS export needs both --subject and --task.")
    with closing(open_source(file, options)) as source:
        warn(*source.info.warnings)
        if subject and task:
            from neuroverdict.recording.export_bids import bids_path, export_bids, main_file

            target = bids_path(source.info, out, subject, task, session, run)
            markers, gaps = export_bids(source, target, overwrite=overwrite, warn=warn)
            out = main_file(target)
        else:
            markers, gaps = export_fif(source, out, overwrite=overwrite, warn=warn)
    say(f"{out}: {len(source.info.channels)} channels, {markers} markers, {gaps} gaps.")


@source_options
def report_command(
    recording: Annotated[str, Argument(metavar="RECORDING", help="Any recording that can be run.")],
    out: Annotated[Path, Option(metavar="FILE.html", help="The page to write.")],
    options: "SourceOptions",
    model: Annotated[
        str | None, Option(metavar="FILE", help="Also compute this model's verdict.")
    ] = None,
    choose: Choose = None,
    detect: Annotated[
        str | None, Option(metavar="TARGET:STANDARD", help="Also test for an evoked difference.")
    ] = None,
    epochs: Annotated[
        str | None, Option(metavar="A,B,...", help="Average these markers only, and not all.")
    ] = None,
    measure: Measure = None,
    trust: Trust = None,
    pairs: Set = None,
    covariate: Covariate = None,
    overwrite: Overwrite = False,
    same_setup: SameSetup = False,
) -> None:
    """Write a printable page on one recording: its verdicts, quality, spectra and averages."""
    from neuroverdict.api.recordings import report_recording
    from neuroverdict.models.model import load_model

    verdict = report_recording(
        recording,
        out,
        model=load_model(model, trusted=trust) if model and trust else model,
        choose=choose,
        detect=detect,
        epochs=epochs or (),
        measure=measure,
        settings=parse_pairs("--set", pairs),
        covariates=parse_pairs("--covariate", covariate),
        options=replace(options, same_setup=same_setup),
        overwrite=overwrite,
    )
    say(printable(f"Wrote {out}."))
    if verdict:
        say(printable(". ".join(filter(None, (verdict.describe(), verdict.reason)))))


def is_model(source: str) -> bool:
    """Whether a name is that of a model. `train --out` takes any name, so contents count too."""
    if source == "alpha-t4" or source.lower().endswith(".nvm"):
        return True
    try:
        with zipfile.ZipFile(source) as archive:
            return "manifest.json" in archive.namelist()
    except (OSError, ValueError, NotImplementedError, zipfile.BadZipFile):
        return False


def show_model(source: str, as_json: bool, trusted: Iterable[str]) -> None:
    """Print what a model holds. The JSON keys are the attributes of `Model`."""
    from neuroverdict.base.settings import shown
    from neuroverdict.models.model import CohortModel, load_model

    model = load_model(source, trusted=trusted)
    if as_json:
        say_json({key: getattr(model, key) for key in _KEYS})
    else:
        facts = model.facts()
        if isinstance(model, CohortModel):
            facts += [("Set-up", str(setup)) for setup in model.ensemble.setups]
        say_table(("Model", ""), facts)
        say_table(("Setting", "Value"), [(k, shown(v)) for k, v in model.settings.items()])
        say(RESEARCH_ONLY)
    warn(*model.warnings)
