"""Ocular correction: a matrix fitted once on a calibration stretch, and then fixed."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import signal

from neuroverdict.base.stream import Array
from neuroverdict.streaming.preprocessing import FilteredStream

FRONTAL = ("Fp1", "Fp2", "Fpz", "AF7", "AF8")
_COMPONENTS = 20
_OCULAR_CORRELATION = 0.7
_MOST_REMOVED, _MOST_STEPS, _TOLERANCE = 2, 200, 1e-9
_GAUSSIAN_CONTRAST, _LEAST_CONTRAST = 0.37457, 0.03
"""The mean log cosh of a Gaussian, and how far that of a true source must lie from it."""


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
    """(n_brain, n_brain): removes the two components, at most, that follow a row of `eyes`.

    A whole decomposition never converges, as most of the EEG is close to Gaussian. So each
    component is sought alone, beginning at the combination of channels that is most like the eye.
    """
    identity, centred = np.eye(len(brain)), brain - brain.mean(axis=1, keepdims=True)
    variances, axes = np.linalg.eigh(centred @ centred.T / centred.shape[1])
    kept = np.flatnonzero(variances > 1e-9 * variances.mean())[-_COMPONENTS:]
    if len(kept) < 2:
        return identity
    axes, spreads = axes[:, kept], np.sqrt(variances[kept])
    whitener = (axes / spreads).T
    white, found = whitener @ centred, np.empty((0, len(kept)))
    for eye in eyes[eyes.std(axis=1) > 0]:
        if len(found) == _MOST_REMOVED:
            break
        source = _eye_source(white, eye, found)
        if source is not None:
            found = np.vstack((found, source))
    matrix: Array = identity - (axes * spreads) @ found.T @ found @ whitener
    return matrix


def _eye_source(white: Array, eye: Array, found: Array) -> Array | None:
    """The weights of a source beside those `found`, by one-unit FastICA (Hyvärinen, 1999)."""
    n_times = white.shape[1]
    correlations = white @ (eye - eye.mean()) / (eye.std() * n_times)
    step, weights = correlations, np.zeros(len(white))
    for _ in range(_MOST_STEPS):
        step = step - found.T @ (found @ step)
        step *= np.sign(step @ correlations) / max(np.linalg.norm(step), 1e-300)
        if step @ correlations < _OCULAR_CORRELATION:
            return None
        if np.linalg.norm(step - weights) < _TOLERANCE:
            contrast = np.log(np.cosh(step @ white)).mean() - _GAUSSIAN_CONTRAST
            return step if abs(contrast) >= _LEAST_CONTRAST else None
        weights, slopes = step, np.tanh(step @ white)
        step = white @ slopes / n_times - np.mean(1 - slopes**2) * weights
    return None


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
