"""The command line: thin commands, one file each.

A command imports what it needs when it runs, so that `--help` answers at once and a library that
cannot load breaks only the commands that use it.
"""

import atexit
import gc
import importlib
import io
import sys

import typer

from neuroverdict.base.errors import InputError, SourceLostError
from neuroverdict.base.output import RESEARCH_ONLY
from neuroverdict.base.version import VERSION
from neuroverdict.cli.command import Command
from neuroverdict.cli.console import drop_native_prints, fail

COMMANDS = (
    "demo",
    "study",
    "simulate",
    "sources",
    "inspect",
    "train",
    "evaluate",
    "predict",
    "adapt",
    "train-decoder",
    "features",
    "run",
    "watch",
    "monitor",
    "record",
    "export",
    "report",
    "replay",
    "stimulate",
    "keys",
)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"neuroverdict {VERSION}")
        raise typer.Exit


def _root(
    version: bool = typer.Option(
        False, "--version", help="Show the version.", callback=_show_version, is_eager=True
    ),
) -> None:
    """Take EEG or MEG as it is recorded, and publish a verdict that sharpens with the evidence."""


def build_app() -> typer.Typer:
    """Gather the commands. One such as `train-decoder` is `command` in `train_decoder.py`."""
    app = typer.Typer(
        callback=_root,
        epilog=RESEARCH_ONLY,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    for name in COMMANDS:
        module = importlib.import_module(f"{__name__}.{name.replace('-', '_')}")
        app.command(name, cls=Command)(module.command)
    return app


def main() -> None:
    """Run a command, and turn what went wrong into a message and an exit status."""
    # Imports make some 100,000 lasting objects, which the collector would search again and again,
    # and once more at exit.
    gc.set_threshold(10_000)
    atexit.register(gc.freeze)
    drop_native_prints()
    for stream in (sys.stdout, sys.stderr):
        # A redirected stream on Windows has a legacy code page, which lacks µ or a user's name.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        # We expand wildcards ourselves, in natural order, and a marker may contain one.
        build_app()(prog_name="neuroverdict", windows_expand_args=False)
    except InputError as error:
        fail(str(error), 2)
    except SourceLostError as error:
        fail(str(error), 3)
    except MemoryError:
        fail(
            "This does not fit into the computer's memory. Close other programs, or use fewer "
            "channels, a lower rate or fewer --jobs.",
            2,
        )
    except KeyboardInterrupt:
        sys.exit(130)
