"""Groups of options that several commands share."""

import functools
import inspect
import math
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from neuroverdict.base.errors import InputError

if TYPE_CHECKING:
    from neuroverdict.acquisition.source import SourceOptions

Command = Callable[..., Any]
Json = Annotated[bool, Option("--json", help="Write JSON, and only JSON, to standard output.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace a file that exists.")]
Speed = Annotated[str, Option(metavar="X|max", help="The pace of a replay; 1 is real time.")]
Local = Annotated[bool, Option("--local", help="Confine LSL discovery to this machine.")]
Keys = Annotated[
    Path | None, Option(metavar="DIR", help="CURVE keys, as made by `neuroverdict keys`.")
]
Set = Annotated[
    list[str] | None, Option("--set", metavar="KEY=VALUE", help="A setting. May be repeated.")
]
Config = Annotated[Path | None, Option(metavar="FILE.toml", help="Settings; --set overrides them.")]
Publish = Annotated[str, Option(metavar="ENDPOINT|off", help="Where to publish on ZeroMQ.")]
Monitor = Annotated[bool, Option("--monitor", help="Also serve the monitor page, on loopback.")]
Trust = Annotated[
    list[str] | None,
    Option(metavar="NAME", help="Code that the model's own estimator may load. May be repeated."),
]
Choose = Annotated[
    str | None,
    Option(metavar="A,B,...", help="With a decoder: which of these stimuli is attended to?"),
]
Measure = Annotated[
    list[str] | None,
    Option(
        metavar="CH:FROM,TO",
        help="Give each average's mean amplitude and latency here, as in Pz:0.3,0.5. Pz+Cz "
        "averages channels. May be repeated.",
    ),
]
Covariate = Annotated[
    list[str] | None, Option(metavar="NAME=VALUE", help="Such as age=31, if the model uses it.")
]
SameSetup = Annotated[
    bool,
    Option(
        "--same-setup",
        help="Vouch that this is the set-up that the model was trained on, although its "
        "description differs.",
    ),
]
SOURCE_HELP = "A path, lsl:NAME, brainflow:BOARD, actiview:HOST:PORT or sim:DEVICE."


def option_group(
    name: str, build: Callable[..., object], without: Iterable[str] = ()
) -> Callable[[Command], Command]:
    """Give a command the options of `build`, and pass it what `build` returns as `name`."""
    shared = {k: p for k, p in inspect.signature(build).parameters.items() if k not in without}

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def wrapper(**values: Any) -> Any:
            built = build(**{key: values.pop(key) for key in shared})
            return command(**values, **{name: built})

        own = [p for p in inspect.signature(command).parameters.values() if p.name != name]
        merged = [p.replace(kind=p.KEYWORD_ONLY) for p in (*own, *shared.values())]
        wrapper.__signature__ = inspect.Signature(merged)  # type: ignore[attr-defined]
        wrapper.__annotations__ = {p.name: p.annotation for p in merged}
        return wrapper

    return decorate


def parse_pairs(option: str, pairs: Iterable[str] | None) -> dict[str, str]:
    """Read the `KEY=VALUE` texts of an option."""
    parsed: dict[str, str] = {}
    for pair in pairs or ():
        key, equals, value = pair.partition("=")
        if not equals or not key.strip():
            raise InputError(f"{option} takes KEY=VALUE, not '{pair}'.")
        key, value = key.strip(), value.strip()
        if parsed.setdefault(key, value) != value:
            raise InputError(
                f"{option} gives {key} as '{parsed[key]}' and as '{value}'. Give it once."
            )
    return parsed


def gather_settings(config: Path | None, pairs: Iterable[str] | None) -> dict[str, object]:
    """The settings of `--config`, overridden by those of `--set`."""
    from neuroverdict.models.settings import read_config

    return {**(read_config(config) if config else {}), **parse_pairs("--set", pairs)}


def parse_speed(text: str) -> float | None:
    """Read `--speed`. None stands for as fast as possible."""
    if text.lower() == "max":
        return None
    try:
        speed = float(text)
    except ValueError:
        speed = math.nan
    if not 0 < speed < math.inf:
        raise InputError(f"--speed takes a number above 0, or max, not '{text}'.")
    return speed


def _parse_code(option: str, text: str | None) -> int | None:
    try:
        return None if text is None else int(text, 0)
    except ValueError:
        raise InputError(f"{option} takes an integer such as 255 or 0xFF, not '{text}'.") from None


def _split(lists: list[str] | None) -> tuple[str, ...]:
    return tuple(filter(None, map(str.strip, ",".join(lists or ()).split(","))))


def _source_options(
    device: Annotated[
        str | None, Option(metavar="PROFILE", help="qsi, activetwo, comet or magnes.")
    ] = None,
    sfreq: Annotated[
        float | None, Option(metavar="HZ", help="The rate, where the source has none.")
    ] = None,
    channels: Annotated[
        str | None, Option(metavar="A,B,...", help="Names for the source's channels, in order.")
    ] = None,
    unit: Annotated[
        str | None,
        Option(help="The unit of the stored values (uV, mV, V, fT); overrides a header."),
    ] = None,
    markers: Annotated[str | None, Option(metavar="lsl:NAME", help="A marker stream.")] = None,
    events: Annotated[Path | None, Option(metavar="TABLE", help="A table of markers.")] = None,
    marker_offset: Annotated[
        float, Option(metavar="SECONDS", help="The delay from a marker to its stimulus.")
    ] = 0.0,
    trigger_mask: Annotated[
        str | None, Option(metavar="BITS", help="The trigger bits that count, such as 0xFF.")
    ] = None,
    trigger_idle: Annotated[
        str | None, Option(metavar="CODE", help="The trigger code at rest; found by default.")
    ] = None,
    param: Annotated[
        list[str] | None,
        Option(
            metavar="KEY=VALUE",
            help="A parameter of the source, such as serial_port=COM3 or onset=COLUMN.",
        ),
    ] = None,
    local: Local = False,
    timeout: Annotated[
        float, Option(metavar="SECONDS", help="How long a live source may take to come or return.")
    ] = 30.0,
    duration: Annotated[
        float | None, Option(metavar="SECONDS", help="End after this much signal.")
    ] = None,
    chunk: Annotated[
        int | None, Option(metavar="SAMPLES", help="The chunk size of a replay.")
    ] = None,
    bad: Annotated[
        list[str] | None, Option(metavar="A,B,...", help="Channels that are bad throughout.")
    ] = None,
    types: Annotated[
        list[str] | None,
        Option(metavar="A=eog,...", help="Overrule a channel's kind: eeg, eog, ecg, stim, misc..."),
    ] = None,
) -> "SourceOptions":
    from neuroverdict.acquisition.source import SourceOptions

    pairs = parse_pairs("--types", _split(types))
    kinds: dict[str, Any] = {name: kind.lower() for name, kind in pairs.items()}
    return SourceOptions(
        device=device,
        sfreq=sfreq,
        channels=tuple(name.strip() for name in channels.split(",")) if channels else None,
        unit=unit,
        markers=markers,
        events=events,
        marker_offset=marker_offset,
        trigger_mask=_parse_code("--trigger-mask", trigger_mask),
        trigger_idle=_parse_code("--trigger-idle", trigger_idle),
        params=parse_pairs("--param", param),
        local=local,
        timeout=timeout,
        duration=duration,
        chunk=chunk,
        bad=_split(bad),
        types=kinds,
    )


source_options = option_group("options", _source_options)
_STREAM_ONLY = ("markers", "local", "timeout", "chunk")
recording_options = option_group("options", _source_options, without=_STREAM_ONLY)
file_options = option_group("options", _source_options, without=(*_STREAM_ONLY, "events"))
