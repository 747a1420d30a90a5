"""A run in the terminal: a live panel or, where output is redirected, one line a verdict."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from neuroverdict.cli.console import say_json, warn
from neuroverdict.cli.view.lines import printed_lines
from neuroverdict.inference.messages import LAST_STATES, Message, Status, Verdict
from neuroverdict.inference.presentation.wording import warnings_by_gist


@contextmanager
def viewer(as_json: bool, awaited: str, lines: bool = True) -> Iterator[Callable[[Message], None]]:
    """Yield a function that shows a message. Each warning goes to standard error once.

    `awaited` names what the panel waits for until the first message, such as `the source`.
    Without `lines`, nothing is written to redirected output.
    """
    warned: set[str] = set()
    one_screen = not as_json and sys.stdout.isatty() and sys.stderr.isatty()
    with _output(as_json, awaited, lines) as show:

        def view(message: Message) -> None:
            repeated = one_screen and _closes_with_verdict(message)
            if isinstance(message, Status | Verdict) and not repeated:
                for gist, text in warnings_by_gist(message).items():
                    if gist not in warned:
                        warned.add(gist)
                        warn(text)
            show(message)

        yield view


def _closes_with_verdict(message: Message) -> bool:
    """Whether its warnings are about to be printed beside the final verdict anyway."""
    if isinstance(message, Status):
        return message.state in LAST_STATES and bool(message.methods)
    return isinstance(message, Verdict) and message.final


@contextmanager
def _output(as_json: bool, awaited: str, lines: bool) -> Iterator[Callable[[Message], None]]:
    if as_json:
        yield say_json
    elif sys.stdout.isatty():
        from neuroverdict.cli.view.panel import live_panel

        with live_panel(awaited) as show:
            yield show
    elif lines:
        with printed_lines() as show:
            yield show
    else:
        yield lambda _: None
