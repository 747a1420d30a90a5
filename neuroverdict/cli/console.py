"""Terminal output. Results go to standard output, and everything else to standard error."""

import errno
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import NoReturn

from neuroverdict.base.errors import InputError
from neuroverdict.base.output import printable


def _lines(text: str) -> str:
    return "\n".join(printable(line) for line in text.split("\n"))


@contextmanager
def _writing() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        # Nothing more may be flushed into a dead pipe, not even as the interpreter exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if error.errno == errno.ENOSPC:
            raise InputError("The disk that takes the output is full. Free some space.") from None
        sys.exit(130)  # The reader has left, as `head` does.


def say(text: str) -> None:
    """Print a result, with any control characters spelled out."""
    with _writing():
        print(_lines(text), flush=True)


def note(text: str) -> None:
    """Print to standard error, so that a redirected result stays clean."""
    print(_lines(text), file=sys.stderr, flush=True)


def warn(text: str) -> None:
    """Print a warning to standard error."""
    note(f"Warning: {text}")


def fail(text: str, status: int) -> NoReturn:
    """Print an error, and exit with `status`."""
    note(f"Error: {text}")
    sys.exit(status)


def say_json(value: object) -> None:
    """Write one line of UTF-8 JSON, with null for NaN and nested lists for arrays."""
    import msgspec

    line = msgspec.json.encode(value, enc_hook=lambda array: array.tolist())
    with _writing():
        sys.stdout.buffer.write(line + b"\n")
        sys.stdout.buffer.flush()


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
    width = None if sys.stdout.isatty() else 10_000
    Console(markup=False, emoji=False, highlight=False, width=width).print(table)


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


@contextmanager
def interruptible(stop: threading.Event | None = None) -> Iterator[threading.Event]:
    """Turn Ctrl-C into an event, so that work ends in good order, and then exit with status 130.

    A third Ctrl-C interrupts at once. Two are not enough, as launchers often forward the first.
    """
    event = stop or threading.Event()
    presses = 0

    def on_signal(*_: object) -> None:
        nonlocal presses
        presses += 1
        if presses > 2:
            raise KeyboardInterrupt
        event.set()

    # A closed terminal ends the work in the same way, unless `nohup` has said otherwise.
    others = [getattr(signal, name, None) for name in ("SIGTERM", "SIGHUP", "SIGBREAK")]
    heeded = [number for number in others if number and signal.getsignal(number) != signal.SIG_IGN]
    before = {number: signal.signal(number, on_signal) for number in (signal.SIGINT, *heeded)}
    try:
        yield event
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
    if presses:
        sys.exit(130)
