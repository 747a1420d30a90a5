"""The loops that `live` compares us with: mne-lsl, pyRiemann and scikit-learn on our own models.

    python -m scripts.bench.peers MODEL.npz|bare STREAM ENDPOINT HOP FIRST_STAMP PAUSE

Each publishes the same keys as our verdict. Its stream time comes from the timestamps, so that it
stays right if the loop drops samples while it starts. None checks electrodes or rejects artifacts.
"""

import json
import sys
import time
from collections import deque
from collections.abc import Callable, Mapping

import numpy as np
import pylsl
import zmq

SFREQ = 512
BEFORE, AFTER = 102, 411
"""An epoch's samples before its marker, and from it on."""
Publish = Callable[[float, float], None]
"""Takes the latest timestamp and a score."""


def _linear(weights: np.ndarray, intercept: float) -> Callable[[np.ndarray], float]:
    from sklearn.linear_model import LogisticRegression

    classifier = LogisticRegression()
    classifier.coef_, classifier.intercept_ = weights.reshape(1, -1), np.ravel(intercept)
    return lambda features: float(classifier.decision_function(features.reshape(1, -1))[0])


class Riemann:
    """Running band covariances of the windows, in the tangent space, and a logistic regression."""

    def __init__(self, model: Mapping[str, np.ndarray]) -> None:
        from scipy import signal

        self._whiteners, self._bands = model["whiteners"], model["bands"]
        self._classify = _linear(model["weights"], model["intercept"])
        self._taper = signal.get_window("hann", SFREQ)
        gain = np.abs(signal.sosfreqz(model["sos"], np.arange(1, 64), fs=SFREQ)[1])
        self._scale = np.sqrt(2 / SFREQ / np.sum(self._taper**2)) / np.r_[1, gain]
        self._sums, self._count = 0.0, 0

    def _mean_covariances(self, window: np.ndarray) -> np.ndarray:
        from scipy import fft

        centred = window - window.mean(axis=1, keepdims=True)
        spectrum = fft.rfft(centred * self._taper)[:, :64] * self._scale
        parts = [np.ascontiguousarray(spectrum[:, a:b]).view(float) for a, b in self._bands]
        self._sums, self._count = self._sums + np.array([p @ p.T for p in parts]), self._count + 1
        return self._sums / self._count

    def add(self, window: np.ndarray) -> float:
        from pyriemann.tangentspace import tangent_space

        mean = self._mean_covariances(window)
        ridge = np.trace(mean, axis1=1, axis2=2)[:, None, None] * np.eye(len(window)) / len(window)
        reduced = self._whiteners @ (0.99 * mean + 0.01 * ridge) @ self._whiteners.swapaxes(1, 2)
        return self._classify(tangent_space(reduced, np.eye(reduced.shape[1])))


class RiemannEstimators(Riemann):
    """The same, with pyRiemann's own estimators for each band in place of one batch."""

    def __init__(self, model: Mapping[str, np.ndarray]) -> None:
        from pyriemann.estimation import Shrinkage
        from pyriemann.preprocessing import Whitening
        from pyriemann.tangentspace import TangentSpace

        super().__init__(model)
        self._steps = []
        for whitener in self._whiteners:
            whitening = Whitening()
            whitening.filters_ = whitener.T
            tangent = TangentSpace().fit(np.eye(len(whitener))[None])
            self._steps.append((Shrinkage(0.01), whitening, tangent))

    def add(self, window: np.ndarray) -> float:
        vectors = []
        for matrix, steps in zip(self._mean_covariances(window), self._steps, strict=True):
            X = matrix[None]
            for step in steps:
                X = step.transform(X)
            vectors.append(X)
        return self._classify(np.hstack(vectors))


class ErpLinear:
    """Each marker's running average in time bins, with its covariances in the tangent space."""

    def __init__(self, model: Mapping[str, np.ndarray]) -> None:
        self._model = model
        self._linear = _linear(model["weights"], -np.vdot(model["weights"], model["centre"]))
        weights, size = model["tangent_weights"], len(model["whitener"])
        rows, columns = np.triu_indices(size)
        upper = weights.reshape(size, size)[rows, columns] * np.where(rows == columns, 1, 2**0.5)
        self._tangent = _linear(upper, -weights @ model["tangent_centre"])
        self._sums, self._counts = np.zeros((2, 64, model["bins"].shape[1])), np.zeros((2, 1, 1))

    def add(self, epoch: np.ndarray, label: str) -> float:
        from pyriemann.tangentspace import tangent_space

        model, row = self._model, int(label) - 1
        self._sums[row] += (epoch - epoch[:, : BEFORE + 1].mean(1, keepdims=True)) @ model["bins"]
        self._counts[row] += 1
        means = (self._sums / np.maximum(self._counts, 1)).reshape(128, -1)
        stacked = np.vstack((model["prototypes"], model["filters"] @ means))
        covariance = stacked @ stacked.T
        covariance += 0.001 * np.trace(covariance) / len(stacked) * np.eye(len(stacked))
        whitened = model["whitener"] @ covariance @ model["whitener"]
        vector = tangent_space(whitened[None], np.eye(len(stacked)))
        return self._linear(means) + self._tangent(vector)


def bare(name: str, hop: int, publish: Publish) -> None:
    """LSL in and ZeroMQ out, with no work between them."""
    inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", name)[0], as_numpy=True)
    waiting = 0
    while True:
        stamps = inlet.pull_chunk(1.0, 1024, min_samples=1)[1]
        if (waiting := waiting + len(stamps)) >= hop:
            publish(stamps[-1], 0.0)
            waiting %= hop


def mne_lsl(model: Mapping, name: str, hop: int, publish: Publish, pause: float) -> None:
    """mne-lsl buffers and filters. Between polls it sleeps for `pause`, or else it spins."""
    from mne_lsl.stream import StreamLSL

    cues = None
    if "bins" in model:
        cues = pylsl.StreamInlet(pylsl.resolve_byprop("name", f"{name}-cues")[0])
        cues.open_stream()
    stream = StreamLSL(1.5 if cues else 1, name=name).connect(acquisition_delay=None, timeout=30)
    stream.filter(*model["band"], iir_params={"sos": model["sos"], "output": "sos"})
    scorer, markers, waiting = (ErpLinear if cues else Riemann)(model), deque(), 0
    while True:
        stream.acquire()
        if waiting + stream.n_new_samples < hop:
            if pause:
                time.sleep(pause)
            continue
        waiting = (waiting + stream.n_new_samples) % hop
        data, stamps = stream.get_data()
        if not cues:
            publish(stamps[-1], scorer.add(data * 1e-6))
            continue
        markers.extend(zip(*cues.pull_chunk(max_samples=8), strict=True))
        while markers and (at := np.searchsorted(stamps, markers[0][1] - 1e-4)) + AFTER <= len(
            stamps
        ):
            (label,), _ = markers.popleft()
            if at >= BEFORE:
                publish(stamps[-1], scorer.add(data[:, at - BEFORE : at + AFTER] * 1e-6, label))


def main(model: str, name: str, endpoint: str, hop: str, first_stamp: str, pause: str) -> None:
    """Run one loop until the process is killed."""
    socket = zmq.Context().socket(zmq.PUB)
    socket.bind(endpoint)
    origin = float(first_stamp) - 1 / SFREQ

    def publish(stamp: float, score: float) -> None:
        text = json.dumps({"stream_time": stamp - origin, "score": score})
        socket.send_multipart([b"verdict", text.encode()])

    if model == "bare":
        bare(name, int(hop), publish)
    else:
        mne_lsl(dict(np.load(model)), name, int(hop), publish, float(pause))


if __name__ == "__main__":
    main(*sys.argv[1:])
