"""Calls in worker processes that may crash or hang without harm to their caller.

The pools of multiprocessing and joblib lose all their tasks when one worker dies, and cannot end
one that hangs. So each worker here is a plain subprocess with one task at a time. Such a process
does not run the user's script again, and can also be started within a worker of Dask.
"""

import atexit
import faulthandler
import os
import pickle
import queue
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import IO, Any, TypeVar

from neuroverdict.base.errors import InputError

T = TypeVar("T")
_START = "import sys; sys.path[:] = sys.argv[1:]; from {} import serve; serve()"
_WATCHDOG_STATUS = 1
"""The status with which `faulthandler` ends a process."""
_IDLE_SECONDS = 300
_LONGEST_SECONDS = 1e6


class WorkerLostError(Exception):
    """The worker ended before it had answered."""

    def __init__(self, hung: bool) -> None:
        self.hung = hung


class _Worker:
    """The caller's side of a worker. It is in no terminal's group, so Ctrl-C does not reach it."""

    def __init__(self) -> None:
        self.process = subprocess.Popen(
            [sys.executable, "-c", _START.format(__name__), *_import_path()],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            # Windows cannot delete a folder that an idle process stands in.
            cwd=tempfile.gettempdir(),
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"},
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )

    def call(self, task: bytes) -> Any:
        tasks, answers = self.process.stdin, self.process.stdout
        assert tasks
        assert answers
        try:
            pickle.dump((_import_path(), task), tasks)
            tasks.flush()
            while (answer := pickle.load(answers)) is None:
                pass  # This is a sign of life.
        except (OSError, EOFError, pickle.UnpicklingError):
            raise WorkerLostError(self.process.wait() == _WATCHDOG_STATUS) from None
        return answer

    def close(self) -> None:
        self.process.kill()
        with suppress(OSError), self.process:
            pass


def _import_path() -> list[str]:
    return [os.path.abspath(folder) for folder in sys.path]  # noqa: PTH100


_idle: queue.SimpleQueue[_Worker] = queue.SimpleQueue()
"""Starting takes a second, so workers wait for a later call."""


@atexit.register
def _close_idle() -> None:
    while not _idle.empty():
        _idle.get().close()


def _idle_worker() -> _Worker:
    with suppress(queue.Empty):
        while (worker := _idle.get_nowait()).process.poll() is not None:
            worker.close()
        return worker
    return _Worker()


class Isolation:
    """Runs calls, from any number of threads, each in a worker process of its own."""

    def __init__(self) -> None:
        self._busy: set[_Worker] = set()
        self._lock = threading.Lock()
        self._ended = False

    def call(self, function: Callable[..., T], *arguments: object) -> T:
        """Call a function that raises nothing, or raise `WorkerLostError`.

        The function should begin with `allow`, or else it may take for ever.
        """
        task = pickle.dumps((function, arguments))
        with self._lock:
            if self._ended:
                raise WorkerLostError(hung=False)
            self._busy.add(worker := _idle_worker())
        try:
            result: T
            result, failure = worker.call(task)
        except BaseException:
            worker.close()
            raise
        finally:
            with self._lock:
                self._busy.remove(worker)
        _idle.put(worker)
        if failure:
            raise InputError(
                f"A worker process cannot do its task ({failure}). Check that neuroverdict, and "
                "any code that the method or the model uses, is installed."
            )
        return result

    def end(self) -> None:
        """End the calls that are under way, and refuse any others."""
        with self._lock:
            self._ended = True
            for worker in self._busy:
                worker.process.kill()


class _Watchdog:
    """Ends a worker that falls silent. Its thread is native, so no hanging code can hold it up."""

    def __init__(self, answers: IO[bytes]) -> None:
        self._answers = answers
        self.seconds = _LONGEST_SECONDS

    def send(self, message: object) -> None:
        """Send to the caller, and begin the wait again. Without a caller, the worker ends."""
        faulthandler.dump_traceback_later(self.seconds, exit=True)
        try:
            pickle.dump(message, self._answers)
            self._answers.flush()
        except OSError:
            os._exit(0)


_watchdog: _Watchdog | None = None


def allow(seconds: float) -> None:
    """In a worker, state how long its task may go without a sign of life."""
    if _watchdog:
        _watchdog.seconds = min(max(seconds, 1.0), _LONGEST_SECONDS)
        _watchdog.send(None)


def with_signs_of_life(items: Iterable[T]) -> Iterator[T]:
    """In a worker, count each item as a sign of life."""
    for item in items:
        if _watchdog:
            _watchdog.send(None)
        yield item


def serve() -> None:
    """The life of a worker. It ends with its caller, or when it has long been idle."""
    global _watchdog
    # Whatever a library prints must not mix with the answers.
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    _watchdog = _Watchdog(answers)
    with suppress(EOFError):
        while True:
            sys.path[:], task = pickle.load(sys.stdin.buffer)
            allow(_LONGEST_SECONDS)
            answer: tuple[object, str | None]
            try:
                function, arguments = pickle.loads(task)
                answer = function(*arguments), None
            except Exception as error:  # Importing another package may raise anything.
                answer = None, f"{type(error).__name__}: {error}"
            _watchdog.seconds = _IDLE_SECONDS
            _watchdog.send(answer)
