"""One recording's work, done where a crash or a hang of its reader costs only that recording."""

import hashlib
import os
import pickle
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import (
    FIRST_COMPLETED,
    CancelledError,
    Executor,
    Future,
    ThreadPoolExecutor,
    wait,
)
from contextlib import contextmanager, suppress
from functools import lru_cache, partial
from itertools import islice
from pathlib import Path
from typing import Generic, TypeVar

import joblib
from msgspec import Struct, msgpack

from neuroverdict.acquisition.files import source_files, table_files
from neuroverdict.acquisition.files.sidecars import descriptions
from neuroverdict.archive.journal import RESUME_HINT
from neuroverdict.base.errors import InputError
from neuroverdict.base.isolation import Isolation, WorkerLostError, allow
from neuroverdict.training.cohorts.cases import Case, named_channels
from neuroverdict.training.parallel import check_jobs, dask_client, on_one_thread

T = TypeVar("T")
_SLOWEST_BYTES_A_SECOND = 500_000
"""Some readers load a file whole before they give a sample, and a network drive may be slow."""
_GLANCE_SECONDS = 0.25
"""On Windows, Ctrl-C cannot end a wait."""
_CRASHED = (
    "The reader crashed on this recording, twice. The file is probably damaged, or too large for "
    "this computer's memory. Copy it again, or export it as EDF from its own software."
)
_HUNG = (
    "The reader hung on this recording, twice, and timed out. The file is probably damaged: copy "
    "or export it again. If its drive is only slow, allow more seconds with the option `timeout`."
)


class CaseOutcome(Struct, Generic[T], kw_only=True):
    """A case's `result`, or else its `error`. The work states the first three fields."""

    result: T | None = None
    warnings: list[str] = []
    landmarks: list[str] = []
    error: str | None = None
    simulated: bool = False
    named_channels: list[str] = []
    files: list[bytes] = []
    stamp: str = ""
    """Of the case, its files and the work, as they were when the work began."""


Work = Callable[[Case], CaseOutcome[T]]


def paths_of(case: Case) -> list[Path]:
    """A case's recordings and the files that describe them, as far as no reader is needed."""
    paths = []
    for entry in case.entries:
        if isinstance(entry.source, Path):
            with suppress(OSError):  # Its reader will say why it cannot be reached.
                paths += [*table_files(entry.source), *descriptions(entry.source)]
            paths.append(entry.source)
        if entry.options.events:
            paths.append(entry.options.events)
    return paths


def stamp(case: Case, files: Iterable[bytes], key: str) -> str:
    """Changes with the work's `key`, the case's row of its table, and any of the `files`."""
    described: list[object] = [key, case.numbers, case.texts]
    for entry in case.entries:
        described += [entry.options.device, entry.options.events]
    if not is_on_disk(case):
        described.append(case.digests)
    for file in sorted({*files, *map(os.fsencode, paths_of(case))}):
        with suppress(OSError, ValueError):
            # Files that were unpacked together may share their size and their time of writing.
            found = os.stat(file)  # noqa: PTH116 (the name is in bytes)
            described += [file, found.st_size, found.st_mtime_ns, found.st_ctime_ns]
    return hashlib.sha256(ascii(described).encode()).hexdigest()


def is_on_disk(case: Case) -> bool:
    """Whether all of a case's recordings are files."""
    return all(isinstance(entry.source, Path) for entry in case.entries)


def _allow_for(case: Case, files: Iterable[Path]) -> None:
    size = sum(file.stat().st_size for file in files if file.is_file())
    allow(case.entries[0].options.timeout + size / _SLOWEST_BYTES_A_SECOND)


def _attempt(work: Work[T], key: str, case: Case) -> bytes:
    """The encoded outcome, whatever goes wrong."""
    try:
        sources = [entry.source for entry in case.entries if isinstance(entry.source, Path)]
        _allow_for(case, [beside for source in sources for beside in (source, *_data(source))])
        files = [file for source in sources for file in source_files(source)]
        _allow_for(case, files)
        names = list(map(os.fsencode, files))
        before = stamp(case, names, key)
        outcome = on_one_thread(work, case)
        outcome.files, outcome.stamp = names, before
        # A signal without landmarks, such as a flat one, is still known by its file.
        outcome.landmarks = outcome.landmarks or case.digests
        outcome.simulated = case.info.simulated
        outcome.named_channels = named_channels(case.entries[0].options, case.info)
        return msgpack.encode(outcome, enc_hook=lambda array: array.tolist())
    except InputError as error:
        return _failure(str(error).removeprefix(f"Subject {case.subject}: "))
    except MemoryError:
        return _failure("It does not fit into memory. Use fewer processes, with the option `jobs`.")
    except Exception as error:  # A damaged file may raise anything, at any step.
        return _failure(
            f"It caused an unexpected fault ({type(error).__name__}: {error}). Check that the file "
            "may be read, and that it opens in its own software. If so, please report this."
        )


def _data(header: Path) -> list[Path]:
    """The files that a reader may load whole as it opens a small header."""
    return [header.with_suffix(suffix) for suffix in (".fdt", ".eeg", ".dat")]


def _failure(text: str) -> bytes:
    return msgpack.encode(CaseOutcome(error=text.encode(errors="backslashreplace").decode()))


@lru_cache(maxsize=1)
def _unpickled(work: bytes) -> Work[object]:
    """A model is rebuilt once in each worker, and not for each recording."""
    found: Work[object] = pickle.loads(work)
    return found


def _in_worker(work: bytes, key: str, case: Case) -> bytes:
    return _attempt(_unpickled(work), key, case)


def _isolated(isolation: Isolation | None, work: bytes, key: str, case: Case) -> bytes:
    """The first loss may be no fault of the file: a worker was killed, or the computer slept."""
    isolation = isolation or Isolation()
    with suppress(WorkerLostError):
        return isolation.call(_in_worker, work, key, case)
    try:
        return isolation.call(_in_worker, work, key, case)
    except WorkerLostError as lost:
        return _failure(_HUNG if lost.hung else _CRASHED)


class TaskPool:
    """Local worker processes, or those of a Dask cluster."""

    def __init__(self, executor: Executor | None, size: int, isolation: Isolation | None) -> None:
        self._executor, self._size, self._isolation = executor, size, isolation

    def outcomes(
        self, work: Work[T], key: str, cases: Iterable[tuple[int, Case]]
    ) -> Iterator[tuple[int, bytes]]:
        """Each numbered case's encoded outcome, as soon as it is done."""
        if self._executor is None:
            yield from ((index, _attempt(work, key, case)) for index, case in cases)
            return
        # The user's own estimator may be defined in a script or a notebook.
        packed = pickle.dumps(joblib.wrap_non_picklable_objects(work, keep_wrapper=False))
        task = partial(_isolated, self._isolation, packed, key)
        running: dict[Future[bytes], int] = {}
        waiting = iter(cases)
        while True:
            for index, case in islice(waiting, 2 * self._size - len(running)):
                running[self._executor.submit(task, case)] = index
            if not running:
                return
            for future in wait(running, _GLANCE_SECONDS, FIRST_COMPLETED).done:
                yield running.pop(future), future.result()


@contextmanager
def task_pool(jobs: int, dask: str | None, cases: Sequence[Case]) -> Iterator[TaskPool]:
    """`jobs` processes, where -1 is one a core, or else the cluster at the address `dask`."""
    check_jobs(jobs)
    if dask is not None:
        with dask_client(dask) as client:
            size = sum(client.nthreads().values())
            try:
                yield TaskPool(client.get_executor(pure=False), size, None)
            except CancelledError:
                raise InputError(
                    f"The Dask cluster at {dask} has gone. Start it again. {RESUME_HINT}"
                ) from None
    elif jobs == 1 and not any(isinstance(e.source, Path) for c in cases for e in c.entries):
        yield TaskPool(None, 1, None)  # Data in memory has no reader that could crash.
    else:
        size, isolation = joblib.effective_n_jobs(jobs), Isolation()
        with ThreadPoolExecutor(size) as threads:
            try:
                yield TaskPool(threads, size, isolation)
            finally:
                isolation.end()
