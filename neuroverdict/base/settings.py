"""Turns what a user gave into typed settings, or says what a setting takes instead."""

import functools
import reprlib
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, get_type_hints

import msgspec
from msgspec import inspect

from neuroverdict.base.errors import InputError

Readings = Callable[[object], Iterable[object]]
"""Gives what a value may stand for, the most specific first."""
_NOUNS = {
    inspect.NoneType: "none",
    inspect.BoolType: "true or false",
    inspect.StrType: "text",
    inspect.CustomType: "a path",
}


def convert_fields(
    kind: Any,
    given: Mapping[str, object],
    owner: str,
    readings: Readings | None = None,
    noun: str = "setting",
) -> dict[str, Any]:
    """The values for some fields of a struct or dataclass, checked against their annotations."""
    if not isinstance(given, Mapping):
        raise InputError(f"{owner} takes names with their values, not {reprlib.repr(given)}.")
    fields, types = _fields(kind)
    values = {}
    for spelled, value in given.items():
        key = setting_key(spelled)
        if key not in fields:
            raise InputError(
                f"{owner} has no {noun} '{spelled}'. Its {noun}s are {', '.join(sorted(fields))}."
            )
        for reading in (readings or _as_given)(value):
            with suppress(msgspec.ValidationError):
                values[key] = msgspec.convert(reading, types[key], dec_hook=lambda _, x: Path(x))
                break
        else:
            raise InputError(f"The {noun} {_refusal(fields[key], value)}")
    for key, field in fields.items():
        if field.required and key not in values:
            raise InputError(f"{owner} lacks `{key}`, which is required. Add it.")
    return values


def setting_key(spelled: str) -> str:
    """The field that a name stands for, whatever its letter case and hyphens."""
    return str(spelled).strip().lower().replace("-", "_")


def shown(value: object) -> str:
    """A value as `--set` takes it."""
    if isinstance(value, tuple | list):
        return ",".join(map(shown, value)) or "none"
    if isinstance(value, Mapping):
        return ",".join(f"{name}:{'-'.join(map(shown, edges))}" for name, edges in value.items())
    if isinstance(value, float):
        return f"{value:g}"
    return "none" if value is None else str(value)


@functools.cache
def _fields(kind: Any) -> tuple[dict[str, inspect.Field], dict[str, Any]]:
    """Each field's description, and its annotation."""
    described = inspect.type_info(kind)
    assert isinstance(described, inspect.StructType | inspect.DataclassType)
    fields = {field.name: field for field in described.fields}
    return fields, get_type_hints(kind, include_extras=True)


def _as_given(value: object) -> Iterable[object]:
    """NumPy's numbers, and arrays, series and other collections, stand for Python's own."""
    yield value
    if hasattr(value, "tolist"):
        yield value.tolist()
    elif isinstance(value, Iterable) and not isinstance(value, str | Mapping):
        yield list(value)


def _refusal(field: inspect.Field, value: object) -> str:
    text = f"`{field.name}` cannot be {reprlib.repr(value)}. It takes {_described(field.type)}"
    if field.default in (msgspec.NODEFAULT, None, (), ""):
        return f"{text}."
    return f"{text}; the default is {shown(field.default)}."


def _described(kind: inspect.Type) -> str:
    match kind:
        case inspect.Metadata(extra_json_schema={"description": hint}):
            return f"{_described(kind.type)} ({hint})"
        case inspect.UnionType():
            return ", or ".join(map(_described, kind.types))
        case inspect.LiteralType():
            return "|".join(map(str, kind.values))
        case inspect.TupleType():
            return f"LOW,HIGH, each {_described(kind.item_types[0])}"
        case inspect.VarTupleType() | inspect.ListType():
            return f"a list with commas, each item {_described(kind.item_type)}"
        case inspect.DictType():
            return f"names with their values, each {_described(kind.value_type)}"
        case inspect.IntType() | inspect.FloatType():
            bounds = {"above": kind.gt, "from": kind.ge, "below": kind.lt, "up to": kind.le}
            limits = [f"{word} {value:.10g}" for word, value in bounds.items() if value is not None]
            noun = "a whole number" if isinstance(kind, inspect.IntType) else "a number"
            return " ".join([noun, *limits])
    return _NOUNS.get(type(kind), "of any kind")
