"""Ocular correction: a matrix fitted once on a calibration stretch, and then fixed."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from neuroverdict.base.stream import Array
from neuroverdict.streaming.preprocessing import FilteredStream

FRONTAL = ("Fp1", "Fp2", "Fpz", "AF7", "AF8")
_COMPONENTS = 20
_OCULAR_CORRELATION = 0.7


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
    from scipy import signal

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
    """Gathers the first seconds of filtered signal, and fits `matrix` at the sample `end`.

    The stream waits for the fit, so that the epochs that were held come out at the same sample in
    every run.
    """

    def __init__(
        self, spec: Ocular, source: FilteredStream, names: tuple[str, ...], n_brain: int
    ) -> None:
        self._spec, self._source = spec, source
        self._names, self._n_brain, self._sfreq = names, n_brain, source.design.sfreq
        self._step = max(1, int(self._sfreq // 100))
        self._next = source.clean.end
        self.end = self._next + round(spec.seconds * self._sfreq)
        self._blocks: list[Array] = []
        self.matrix: Array | None = None

    @property
    def due(self) -> int:
        """The sample count at which `gather` must next be called."""
        return min(self._next + round(self._sfreq) + 1, self.end)

    def gather(self, combine: Callable[[Array, int], Array], ended_at: int | None = None) -> None:
        """Keep the signal up to `due`. At `end`, or once the stream has ended, fit the matrix.

        `combine` turns filtered rows that end at a sample into brain rows and EOG rows.
        """
        self._source.catch_up()
        stop = self.due if ended_at is None else ended_at
        block = self._source.clean.read(min(self._next, stop), stop)[:, :: self._step].copy()
        self._blocks.append(block)
        self._next += block.shape[1] * self._step
        if stop == self.end or ended_at is not None:
            data, self._blocks = combine(np.hstack(self._blocks), self.end), []
            sfreq = self._sfreq / self._step
            self.matrix = fit_matrix(self._spec.kind, data, sfreq, self._names, self._n_brain)
