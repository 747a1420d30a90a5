"""Detects mains hum, and takes it out of windows and epochs."""

import math
from functools import lru_cache

import numpy as np

from neuroverdict.base.stream import Array, Mask

MAINS = (50.0, 60.0)
_FLANKS = (-4.0, -3.0, 3.0, 4.0)
_MEMORY = 20
"""The blocks over which the height of a line is averaged."""


class MainsDetector:
    """Looks for a spectral line at 50 or 60 Hz in any of the rows that are `watched`.

    `frequency` is None until a line has been found. After that it changes only if the other line
    becomes the higher one. A strong line is found in the first block, and a weak one in a few.
    """

    def __init__(self, watched: Mask, sfreq: float) -> None:
        self.frequency: float | None = None
        self._sfreq, self._unwatched = sfreq, ~watched
        self._candidates = tuple(mains for mains in MAINS if 2.1 * mains < sfreq)
        self._heights = np.zeros((len(watched), len(self._candidates)))
        self._count = 0

    def add(self, blocks: Array) -> list[float | None]:
        """Take (n_blocks, n_channels, n_times) without offsets. Returns `frequency` after each."""
        if not self._candidates or 2 * blocks.shape[2] < self._sfreq:
            return [self.frequency] * len(blocks)
        with np.errstate(all="ignore"):
            lines = (blocks @ _probes(blocks.shape[2], self._sfreq, self._candidates)).view(complex)
            power = np.abs(lines).reshape(len(blocks), *self._heights.shape, -1) ** 2
            heights = np.log(power[..., 0] / power[..., 1:].mean(axis=-1))
        heights[~np.isfinite(heights) | self._unwatched[:, None]] = 0
        return [self._follow(each) for each in heights]

    def _follow(self, heights: Array) -> float | None:
        self._count = min(self._count + 1, _MEMORY)
        self._heights += (heights - self._heights) / self._count
        highest = self._heights.max(axis=0)
        # Without hum, the log ratio of one block has a mean of -0.45 and a spread of 1.4.
        if highest.max() > 1 + 4 / math.sqrt(self._count):
            self.frequency = self._candidates[int(highest.argmax())]
        return self.frequency


@lru_cache(maxsize=8)
def _probes(n_times: int, sfreq: float, candidates: tuple[float, ...]) -> Array:
    """A tapered cosine and sine at each mains frequency, and then at each of its flanks."""
    freqs = np.add.outer(candidates, (0.0, *_FLANKS)).ravel()
    phases = 2 * np.pi * np.outer(np.arange(n_times) / sfreq, freqs)
    probes: Array = np.exp(1j * phases).view(float) * np.hanning(n_times)[:, None]
    return probes


@lru_cache(maxsize=16)
def mains_waves(n_times: int, sfreq: float, frequency: float) -> Array:
    """Orthonormal columns that span hum whose amplitude and phase drift slowly."""
    phases = 2 * np.pi * frequency * np.arange(n_times) / sfreq
    drifts = np.polynomial.legendre.legvander(np.linspace(-1, 1, n_times), 1 + int(n_times / sfreq))
    waves = np.hstack((drifts * np.cos(phases)[:, None], drifts * np.sin(phases)[:, None]))
    return np.asarray(np.linalg.qr(waves)[0])


def remove_mains(data: Array, sfreq: float, frequency: float) -> Array:
    """`data` (n_channels, n_times) less the hum that fits it best.

    This is a notch about 2 Hz wide that needs no time to settle, so it also serves the first
    epoch after a gap.
    """
    if 2.1 * frequency >= sfreq or data.shape[1] < 0.15 * sfreq:
        return data
    waves = mains_waves(data.shape[1], sfreq, frequency)
    cleaned: Array = data - ((data - data.mean(axis=1, keepdims=True)) @ waves) @ waves.T
    return cleaned


@lru_cache(maxsize=8)
def hum_basis(n_times: int, sfreq: float) -> Array:
    """Orthonormal columns: offset and slope, then sine and cosine at each mains frequency."""
    times = np.arange(n_times) / sfreq
    columns = [np.ones(n_times), times]
    for mains in MAINS:
        if 2 * mains < sfreq and n_times >= max(16, sfreq / 5):
            columns += [np.sin(2 * np.pi * mains * times), np.cos(2 * np.pi * mains * times)]
    return np.asarray(np.linalg.qr(np.column_stack(columns))[0])
