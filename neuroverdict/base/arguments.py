"""Lets a public function take its source options as a dict."""

import functools
from collections.abc import Callable
from importlib import import_module
from typing import ParamSpec, TypeVar

from neuroverdict.base.inputs import protecting_inputs

P = ParamSpec("P")
R = TypeVar("R")


def checked(function: Callable[P, R]) -> Callable[P, R]:
    """No output of the function may replace one of its inputs."""

    @functools.wraps(function)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> R:
        if "options" in kwargs:
            checks = import_module("neuroverdict.acquisition.option_checks")
            kwargs["options"] = checks.source_options(kwargs["options"])
        with protecting_inputs():
            return function(*args, **kwargs)

    return wrapper
