"""The command line: thin commands, in a file for each kind of work.

A command imports what it needs when it runs, so that `--help` answers at once and a library that
cannot load breaks only the commands that use it.
"""

import atexit
import gc
import io
import signal
import sys
from collections.abc import Callable
from copy import copy
from typing import Any

import typer
from typer.core import TyperCommand, TyperOption

from neuroverdict.base.errors import InputError, SourceLostError
from neuroverdict.base.inputs import protecting_inputs
from neuroverdict.base.interrupts import ENDINGS, handling
from neuroverdict.base.output import RESEARCH_ONLY
from neuroverdict.base.version import VERSION
from neuroverdict.base.windows import delay_console_close
from neuroverdict.cli import cohort, files, lab, live
from neuroverdict.cli.console import fail, note, stdout_for_results

COMMANDS: dict[str, Callable[..., None]] = {
    "demo": live.demo_command,
    "study": lab.study_command,
    "simulate": cohort.simulate_command,
    "sources": lab.sources_command,
    "inspect": files.inspect_command,
    "train": cohort.train_command,
    "evaluate": cohort.evaluate_command,
    "predict": cohort.predict_command,
    "adapt": cohort.adapt_command,
    "train-decoder": cohort.train_decoder_command,
    "features": cohort.features_command,
    "run": live.run_command,
    "watch": live.watch_command,
    "monitor": live.monitor_command,
    "record": live.record_command,
    "export": files.export_command,
    "report": files.report_command,
    "replay": lab.replay_command,
    "stimulate": lab.stimulate_command,
    "keys": lab.keys_command,
}


class Command(TyperCommand):
    """Takes no option with two values, replaces none of its inputs, and prints only results."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        single = [
            param
            for param in self.params
            if isinstance(param, TyperOption) and not (param.multiple or param.is_flag)
        ]
        collecting = copy(self)
        collecting.params = [_repeatable(p) if p in single else p for p in self.params]
        given = collecting.make_parser(ctx).parse_args(list(args))[0]
        for option in single:
            first, *others = dict.fromkeys(given.get(str(option.name)) or [None])
            if others:
                raise InputError(
                    f"{option.opts[0]} is given as '{first}' and as '{others[0]}', but takes one "
                    "value. Give it once."
                )
        return super().parse_args(ctx, args)

    def invoke(self, ctx: Any) -> Any:
        try:
            with protecting_inputs(), stdout_for_results():
                return super().invoke(ctx)
        except (InputError, SourceLostError) as error:
            self._show_help_on(str(error), ctx)
            raise

    def _show_help_on(self, message: str, ctx: Any) -> None:
        """Errors name options as Python does. Print their lines of the command's help."""
        message = message.replace("setting `", "`set` ").replace("parameter `", "`param` ")
        for option in self.params:
            keyword = option.opts[0].lstrip("-").replace("-", "_")
            is_named = f"`{keyword}`" in message or f"`{keyword}s`" in message
            if is_named and isinstance(option, TyperOption):
                note("  ".join(["Option:", *(option.get_help_record(ctx) or ())]))


def _repeatable(option: Any) -> Any:
    option = copy(option)
    option.multiple = True
    return option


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
    """Gather the commands, in the order in which `--help` lists them."""
    app = typer.Typer(
        callback=_root,
        epilog=RESEARCH_ONLY,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    for name, command in COMMANDS.items():
        app.command(name, cls=Command)(command)
    return app


def main() -> None:
    """Run a command, and turn what went wrong into a message and an exit status."""
    # Imports make some 100,000 lasting objects, which the collector would search again and again,
    # and once more at exit.
    gc.set_threshold(10_000)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        # A redirected stream on Windows has a legacy code page, which lacks µ or a user's name.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    # Every request to end acts as Ctrl-C does, unless `nohup` has said otherwise.
    heeded = [s for s in ENDINGS if s == signal.SIGINT or signal.getsignal(s) != signal.SIG_IGN]
    delay_console_close()
    try:
        with handling(heeded, signal.default_int_handler):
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
