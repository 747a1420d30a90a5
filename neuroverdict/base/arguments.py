"""Checking the arguments of public functions against their annotations."""

import dataclasses
import functools
import inspect
import os
import reprlib
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from numbers import Integral, Real
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Literal, ParamSpec, TypeVar, Union, get_args, get_origin

import numpy as np

from neuroverdict.base.errors import InputError, SourceLostError
from neuroverdict.base.inputs import protecting_inputs
from neuroverdict.base.keywords import with_keywords

P = ParamSpec("P")
R = TypeVar("R")

# What may stand for each annotated type, as Python's own functions allow, and its name for people.
_ACCEPTED: dict[object, tuple[Any, str]] = {
    NoneType: (NoneType, "None"),
    bool: ((Integral, np.bool_, NoneType), "True or False"),
    int: (Integral, "a whole number"),
    float: (Real, "a number"),
    str: (str, "text"),
    Path: ((str, os.PathLike), "a path"),
    os.PathLike: (os.PathLike, "a path"),
    Mapping: (Mapping, "a dict"),
    Callable: (Callable, "a function"),
    **dict.fromkeys((Iterable, Sequence, tuple, list), (Iterable, "a list")),
}


class UnknownKeywordError(InputError, TypeError):
    """A source option was given as a keyword of its own. Python calls that a `TypeError`."""


def checked(function: Callable[P, R]) -> Callable[P, R]:
    """Make a public function raise `InputError` for an argument of the wrong type.

    Only the outer type is checked, so a list's items are the function's own concern. A parameter
    that is annotated with `Any`, or in quotes, takes anything. A dict that is given for `options`
    becomes the dataclass in its annotation, and that class's fields are checked in the same way.
    An array or a Series that is given for a list becomes one.

    If the caller is outside this package, errors name keywords in place of command-line flags.
    No output of the function may replace one of its inputs.
    """
    signature = inspect.signature(function)
    options_class = _options_class(signature)
    options = [field.name for field in dataclasses.fields(options_class)] if options_class else []

    @functools.wraps(function)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> R:
        if stray := [key for key in kwargs if key in options and key not in signature.parameters]:
            pairs = ", ".join(f'"{key}": {reprlib.repr(kwargs[key])}' for key in stray)
            raise UnknownKeywordError(
                f"{function.__name__}() takes {stray[0]} among the options of the source. "
                f"Pass options={{{pairs}}}."
            )
        try:
            bound = signature.bind(*args, **kwargs)
        except TypeError as error:
            takes = ", ".join(signature.parameters)
            raise TypeError(f"{function.__name__}() {error}. It takes {takes}.") from None
        for name, value in bound.arguments.items():
            annotation = signature.parameters[name].annotation
            if name == "options" and isinstance(value, Mapping):
                if unknown := [key for key in value if key not in options]:
                    known = ", ".join(options)
                    raise InputError(f"There is no option {unknown[0]!r}. The options are {known}.")
                value = bound.arguments[name] = options_class(**value)
            elif getattr(value, "ndim", None) == 1 and _takes_list(annotation):
                value = bound.arguments[name] = value.tolist()
            _check(name, value, annotation)
            if name == "options" and dataclasses.is_dataclass(value):
                bound.arguments[name] = _checked_options(value)
        try:
            with protecting_inputs():
                return function(*bound.args, **bound.kwargs)
        except (InputError, SourceLostError) as error:
            if _is_called_by_user(function):
                given = set(_texts(bound.arguments.values()))
                error.args = (with_keywords(str(error), signature.parameters, options, given),)
            raise

    return wrapper


def _is_called_by_user(function: Callable[..., object]) -> bool:
    """Whether `function` is public, and its wrapper was called from outside this package."""
    caller = sys._getframe(1).f_back
    module = caller.f_globals.get("__name__", "") if caller else ""
    is_public = function.__qualname__.partition(".")[0] in sys.modules["neuroverdict"].__all__
    return is_public and not module.startswith("neuroverdict.")


def _texts(values: Iterable[object], depth: int = 3) -> Iterator[str]:
    """The texts and paths among `values`, and inside their lists, dicts and options."""
    for value in values:
        if isinstance(value, str | os.PathLike):
            yield from (str(value), Path(str(value)).name)
        elif depth and isinstance(value, list | tuple):
            yield from _texts(value, depth - 1)
        elif depth and (isinstance(value, Mapping) or dataclasses.is_dataclass(value)):
            fields = value if isinstance(value, Mapping) else getattr(value, "__dict__", {})
            yield from _texts([*fields, *fields.values()], depth - 1)


def _options_class(signature: inspect.Signature) -> Any:
    """The dataclass that the parameter `options` takes, or None."""
    parameter = signature.parameters.get("options")
    kinds = _alternatives(parameter and parameter.annotation)
    return next(filter(dataclasses.is_dataclass, kinds), None)


def _takes_list(annotation: Any) -> bool:
    return any(
        get_origin(each) in (Iterable, Sequence, tuple) for each in _alternatives(annotation)
    )


def _alternatives(annotation: Any) -> tuple[Any, ...]:
    return get_args(annotation) if get_origin(annotation) in (Union, UnionType) else (annotation,)


def _checked_options(options: Any) -> Any:
    """The same options, with a `Path` wherever text was given for one."""
    paths = {}
    for field in dataclasses.fields(options):
        value = getattr(options, field.name)
        _check(f"The option {field.name}", value, field.type)
        if value is not None and Path in _alternatives(field.type):
            paths[field.name] = Path(value)
    return dataclasses.replace(options, **paths)


def _with_article(noun: str) -> str:
    return f"{'an' if noun[0] in 'AEIOUaeiou' else 'a'} {noun}"


def _check(name: str, value: object, annotation: Any) -> None:
    wanted: list[str] = []
    for alternative in _alternatives(annotation):
        kind = get_origin(alternative) or alternative
        if kind is Literal:
            # The function itself says which values it knows.
            fits = isinstance(value, tuple(map(type, get_args(alternative))))
            wanted += map(repr, get_args(alternative))
        elif kind in (Any, inspect.Parameter.empty) or not isinstance(kind, type):
            return
        else:
            accepted, noun = _ACCEPTED.get(kind, (kind, _with_article(kind.__name__.lstrip("_"))))
            fits = isinstance(value, accepted)
            wanted.append(noun)
        if fits:
            return
    *others, last = dict.fromkeys(wanted)
    choices = f"{', '.join(others)} or {last}" if others else last
    raise InputError(
        f"{name} takes {choices}, not the {type(value).__name__} {reprlib.repr(value)}."
    )
