"""Terminal output. Results go to standard output, and everything else to standard error."""

import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import NoReturn

from neuroverdict.base.output import printable


def _lines(text: str) -> str:
    return "\n".join(printable(line) for line in text.split("\n"))


def say(text: str) -> None:
    print(_lines(text), flush=True)


def note(text: str) -> None:
    print(_lines(text), file=sys.stderr, flush=True)


def warn(text: str) -> None:
    note(f"Warning: {text}")


def fail(text: str, status: int) -> NoReturn:
    note(f"Error: {text}")
    sys.exit(status)


def say_json(value: object) -> None:
    """Write one line of UTF-8 JSON, with null for NaN and nested lists for arrays."""
    import msgspec

    line = msgspec.json.encode(value, enc_hook=lambda array: array.tolist())
    sys.stdout.buffer.write(line + b"\n")
    sys.stdout.buffer.flush()


def say_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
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

    before = {s: signal.signal(s, on_signal) for s in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield event
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
    if presses:
        sys.exit(130)
