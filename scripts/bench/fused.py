"""What one compiled kernel would save in the live loop. The package does not use it."""

import statistics
import time

import numba
import numpy as np

from neuroverdict.base.stream import Array, Chunk
from neuroverdict.models.decision.out_of_distribution import signal_traits
from neuroverdict.streaming.filters import butterworth
from neuroverdict.streaming.preprocessing import Preprocessing
from neuroverdict.streaming.rejection import Limit
from neuroverdict.streaming.windows import Windows, WindowSegmenter
from scripts.bench.tools import (
    NAMES,
    SFREQ,
    NoiseSource,
    clock,
    peak_megabytes,
    report,
    require_agreement,
)

_CHUNK, _BAND = 32, (4.0, 42.0)


@numba.njit(fastmath=True)
def _kernel(chunk: Array, offset: Array, sos: Array, state: Array, raw: Array, clean: Array):
    """Filter a chunk into the window, with all that the checks need. Time runs down the rows."""
    n_times, n_channels = clean.shape
    kept = n_times - len(chunk)
    for t in range(kept):
        for c in range(n_channels):
            raw[t, c], clean[t, c] = raw[t + len(chunk), c], clean[t + len(chunk), c]
    for t in range(len(chunk)):
        x = clean[kept + t]
        for c in range(n_channels):
            raw[kept + t, c], x[c] = chunk[t, c], chunk[t, c] - offset[c]
        for s in range(len(sos)):
            b0, b1, b2, _, a1, a2 = sos[s]
            for c in range(n_channels):
                y = b0 * x[c] + state[s, 0, c]
                state[s, 0, c] = b1 * x[c] - a1 * y + state[s, 1, c]
                state[s, 1, c] = b2 * x[c] - a2 * y
                x[c] = y
    high, low, peaks = raw[0].copy(), raw[0].copy(), np.zeros(n_channels)
    power = slope = common = 0.0
    for t in range(n_times):
        total, before = 0.0, clean[max(t - 1, 0)]
        for c in range(n_channels):
            high[c], low[c] = max(high[c], raw[t, c]), min(low[c], raw[t, c])
            value = clean[t, c]
            peaks[c] = max(peaks[c], abs(value))
            total, power, slope = total + value, power + value**2, slope + (value - before[c]) ** 2
        common += total**2
    stuck = np.zeros(n_channels)
    for t in range(0, n_times, 1 + n_times // 64):
        for c in range(n_channels):
            stuck[c] += (raw[t, c] == high[c]) | (raw[t, c] == low[c])
    return peaks.max(), power, slope, common, stuck.max()


def main() -> None:
    """filtering, fault checks, rejection and signal traits of one push, in NumPy and in numba."""
    source = NoiseSource(10)
    spec = Windows(1.0, 1 - _CHUNK / SFREQ), Preprocessing(channels=NAMES, band=_BAND)
    segmenter = WindowSegmenter(*spec, Limit(160.0), source.info, 0)
    sos, buffers = butterworth(_BAND, SFREQ), np.zeros((2, SFREQ, len(NAMES)))
    arguments = source.data[:, 0].copy(), sos, np.zeros((len(sos), 2, len(NAMES))), *buffers
    start, before = clock(), peak_megabytes()
    _kernel(np.tile(arguments[0], (_CHUNK, 1)), *arguments)
    report("compiling", f"{clock() - start:.1f} s, {peak_megabytes() - before:.0f} MB")
    times: dict[str, list[float]] = {"NumPy": [], "numba": []}
    for data in np.hsplit(source.data, source.data.shape[1] // _CHUNK):
        rows = data.T.copy()
        # Each starts after a pause, as in a live run, where the caches have gone cold.
        time.sleep(_CHUNK / SFREQ)
        start = clock()
        found = [(w, signal_traits(w.data, SFREQ)) for w in segmenter.push(Chunk(data))]
        times["NumPy"].append(clock() - start)
        time.sleep(_CHUNK / SFREQ)
        start = clock()
        peak, power, *_ = _kernel(rows, *arguments)
        times["numba"].append(clock() - start)
    window, traits = found[0]
    require_agreement("NumPy's window", buffers[1].T, window.data, 1e-9)
    theirs = np.array([window.peak, np.exp(traits[0])])
    require_agreement(
        "its peak and RMS", np.array([peak, (power / window.data.size) ** 0.5]), theirs, 1e-9
    )
    for name, each in times.items():
        report(name, f"{1000 * statistics.median(each[SFREQ // _CHUNK :]):.3f} ms")
