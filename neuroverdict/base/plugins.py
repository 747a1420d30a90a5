"""Sources and methods that other installed packages offer through entry points."""

import hashlib
import sys
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from neuroverdict.base.errors import InputError

SOURCES = "neuroverdict.sources"
"""The entry point `NAME` is a function `(address, options) -> Source`, for `NAME:ADDRESS`."""
METHODS = "neuroverdict.methods"
"""The entry point `NAME` is a subclass of `Method` with that name, for `--method NAME`."""


def plugin_names(group: str) -> list[str]:
    """The names that installed packages offer in a group. None of their code is imported."""
    return sorted(metadata.entry_points(group=group).names)


def load_plugin(group: str, name: str) -> Any:
    """Import what is offered under `name`, in any letter case, or return None if nothing is.

    Look among the built-in names first, so that no package can replace one.
    """
    offered = metadata.entry_points(group=group)
    found = {point.value: point for point in offered if point.name.lower() == name.lower()}
    if not found:
        return None
    packages = " and ".join(sorted(p.dist.name if p.dist else p.module for p in found.values()))
    if len(found) > 1:
        raise InputError(f"The packages {packages} each offer '{name}'. Uninstall all but one.")
    try:
        return found.popitem()[1].load()
    except Exception as error:
        raise InputError(
            f"The package {packages} offers '{name}', but it cannot be imported "
            f"({type(error).__name__}: {error}). Repair or reinstall that package."
        ) from error


@cache
def code_digest(kind: type) -> str:
    """A digest of the other package that defines a class, so that a cache notices its changes."""
    package = kind.__module__.partition(".")[0]
    if package == "neuroverdict":
        return ""
    module = sys.modules[package]
    files = [p for folder in getattr(module, "__path__", ()) for p in Path(folder).rglob("*.py")]
    digest = hashlib.sha256()
    for path in sorted(files) or [Path(str(module.__file__))]:
        digest.update(path.read_bytes())
    return digest.hexdigest()
