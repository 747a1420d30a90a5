"""Terminal output. Results go to standard output, and everything else to standard error."""

import errno
import os
import re
import sys
import textwrap
import threading
import webbrowser
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout, suppress
from functools import partial
from typing import NoReturn, TextIO

from neuroverdict.base.errors import InputError
from neuroverdict.base.output import printable
from neuroverdict.cli.printer import Printer

_COMMAND = r"`[^`]*`|(?:pip install|neuroverdict) [^`]*?(?=[.,] |$)"
_UNBROKEN = re.compile(rf"{_COMMAND}|--[a-z-]+ (?!--)")
"""A command, or a flag before its value. People copy them, so they stay on one line."""
_HARD_SPACE = "\N{NO-BREAK SPACE}"
_STDOUT, _STDERR = 1, 2
_results: TextIO | None = None
_printer: Printer | None = None


@contextmanager
def stdout_for_results() -> Iterator[None]:
    """Send what libraries and child processes print to standard error.

    A terminal shows both streams, so it keeps its descriptor. Any other is never moved back, as
    native code may print as late as the exit.
    """
    global _results
    encoding = sys.stdout.encoding
    if sys.stdout is sys.__stdout__ and not os.isatty(_STDOUT):
        sys.stdout = os.fdopen(os.dup(_STDOUT), "w", encoding=encoding, errors="backslashreplace")
        os.dup2(_STDERR, _STDOUT)
    _results = sys.stdout
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        _results = None


def results() -> TextIO:
    """The stream that was standard output when the command began."""
    return _results or sys.stdout


def interactive() -> bool:
    """Whether someone types the input and reads the output."""
    try:
        # Windows calls its null device a terminal, but gives it no size.
        os.get_terminal_size(results().fileno())
        return sys.stdin.isatty()
    except (AttributeError, OSError, ValueError):
        return False


def wrap(line: str, width: int) -> str:
    """Break a line between words. What is too long for a line stays whole, to be copied."""
    bound = _UNBROKEN.sub(lambda found: found[0].replace(" ", _HARD_SPACE), line)
    wrapped = textwrap.fill(bound, width, break_long_words=False, break_on_hyphens=False)
    return wrapped.replace(_HARD_SPACE, " ")


def _fitted(text: str, stream: TextIO) -> str:
    """The text with its control characters spelled out and, for a terminal, wrapped."""
    lines = [printable(line) for line in text.split("\n")]
    with suppress(OSError, ValueError):
        # Only a terminal has a size. Its last column stays free, or some would add an empty line.
        width = os.get_terminal_size(stream.fileno()).columns - 1
        if width > 0:
            lines = [wrap(line, width) for line in lines]
    return "\n".join(lines) + "\n"


def _write(data: str | bytes, is_result: bool) -> None:
    """A result that cannot be written ends the command, and a note that cannot does not."""
    stream = results() if is_result else sys.stderr
    try:
        if isinstance(data, str):
            stream.write(data)
        else:
            stream.buffer.write(data)
        stream.flush()
    except OSError as error:
        # Nothing more may be flushed into a dead pipe, not even as the interpreter exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        if is_result and error.errno == errno.ENOSPC:
            raise InputError("The disk that takes the output is full. Free some space.") from None
        if is_result:
            sys.exit(130)  # The reader has left, as `head` does.


def _submit(data: str | bytes, is_result: bool = True) -> None:
    if _printer:
        _printer.put(partial(_write, data, is_result), len(data))
    else:
        _write(data, is_result)


@contextmanager
def in_background(stop: threading.Event, live: bool = True) -> Iterator[None]:
    """Let this module's printing return at once, even if nobody reads. See `Printer`."""
    global _printer
    before, printer = _printer, Printer(stop, live)
    _printer = printer
    try:
        yield
    finally:
        if printer.skipped:
            warn(f"Nobody read the output for so long that {printer.skipped} lines were skipped.")
        _printer = before
        printer.close()


def say(text: str) -> None:
    """Print a result, with any control characters spelled out."""
    _submit(_fitted(text, results()))


def note(text: str) -> None:
    """Print to standard error, so that a redirected result stays clean."""
    _submit(_fitted(text, sys.stderr), is_result=False)


def warn(*texts: str) -> None:
    """Print each text as a warning, to standard error."""
    for text in texts:
        note(f"Warning: {text}")


def fail(text: str, status: int) -> NoReturn:
    """Print an error, and exit with `status`."""
    note(f"Error: {text}")
    sys.exit(status)


def say_json(value: object) -> None:
    """Write one line of UTF-8 JSON, with null for NaN and nested lists for arrays."""
    import msgspec

    _submit(msgspec.json.encode(value, enc_hook=lambda array: array.tolist()) + b"\n")


def say_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a table whose cells are never read as markup, nor wrapped when redirected."""
    from rich import box
    from rich.console import Console
    from rich.table import Table

    table = Table(*header, box=box.SIMPLE_HEAD, pad_edge=False)
    for column in table.columns:
        column.overflow = "fold"
    for row in rows:
        table.add_row(*(printable(str(cell)) for cell in row))
    width = None if results().isatty() else 10_000
    console = Console(markup=False, emoji=False, highlight=False, width=width, color_system=None)
    with console.capture() as drawn:
        console.print(table)
    _submit(drawn.get())


@contextmanager
def progress_bars() -> Iterator[Callable[[str, int, int], None]]:
    """Yield a function of (stage, done, total) that draws one bar a stage."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress, TaskID

    console = Console(stderr=True)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    tasks: dict[str, TaskID] = {}
    with Progress(*columns, console=console, redirect_stdout=False) as bars:

        def update(stage: str, done: int, total: int) -> None:
            if stage not in tasks:
                tasks[stage] = bars.add_task(stage)
            bars.update(tasks[stage], completed=done, total=total)

        yield update


def open_page(url: str) -> None:
    """Open a browser, unless this is a script, a remote login or a machine without a desktop."""
    # Without a desktop, `webbrowser` would start a text browser in the run's own terminal.
    desktop = sys.platform in ("win32", "darwin") or {"DISPLAY", "WAYLAND_DISPLAY"} & {*os.environ}
    if interactive() and desktop and "SSH_CONNECTION" not in os.environ:
        # Some browsers return only when they are closed.
        threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()
