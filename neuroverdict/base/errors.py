"""The errors that a user can act on. Their text gives the cause and the remedy."""

import importlib
from collections.abc import Sequence
from types import ModuleType


class InputError(ValueError):
    """A file, stream, setting or option cannot be used. The command line exits with status 2."""


class SourceLostError(ConnectionError):
    """A live source went away and did not return. The command line exits with status 3."""


def listed(names: Sequence[str], most: int = 6) -> str:
    """A few names for a message."""
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install the extra that carries it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"This needs the '{extra}' extra, as {module} cannot be imported ({error}). "
            f'In a checkout of neuroverdict, run: pip install ".[{extra}]"'
        ) from error
