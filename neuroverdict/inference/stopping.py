"""Turns Ctrl-C and SIGTERM into an orderly stop of a live run, and then lets them take effect."""

import signal
import threading
from typing import Any, Protocol, Self, runtime_checkable

_DEFAULTS: dict[int, Any] = {
    signal.SIGINT: signal.default_int_handler,
    signal.SIGTERM: signal.SIG_DFL,
}


@runtime_checkable
class Flag(Protocol):
    """An event of `threading`, or of `multiprocessing`."""

    def is_set(self) -> bool: ...


class Stop:
    """Is set by the user's own event or, after `defer_signals`, by a signal.

    An exception at any point would lose the samples in hand. So the signal is raised again on
    leaving the `with` block, when the files are complete. A second one acts at once.
    """

    def __init__(self, event: Flag | None) -> None:
        self._event = event
        self._deferring = False
        self._caught: int | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        deferred, self._deferring = self._deferring, False
        for number, default in _DEFAULTS.items() if deferred else ():
            if signal.getsignal(number) == self._handle:
                signal.signal(number, default)
        if self._caught:
            signal.raise_signal(self._caught)

    def is_set(self) -> bool:
        """Whether the run should end."""
        return bool(self._caught or (self._event and self._event.is_set()))

    def defer_signals(self) -> None:
        """Take over the signals that the program has not given a handler of its own."""
        self._deferring = threading.current_thread() is threading.main_thread()
        for number, default in _DEFAULTS.items() if self._deferring else ():
            if signal.getsignal(number) == default:
                signal.signal(number, self._handle)

    def _handle(self, number: int, _frame: object) -> None:
        if self._deferring and not self._caught:
            self._caught = number
        else:
            self._caught = None
            signal.signal(number, _DEFAULTS[number])
            signal.raise_signal(number)
