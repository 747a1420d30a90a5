"""Refusing source options that are out of range, or that the source would ignore."""

import math
from collections.abc import Sequence

from neuroverdict.acquisition.channels.marks import rows_named
from neuroverdict.acquisition.channels.profiles import get_profile
from neuroverdict.acquisition.channels.units import require_unit
from neuroverdict.acquisition.channels.vendors import BOX
from neuroverdict.acquisition.markers.events import align_markers
from neuroverdict.acquisition.source import Options, SourceOptions
from neuroverdict.base.errors import InputError, listed
from neuroverdict.base.settings import convert_fields
from neuroverdict.base.stream import BRAIN_KINDS, StreamInfo

RECORDINGS = ("file", "xdf", "raw", "array")
"""The kinds of source whose events can be read more than once."""


def source_options(given: Options) -> SourceOptions:
    """The options that a caller gave, as a dict or not. Values that no source could use fail."""
    values = vars(given) if isinstance(given, SourceOptions) else given or {}
    match values:
        case {"params": {**params}}:
            values = {**values, "params": {str(key): str(value) for key, value in params.items()}}
    options = SourceOptions(**convert_fields(SourceOptions, values, "A source", noun="option"))
    if options.device is not None:
        get_profile(options.device)
    if options.unit is not None:
        require_unit(options.unit)
    return options


def check_use(options: SourceOptions, kinds: Sequence[str], live: bool) -> None:
    """Refuse, before anything is opened, options that these kinds of source have no use for."""
    if live and len(kinds) > 1:
        raise InputError("A live source cannot play in turn with others. Give it alone.")
    if options.events is not None and len(kinds) > 1:
        raise InputError(
            "The option `events` holds the events of one recording, but several are given. Put "
            "each one's table beside it, as NAME_events.tsv."
        )
    if align_markers(options.params) is not None and not set(kinds).issubset(RECORDINGS):
        raise InputError(
            "The parameter `align` fits a log to a whole recording, but this source is "
            f"{'live' if live else 'a stream'}. Record it first, and then give the recording."
        )
    if live and (options.chunk is not None or options.speed not in (None, 1)):
        name = "speed" if options.chunk is None else "chunk"
        raise InputError(
            f"The option `{name}` is for replays, and this source is live. Leave it out."
        )
    if options.markers is not None and {"file", "raw", "array", "sim"}.intersection(kinds):
        raise InputError(
            "The option `markers` needs a live source. To add markers to a recording, give a table "
            "with the option `events`."
        )
    if options.unit is not None and "sim" in kinds:
        raise InputError("A simulated source has no stored values. Leave out the option `unit`.")
    if "source" in kinds:
        for field in ("channels", "unit", "markers", "params"):
            if getattr(options, field) and not (field == "params" and options.events):
                raise InputError(
                    f"The option `{field}` cannot change a source that is already open."
                )


def check_fit(options: SourceOptions, info: StreamInfo, decoded: bool) -> list[str]:
    """Refuse options that contradict an opened source, and return warnings for idle ones."""
    if options.sfreq is not None and not math.isclose(options.sfreq, info.sfreq, rel_tol=1e-4):
        raise InputError(
            f"{info.name} states its rate as {info.sfreq:g} Hz, but the option `sfreq` is "
            f"{options.sfreq:g}. Leave it out: it is for sources that state none."
        )
    warnings = []
    if options.device is not None and get_profile(options.device).name != info.device:
        warnings.append(f"--device {options.device} has no effect on {info.name}.")
    for field in ("trigger_mask", "trigger_idle"):
        if getattr(options, field) is None:
            continue
        if not any(channel.kind == "stim" for channel in info.channels):
            raise InputError(f"{info.name} has no trigger channel. Leave out the option `{field}`.")
        if decoded:
            warnings.append(
                f"The triggers of {info.name} are already decoded, so `{field}` has no effect."
            )
    return warnings


def photodiode_row(info: StreamInfo, channel: str) -> int:
    """The row of the channel that picks up the stimuli."""
    rows = rows_named(channel, info.names, [each.original for each in info.channels])
    if len(rows) != 1:
        auxiliary_first = [
            c.name for c in sorted(info.channels, key=lambda c: c.kind in BRAIN_KINDS)
        ]
        raise InputError(
            f"The option `photodiode` names '{channel}', but {info.name} has "
            f"{'several such channels' if rows else 'no such channel'}. "
            f"Name one of {listed(auxiliary_first, 24)}."
        )
    return rows[0]


def unused_params(options: SourceOptions, usable: str | None = None) -> list[str]:
    """The keys of `--param` that neither a source itself nor the naming of its channels takes."""
    return [key for key in options.params if key not in (usable, BOX)]
