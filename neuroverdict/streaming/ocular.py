"""Ocular correction: a matrix fitted once on a calibration stretch, and then fixed."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Literal, Protocol

import numpy as np
from scipy import signal

from neuroverdict.base.stream import Array
from neuroverdict.streaming.preprocessing import Preprocessor

FRONTAL = ("Fp1", "Fp2", "Fpz", "AF7", "AF8")
_COMPONENTS = 20
_OCULAR_CORRELATION = 0.7


class Pending(Protocol):
    """The part of a `concurrent.futures.Future` that is used here."""

    def done(self) -> bool: ...
    def result(self) -> Array: ...


Submit = Callable[[Callable[[], Array]], Pending]
"""Runs a fit somewhere else, as an executor's `submit` does."""


@dataclass(frozen=True)
class Ocular:
    """How blinks are corrected, and on how many seconds at the start the correction is fitted."""

    kind: Literal["ica", "regression"]
    seconds: float


def regression_matrix(brain: Array, eog: Array) -> Array:
    """(n_brain, n_brain + n_eog): takes from each channel its least-squares share of the EOG."""
    weights = np.linalg.lstsq(eog.T, brain.T, rcond=None)[0].T
    return np.hstack((np.eye(len(brain)), -weights))


def ica_matrix(brain: Array, eyes: Array) -> Array:
    """(n_brain, n_brain): removes the two components, at most, that follow a row of `eyes`."""
    from sklearn.decomposition import FastICA
    from sklearn.exceptions import ConvergenceWarning

    identity = np.eye(len(brain))
    scale = brain.std()
    rank = int(np.linalg.matrix_rank(np.cov(brain / scale), tol=1e-9)) if scale else 0
    if rank < 2:
        return identity
    ica = FastICA(min(_COMPONENTS, rank), max_iter=100, random_state=0)
    with warnings.catch_warnings():
        # Near-Gaussian background components never settle, while blinks do within a few steps.
        warnings.simplefilter("ignore", ConvergenceWarning)
        sources = ica.fit_transform(brain.T / scale).T
    eyes = eyes[eyes.std(axis=1) > 0]
    match = np.abs(np.corrcoef(sources, eyes)[: len(sources), len(sources) :]).max(
        axis=1, initial=0
    )
    ocular = [i for i in np.argsort(-match)[:2] if match[i] >= _OCULAR_CORRELATION]
    matrix: Array = identity - ica.mixing_[:, ocular] @ ica.components_[ocular]
    return matrix


def fit_matrix(kind: str, data: Array, sfreq: float, names: tuple[str, ...], n_brain: int) -> Array:
    """The correction for rows of brain channels followed by rows of EOG."""
    if data.shape[1] < 2 * sfreq:
        return np.eye(n_brain, len(data))
    # Slow drift would dominate either fit, and tells nothing of how blinks spread.
    data = signal.sosfiltfilt(signal.butter(2, 1.0, "highpass", fs=sfreq, output="sos"), data)
    brain, eog = data[:n_brain], data[n_brain:]
    if kind == "regression":
        return regression_matrix(brain, eog)
    eyes = eog if len(eog) else brain[[name in FRONTAL for name in names[:n_brain]]]
    return np.hstack((ica_matrix(brain, eyes), np.zeros((n_brain, len(eog)))))


class OcularFit:
    """Gathers the first seconds of filtered signal, then has the matrix fitted."""

    def __init__(
        self,
        spec: Ocular,
        source: Preprocessor,
        n_brain: int,
        submit: Submit | None,
        combine: Callable[[Array, int], Array] = lambda data, stop: data,
    ) -> None:
        """`combine` turns filtered rows that end at sample `stop` into brain rows and EOG rows."""
        self._combine = combine
        self._source = source
        self._submit = submit
        self._step = max(1, int(source.sfreq // 100))
        self._next = source.clean.end
        self.due = self._next + round(spec.seconds * source.sfreq)
        self._blocks: list[Array] = []
        self._fit = partial(
            fit_matrix,
            spec.kind,
            sfreq=source.sfreq / self._step,
            names=source.names,
            n_brain=n_brain,
        )
        self._pending: Pending | None = None
        self._matrix: Array | None = None

    def matrix(self, wait: bool = False) -> Array | None:
        """The matrix if it is ready. With `wait`, fit it now on whatever has come."""
        if self._matrix is None and self._pending is None:
            self._gather()
            if wait or self._next >= self.due:
                job = partial(self._fit, self._combine(np.hstack(self._blocks), self.due))
                self._blocks = []
                if self._submit:
                    self._pending = self._submit(job)
                else:
                    self._matrix = job()
        if self._pending and (wait or self._pending.done()):
            self._matrix, self._pending = self._pending.result(), None
        return self._matrix

    def _gather(self) -> None:
        self._source.catch_up()
        stop = min(self._source.clean.end, self.due)
        start = min(self._next, stop)
        block = self._source.clean.read(start, stop)[:, :: self._step].copy()
        self._blocks.append(block)
        self._next += block.shape[1] * self._step
