"""Cohort work on several processes, or on a Dask cluster, with the same results as on one."""

import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from neuroverdict.base.errors import InputError, import_extra
from neuroverdict.base.interrupts import ctrl_c_ignored

T = TypeVar("T")
Progress = Callable[[str, int, int], None]
"""Called with a stage's name, the tasks done and the tasks in all."""


@dataclass(frozen=True)
class Workers:
    """Runs tasks on the processes or the cluster that `workers` has set up."""

    jobs: int = 1
    progress: Progress | None = None

    def map(
        self, stage: str, function: Callable[..., T], tasks: Sequence[tuple[Any, ...]]
    ) -> list[T]:
        """Call `function` with each task's arguments, and return the results in their order."""
        results: list[T] = []
        if not tasks:
            return results
        report = self.progress or (lambda *_: None)
        report(stage, 0, len(tasks))
        for result in self._results(function, tasks):
            results.append(result)
            report(stage, len(results), len(tasks))
        return results

    def _results(self, function: Callable[..., T], tasks: Sequence[tuple[Any, ...]]) -> Iterator[T]:
        if self.jobs == 1:
            return (on_one_thread(function, *task) for task in tasks)
        import joblib

        calls = (joblib.delayed(on_one_thread)(function, *task) for task in tasks)
        with ctrl_c_ignored():
            parallel = joblib.Parallel(self.jobs, return_as="generator", max_nbytes=None)
            results: Iterator[T] = parallel(calls)
        return results


def on_one_thread(function: Callable[..., T], *arguments: Any) -> T:
    """The order of a threaded sum, and with it the last bit, would depend on the machine."""
    with _thread_pools(len(sys.modules)).limit(limits=1):
        return function(*arguments)


@lru_cache(maxsize=1)
def _thread_pools(n_modules: int) -> ThreadpoolController:
    """The search takes milliseconds, so it is repeated only once an import may have added one."""
    return ThreadpoolController()


@contextmanager
def workers(jobs: int, dask: str | None, progress: Progress | None) -> Iterator[Workers]:
    """`jobs` processes, where -1 is one a core, or else the cluster at the address `dask`."""
    check_jobs(jobs)
    if jobs == 1 and dask is None:
        yield Workers(jobs, progress)
        return
    import joblib

    if dask is None:
        # Ctrl-C reaches every process of a terminal. Only the parent should answer it.
        deaf = {"initializer": signal.signal, "initargs": (signal.SIGINT, signal.SIG_IGN)}
        with joblib.parallel_config("loky", **deaf):
            yield Workers(jobs, progress)
        return
    with dask_client(dask), joblib.parallel_config("dask"):
        yield Workers(-1, progress)


def check_jobs(jobs: int) -> None:
    """Refuse what is no number of processes."""
    if jobs < 1 and jobs != -1:
        raise InputError(
            f"The option `jobs` takes a number of processes, or -1 for one a core, not {jobs}."
        )


def dask_client(address: str) -> Any:
    """Connect to a cluster that has at least one worker."""
    distributed = import_extra("distributed", "dask")
    try:
        client = distributed.Client(address, timeout=10)
        client.wait_for_workers(1, timeout=60)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask cluster with a worker answers at {address} ({error}). Start `dask scheduler` "
            "and `dask worker`, and give the address that the scheduler prints."
        ) from error
    return client
