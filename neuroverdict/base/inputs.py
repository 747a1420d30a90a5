"""Keeps a job from replacing a file that it reads, whichever of the two it meets first."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path

from neuroverdict.base.errors import InputError

Companions = Callable[[Path], Iterable[Path]]
"""Lists all the files that belong to one that is read."""


@dataclass
class _Job:
    inputs: set[tuple[Path, Companions | None]] = field(default_factory=set)
    replaced: set[Path] = field(default_factory=set)


_JOB: ContextVar[_Job | None] = ContextVar("job", default=None)


@contextmanager
def protecting_inputs() -> Iterator[None]:
    """Make one job of a command or a public function, together with all that it calls."""
    token = _JOB.set(_JOB.get() or _Job())
    try:
        yield
    finally:
        _JOB.reset(token)


@contextmanager
def only_looking() -> Iterator[None]:
    """A file that is read only to tell what it is does not become an input."""
    token = _JOB.set(None)
    try:
        yield
    finally:
        _JOB.reset(token)


def will_read(path: Path, companions: Companions | None = None) -> None:
    """Declare an input, and refuse it if the job is going to replace it."""
    if (job := _JOB.get()) and (path, companions) not in job.inputs:
        job.inputs.add((path, companions))
        for output in job.replaced:
            _check(output, path, companions)


def will_write(path: Path) -> None:
    """Declare an output, and refuse it if it is one of the job's inputs."""
    if (job := _JOB.get()) and path.exists():
        job.replaced.add(path)
        # Listing a file's companions reads it, which declares further inputs.
        for source, companions in list(job.inputs):
            _check(path, source, companions)


def _check(output: Path, source: Path, companions: Companions | None) -> None:
    files = [source]
    if companions:
        with suppress(InputError):  # Its reader says what is wrong with it.
            files += companions(source)
    if any(_is_same(output, file) for file in files):
        raise InputError(f"{output} is itself an input, and would be lost. Choose another name.")


def _is_same(first: Path, second: Path) -> bool:
    try:
        return first.samefile(second)
    except (OSError, ValueError):
        return False
