"""Ctrl-C, and the other signals that ask a program to end."""

import signal
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, Protocol

from neuroverdict.base.windows import ignore_ctrl_c

ENDINGS = [s for s in signal.Signals if s.name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")]
_DEFAULTS = (signal.SIG_DFL, signal.default_int_handler)
# A launcher forwards a signal that its child has had already, and so does a closing shell.
_ECHO_SECONDS = 1.0


class Flag(Protocol):
    """An event of `threading`, or of `multiprocessing`."""

    def is_set(self) -> bool: ...


class Stop(threading.Event):
    """Asks work to end in good order. It also counts as set while the `other` event is."""

    def __init__(self, other: Flag | None, deferring: bool) -> None:
        super().__init__()
        self._other = other
        self.deferring = deferring
        """Whether a signal sets this event. If not, it acts at once."""

    def is_set(self) -> bool:
        """Whether the work should end."""
        return super().is_set() or bool(self._other and self._other.is_set())


@contextmanager
def handling(numbers: Iterable[int], handler: Any) -> Iterator[None]:
    """Give signals a handler for the length of a block. Off the main thread, do nothing."""
    before = {}
    try:
        if threading.current_thread() is threading.main_thread():
            for number in numbers:
                before[number] = signal.signal(number, handler)
        yield
    finally:
        for number, previous in before.items():
            signal.signal(number, previous)


@contextmanager
def interruptible(other: Flag | None = None, deferring: bool = True) -> Iterator[Stop]:
    """Let Ctrl-C set an event, and take effect only when the block has ended without an error.

    An exception at any point would lose the samples in hand. Another Ctrl-C, a second or more
    later, acts at once. A signal that is ignored or has a handler of its own is left alone.
    """
    stop = Stop(other, deferring)
    usual = {s: signal.getsignal(s) for s in ENDINGS if signal.getsignal(s) in _DEFAULTS}
    caught, caught_at = 0, 0.0

    def on_signal(number: signal.Signals, _frame: object) -> None:
        nonlocal caught, caught_at
        if stop.deferring and not caught:
            caught, caught_at = number, time.monotonic()
            stop.set()
        elif not caught or time.monotonic() - caught_at > _ECHO_SECONDS:
            signal.signal(number, usual[number])
            signal.raise_signal(number)

    with handling(usual, on_signal):
        yield stop
    if caught:
        signal.raise_signal(caught)


@contextmanager
def ctrl_c_ignored() -> Iterator[None]:
    """For the moment in which processes are started, which inherit it before their slow imports."""
    with handling([signal.SIGINT], signal.SIG_IGN):
        ignore_ctrl_c(True)
        try:
            yield
        finally:
            ignore_ctrl_c(False)
