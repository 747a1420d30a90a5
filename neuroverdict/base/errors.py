"""The errors that a user can act on. Their text gives the cause and the remedy."""

import importlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from types import ModuleType


class InputError(ValueError):
    """A file, stream, setting, option or argument cannot be used.

    Its text gives the cause and the remedy. The command line prints it, and exits with status 2.

    Examples
    --------
    >>> import neuroverdict as nv
    >>> try:
    ...     nv.load_model("absent.nvm")
    ... except nv.InputError as error:
    ...     print(error)
    Cannot read the model absent.nvm: ...
    """


class SourceLostError(ConnectionError):
    """A live source went away, and did not return within the `timeout` of its options.

    The final verdict has been published, and any recording is complete, before it is raised.
    A `Subscriber` raises it when its run falls silent. The command line exits with status 3.

    Examples
    --------
    >>> import neuroverdict as nv
    >>> try:  # doctest: +SKIP
    ...     nv.run("lsl:Muse", record="session.xdf")
    ... except nv.SourceLostError:
    ...     print("The headset is gone. What came before is in session.xdf.")
    """


def listed(names: Sequence[str], most: int = 6) -> str:
    """A few names for a message."""
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def counted(number: int, unit: str) -> str:
    """Such as `1 window` or `39 windows`, from a plural that ends in s."""
    return f"{number:,} {unit.removesuffix('s') if number == 1 else unit}"


@contextmanager
def located(place: object) -> Iterator[None]:
    """Begin each `InputError` with the place that is at fault."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install the extra that carries it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"This needs the '{extra}' extra, as {module} cannot be imported ({error}). "
            f'In a checkout of neuroverdict, run: pip install ".[{extra}]"'
        ) from error
