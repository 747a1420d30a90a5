"""Work in a process of its own, which talks to its parent through a pipe and ends with it."""

import multiprocessing
import os
import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection, wait
from typing import Any

from neuroverdict.base.interrupts import ENDINGS, ctrl_c_ignored, handling

_STOP_SECONDS = 15.0


@contextmanager
def child_process(work: Callable[..., None], *arguments: object) -> Iterator[Connection]:
    """Call `work` with its end of a pipe and `arguments`, and yield the other end.

    The work must return once `received` has ended, as it does when this block is left.
    """
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    child = context.Process(target=_work_undisturbed, args=(work, theirs, *arguments))
    # A file such as signal.py in the current folder must not stand in for Python's own.
    os.environ["PYTHONSAFEPATH"] = "1"
    with theirs, ctrl_c_ignored():
        child.start()
    del os.environ["PYTHONSAFEPATH"]
    with ours:
        try:
            yield ours
        finally:
            try:
                send(ours, None)
                child.join(_STOP_SECONDS)
            finally:
                child.kill()
                child.join()


def _work_undisturbed(work: Callable[..., None], *arguments: object) -> None:
    """Ctrl-C reaches every process of a terminal. The parent then ends this one in good order."""
    with handling(ENDINGS, signal.SIG_IGN):
        work(*arguments)


def send(pipe: Connection, message: object) -> None:
    """Send, unless the other side has gone. None ends what that side has `received`."""
    with suppress(OSError):
        pipe.send(message)


def received(pipe: Connection) -> Iterator[Any]:
    """The other side's messages, until it sends None or has gone."""
    parent = multiprocessing.parent_process()
    awaited: list[Any] = [pipe, parent.sentinel] if parent else [pipe]
    with suppress(EOFError, OSError):
        while wait(awaited) == [pipe] and (message := pipe.recv()) is not None:
            yield message
