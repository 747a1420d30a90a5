"""Typed settings, and how text from `--set` or a TOML file becomes them."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, TypeVar

import msgspec
from msgspec import Meta, Struct

from neuroverdict.acquisition.tables.config import read_toml
from neuroverdict.base.errors import InputError
from neuroverdict.base.settings import convert_fields, setting_key, shown

Positive = Annotated[float, Meta(ge=1e-4, le=1e9)]
Count = Annotated[int, Meta(ge=1, le=10_000)]
Overlap = Annotated[float, Meta(ge=0, le=0.95)]
Seconds = Annotated[float, Meta(gt=0, le=600)]
Time = Annotated[float, Meta(ge=-30, le=30)]
Names = Annotated[tuple[str, ...], Meta(min_length=1)]
Counts = Annotated[tuple[Count, ...], Meta(min_length=1)]
Positives = Annotated[tuple[Positive, ...], Meta(min_length=1)]
Band = tuple[Positive, Positive]
Bands = Annotated[
    dict[Annotated[str, Meta(min_length=1)], Band],
    Meta(
        min_length=1, max_length=256, description="as in theta:4-8,smr:12-15, with each name once"
    ),
]
Span = tuple[Time, Time]
Baseline = Literal["auto", "off"] | Span
Reject = Literal["off", "auto"] | Positive
Channels = Literal["all"] | Names
ErrorTarget = Annotated[float, Meta(gt=0, lt=0.5)]
_LEAST_RANGE = 0.05
_NAMED_RANGE = re.compile(r"(.+?)\s*:\s*(\S+?)\s*[-–]\s*(\S+)")
S = TypeVar("S", bound=Struct)


class SignalSettings(Struct, kw_only=True, frozen=True, forbid_unknown_fields=True):
    """What every consumer of signal can be told. Subclasses change the defaults."""

    channels: Channels = "all"
    reference: Literal["auto", "recorded", "average", "ears"] | Names = "auto"
    band: Band = (1.0, 45.0)
    notch: Positive | None = None
    reject: Reject = "auto"
    secondary: ClassVar[tuple[str, ...]] = ()
    """Settings that this part takes by their plain names only if no other part has them."""

    @classmethod
    def implied(cls, given: Mapping[str, Any]) -> dict[str, Any]:
        """Defaults that follow from the settings that were given."""
        return {}

    def __post_init__(self) -> None:
        for field in msgspec.structs.fields(self):
            value = getattr(self, field.name)
            if field.type in (Band, Span) and value[1] - value[0] < _LEAST_RANGE - 1e-9:
                raise InputError(
                    f"{field.name} must go from low to high, by at least {_LEAST_RANGE:g}, "
                    f"which {shown(value)} does not."
                )


class MethodSettings(SignalSettings, kw_only=True, frozen=True):
    """What every method can be told. A method's own settings subclass this."""

    error_target: ErrorTarget = 0.1
    """The share of decided verdicts that may be wrong."""
    min_evidence: Literal["auto"] | Positive = "auto"
    """The seconds of signal, or the number of epochs, before which no verdict is decided."""


def read_config(path: Path) -> dict[str, object]:
    """The settings in a TOML file. The keys of a table other than `bands` become `table.key`."""
    flat: dict[str, object] = {}
    for key, value in read_toml(path).items():
        inner = value if isinstance(value, dict) and key != "bands" else {"": value}
        flat |= {f"{key}.{name}".removesuffix("."): item for name, item in inner.items()}
    return flat


def parse_settings(kind: type[S], given: Mapping[str, object], owner: str) -> S:
    """Settings of `kind`, from values that are either typed or as typed on a command line."""
    values = convert_fields(kind, given, owner, _readings)
    implied = kind.implied(values) if issubclass(kind, SignalSettings) else {}
    return kind(**(implied | values))


def share_settings(
    kinds: Mapping[str, type[Struct]], given: Mapping[str, object], owner: str
) -> dict[str, Any]:
    """Settings for several parts. `key` goes to each part that has it, and `part.key` to one."""
    given = {setting_key(key): value for key, value in given.items()}
    plain = Counter(key for kind in kinds.values() for key in kind.__struct_fields__)
    unknown, shared = set(given) - set(plain), {}
    for name, kind in kinds.items():
        prefix = f"{setting_key(name)}."
        secondary = kind.secondary if issubclass(kind, SignalSettings) else ()
        taken = set(kind.__struct_fields__) - {key for key in secondary if plain[key] > 1}
        own = {key: value for key, value in given.items() if key in taken}
        own |= {k.removeprefix(prefix): v for k, v in given.items() if k.startswith(prefix)}
        shared[name] = parse_settings(kind, own, name)
        unknown = {key for key in unknown if not key.startswith(prefix)}
    if unknown:
        raise InputError(
            f"{owner} has no setting '{min(unknown)}'. Its settings are {', '.join(sorted(plain))}."
        )
    return shared


def _readings(value: object) -> Iterator[object]:
    """What a value may stand for, the most specific first."""
    if isinstance(value, Mapping):
        yield {name: list(_readings(each))[-1] for name, each in value.items()}
        return
    if isinstance(value, Iterable) and not isinstance(value, str):
        items = [str(item).strip() for item in value]
    else:
        text = str(value).strip()
        if text.lower() in ("off", "false"):
            yield from (None, (), "off")
        elif text.lower() in ("none", ""):
            yield from (None, ())
        yield from (_number(text), text, text.lower())
        items = [item.strip() for item in text.split(",") if item.strip()]
        ranges = [found for item in items if (found := _NAMED_RANGE.fullmatch(item))]
        if ranges and len({found[1] for found in ranges}) == len(items):
            yield {found[1]: (_number(found[2]), _number(found[3])) for found in ranges}
    yield from (items, [_number(item) for item in items])


def _number(text: str) -> object:
    try:
        number = float(text)
    except ValueError:
        return text
    return text if not math.isfinite(number) else int(number) if number.is_integer() else number
