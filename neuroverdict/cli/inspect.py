"""`neuroverdict inspect`."""

import math
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument

from neuroverdict.base.display_units import display_unit
from neuroverdict.base.output import RESEARCH_ONLY, printable
from neuroverdict.cli.console import say, say_json, say_table, warn
from neuroverdict.cli.inspect_model import is_model, show_model
from neuroverdict.cli.options import SOURCE_HELP, Json, Trust, source_options

if TYPE_CHECKING:
    from neuroverdict.acquisition.inspection import ChannelReport, Inspection
    from neuroverdict.acquisition.source import SourceOptions

_SHOWN_MARKERS = 40


@source_options
def command(
    source: Annotated[str, Argument(metavar="SOURCE", help=f"{SOURCE_HELP} Or a model.")],
    options: "SourceOptions",
    trust: Trust = None,
    json: Json = False,
) -> None:
    """Show a source's channels, rate, markers, gaps and signal quality, or what a model holds."""
    if is_model(source):
        show_model(source, json, trust or ())
        return
    from neuroverdict.acquisition.inspection import inspect_source

    found = inspect_source(source, options)
    (say_json if json else _show)(found)
    for text in found.warnings:
        warn(text)


def _show(found: "Inspection") -> None:
    facts = [
        f"{len(found.channels)} channels at {found.sfreq:g} Hz",
        f"{found.n_samples / found.sfreq:.1f} s {'sampled' if found.sampled else 'long'}",
        f"gaps: {found.gaps}" + f" ({found.lost_samples} samples lost)" * bool(found.lost_samples),
        *([f"device: {found.device}"] if found.device else []),
        *([f"reference: {found.reference}"] if found.reference else []),
        *([f"filters: {found.filters}"] if found.filters else []),
    ]
    say(f"{found.name}{' (simulated)' * found.simulated}: {', '.join(facts)}")
    say_table(("Channel", "Label", "Kind", "RMS", "Quality", "Good"), map(_row, found.channels))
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
    if found.verdicts:
        header = "Stored verdict of", "At", "Label", "Probability", "E-value", "State"
        say_table(header, map(_verdict_row, found.verdicts))
        say(RESEARCH_ONLY)


def _verdict_row(verdict: dict[str, Any]) -> tuple[str, ...]:
    probability, e_value = verdict.get("probability"), verdict.get("e_value")
    state = ["decided" if verdict.get("decided") else "undecided"]
    state += ["run unfinished"] * (not verdict.get("final"))
    state += ["simulated"] * bool(verdict.get("simulated"))
    return (
        str(verdict.get("method")),
        f"{verdict.get('stream_time', 0):.1f} s",
        verdict.get("label") or "-",
        "-" if probability is None else f"{probability:.3f} for {verdict.get('positive')}",
        "-" if e_value is None else f"{e_value:.3g}",
        ", ".join(state),
    )


def _row(channel: "ChannelReport") -> tuple[str, ...]:
    names = channel.name, channel.original, channel.kind
    if channel.kind == "stim":
        return *names, "", "", ""
    unit, factor = display_unit(channel.unit, "")
    rms = "-" if math.isnan(channel.rms) else f"{channel.rms * factor:.4g} {unit}"
    return *names, rms, channel.quality, f"{channel.good:.0%}"
