"""Refusing source options that are out of range, or that the source would ignore."""

import math
from collections.abc import Sequence
from numbers import Integral
from typing import get_args

from neuroverdict.acquisition.channels.boxes import BOX
from neuroverdict.acquisition.channels.profiles import get_profile
from neuroverdict.acquisition.channels.units import require_unit
from neuroverdict.acquisition.source import SourceOptions
from neuroverdict.base.errors import InputError
from neuroverdict.base.limits import MAX_SFREQ
from neuroverdict.base.stream import Kind, StreamInfo

_LONGEST_OFFSET = 60.0


def _flag(field: str) -> str:
    return "--" + field.replace("_", "-").replace("params", "param")


def check_values(options: SourceOptions) -> None:
    """Refuse values that no source could use."""
    for field, most in {"sfreq": MAX_SFREQ, "duration": 1e9, "speed": 1e9}.items():
        if (value := getattr(options, field)) is not None and not 0 < value <= most:
            raise InputError(f"--{field} takes a number above 0 and up to {most:g}, not {value}.")
    for field, least in {"chunk": 1, "trigger_mask": 0, "trigger_idle": 0}.items():
        value = getattr(options, field)
        if value is not None and not (isinstance(value, Integral) and least <= int(value) < 2**32):
            raise InputError(
                f"{_flag(field)} takes a whole number from {least} to {2**32 - 1}, not {value}."
            )
    if not options.timeout >= 0:
        raise InputError(f"--timeout takes 0 or more seconds, not {options.timeout}.")
    if not abs(options.marker_offset) <= _LONGEST_OFFSET:
        raise InputError(
            f"--marker-offset takes up to ±{_LONGEST_OFFSET:g} seconds, not "
            f"{options.marker_offset:g}. A delay of 80 ms is 0.08."
        )
    for field in ("channels", "bad"):
        if isinstance(names := getattr(options, field) or (), str):
            raise InputError(f"{field} takes a tuple of names, not the text '{names}'.")
        if odd := [name for name in names if not isinstance(name, str)]:
            raise InputError(f"{field} takes names as text, not {odd[0]!r}.")
    for name, kind in options.types.items():
        if kind not in get_args(Kind) or not isinstance(name, str):
            raise InputError(
                f"--types gives {name} the kind '{kind}'. Choose from {', '.join(get_args(Kind))}."
            )
    if options.device is not None:
        get_profile(options.device)
    if options.unit is not None:
        require_unit(options.unit)


def check_use(options: SourceOptions, kinds: Sequence[str], live: bool) -> None:
    """Refuse, before anything is opened, options that these kinds of source have no use for."""
    if live and len(kinds) > 1:
        raise InputError("A live source cannot play in turn with others. Give it alone.")
    if options.events is not None and len(kinds) > 1:
        raise InputError(
            "--events holds the events of one recording, but several are given. "
            "Put each one's table beside it, as NAME_events.tsv."
        )
    if live and (options.chunk is not None or options.speed not in (None, 1)):
        flag = "--speed" if options.chunk is None else "--chunk"
        raise InputError(f"{flag} is for replays; a live source sets its own pace. Leave it out.")
    if options.markers is not None and {"file", "raw", "array", "sim"}.intersection(kinds):
        raise InputError(
            f"--markers {options.markers} needs a live source. "
            "To add markers to a recording, give a table with --events."
        )
    if options.unit is not None and "sim" in kinds:
        raise InputError("A simulated source has no stored values. Leave out --unit.")
    if "source" in kinds:
        for field in ("channels", "unit", "markers", "params"):
            if getattr(options, field) and not (field == "params" and options.events):
                raise InputError(f"{_flag(field)} cannot change a source that is already open.")


def check_fit(options: SourceOptions, info: StreamInfo, decoded: bool) -> list[str]:
    """Refuse options that contradict an opened source, and return warnings for idle ones."""
    if options.sfreq is not None and not math.isclose(options.sfreq, info.sfreq, rel_tol=1e-4):
        raise InputError(
            f"{info.name} states its rate as {info.sfreq:g} Hz, but --sfreq is "
            f"{options.sfreq:g}. Leave it out: it is for sources that state none."
        )
    warnings = []
    if options.device is not None and get_profile(options.device).name != info.device:
        warnings.append(f"--device {options.device} has no effect on {info.name}.")
    for field in ("trigger_mask", "trigger_idle"):
        if getattr(options, field) is None:
            continue
        if not any(channel.kind == "stim" for channel in info.channels):
            raise InputError(f"{info.name} has no trigger channel. Leave out {_flag(field)}.")
        if decoded:
            warnings.append(
                f"{_flag(field)} has no effect, as the triggers of {info.name} are already decoded."
            )
    return warnings


def unused_params(options: SourceOptions, usable: str | None = None) -> list[str]:
    """The keys of `--param` that neither a source itself nor the naming of its channels takes."""
    return [key for key in options.params if key not in (usable, BOX)]
