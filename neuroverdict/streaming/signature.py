"""The signature of a set-up: what an amplifier, its filters and its reference do to any signal.

A method's band-pass removes just the frequencies at which labs differ most, so the signature is
taken from the unfiltered signal. Each of its numbers is the logarithm of a ratio of powers, so the
unit and the gain do not change it. Stored models rely on these numbers and on their order.
"""

from collections.abc import Sequence
from functools import lru_cache
from itertools import groupby

import numpy as np
from scipy import signal

from neuroverdict.base.stream import Array, Channel, Ints
from neuroverdict.streaming.mains import MAINS, mains_waves

_EDGE_BANDS = (
    *((0, 1), (1, 2), (2, 4), (30, 34), (34, 38), (38, 42), (42, 45), (45, 48), (53, 58)),
    *((63, 70), (70, 78), (78, 87), (87, 97), (104, 117), (124, 146)),
)
"""In hertz, from and up to. They leave out the brain's rhythms, the mains and its harmonics."""
_YARDSTICK_BAND = (20, 29)
_BROAD_BANDS = ((0, 4), (4, 30), (30, 46))
N_SIGNATURE = len(_EDGE_BANDS) + 2 * len(_BROAD_BANDS)
NEIGHBOUR_LIKENESS = N_SIGNATURE - 2
"""The place of the number that tells how alike neighbouring electrodes are, from 4 to 30 Hz."""

_HIGHEST_SHARE = 0.45
"""Of the sampling rate. Above it, the filter of any resampling shapes the spectrum."""
_SPECTRUM_FLOOR = 3e-4
"""As a share of the yardstick's power. Below it lies the rounding noise of a file's format."""
_SPATIAL_FLOOR = 1e-2
_MOST_CHANNELS, _FEWEST_FOR_NEIGHBOURS = 20, 6
_TINY = 1e-70


class SignatureMeter:
    """Measures segments in pieces of `seconds`, which is at most one."""

    def __init__(self, channels: Sequence[Channel], sfreq: float, seconds: float) -> None:
        spread = np.linspace(0, len(channels) - 1, min(len(channels), _MOST_CHANNELS))
        self.rows: list[int] = spread.round().astype(int).tolist()
        """Those of the channels that it measures."""
        self._positions = [channels[row].position for row in self.rows]
        self._sfreq, self._length = sfreq, round(seconds * sfreq)
        self._edges = _band_means(_EDGE_BANDS, sfreq, _EDGE_BANDS[-1][1])
        self._yardstick = _band_means([_YARDSTICK_BAND], sfreq, _EDGE_BANDS[-1][1])
        self._broad = _band_means(_BROAD_BANDS, sfreq, _BROAD_BANDS[-1][1])

    def measure(self, segments: Sequence[Array]) -> Array:
        """The signature of each of the `segments`, (n_rows, n_times), in which a bad row is NaN.

        It holds the power of each edge band over the yardstick's. For each broad band there follow
        the power that all channels share over the rest, and then the power of the sum of two
        neighbours over that of their difference. NaN stands for what the stream cannot give.
        """
        alike = groupby(segments, lambda data: (data.shape, np.isnan(data[:, 0]).tolist()))
        return np.concatenate([self._measure(np.array([*batch])) for _, batch in alike])

    def _measure(self, batch: Array) -> Array:
        good = np.flatnonzero(~np.isnan(batch[0, :, 0]))
        signatures = np.full((len(batch), N_SIGNATURE), np.nan)
        if not len(good):
            return signatures
        edges, common, likeness = np.hsplit(signatures, [len(_EDGE_BANDS), -len(_BROAD_BANDS)])
        spectra = self._spectra(batch.swapaxes(0, 1)[good])
        power = _cross_power(spectra, spectra)
        yardstick = np.exp(np.log(power @ self._yardstick + _TINY).mean(axis=0))
        edges[:] = np.log(power @ self._edges / yardstick + _SPECTRUM_FLOOR).mean(axis=0)
        if len(good) == 1:
            return signatures
        spectra = spectra[..., : len(self._broad)]
        shared = spectra.mean(axis=0)
        own = spectra - shared
        own_power = _cross_power(own, own) @ self._broad + _TINY
        shared_power = _cross_power(shared, shared) @ self._broad
        common[:] = np.log(shared_power / own_power.mean(axis=0) + _SPATIAL_FLOOR)
        positions = tuple(self._positions[row] for row in good)
        if len(good) >= _FEWEST_FOR_NEIGHBOURS and all(positions):
            nearest = _nearest(positions)
            products = _cross_power(own, own[nearest]) @ self._broad
            correlation = (products / np.sqrt(own_power * own_power[nearest])).mean(axis=0)
            likeness[:] = 2 * np.arctanh(correlation * (1 - _SPATIAL_FLOOR))
        return signatures

    def _spectra(self, data: Array) -> Array:
        """From (n_rows, n_segments, n_times) to (n_rows, n_segments, n_pieces, n_freqs).

        There is a frequency at about every whole hertz. Mains hum is taken out first.
        """
        length = min(self._length, data.shape[2])
        pieces = data[..., : data.shape[2] // length * length].reshape(-1, length)
        nuisance = _offset_and_hum(length, self._sfreq)
        pieces -= (pieces @ nuisance) @ nuisance.T
        pieces *= _taper(length)
        spectra = np.fft.rfft(pieces, round(self._sfreq))[:, : len(self._edges)]
        return np.reshape(spectra, (*data.shape[:2], -1, len(self._edges)))


def _cross_power(first: Array, second: Array) -> Array:
    """The real part of the cross-spectrum, summed over the pieces."""
    power: Array = (first.real * second.real + first.imag * second.imag).sum(axis=-2)
    return power


def _band_means(bands: Sequence[tuple[int, int]], sfreq: float, top: int) -> Array:
    """Averages a spectrum up to `top` hertz over each band. A band beyond the rate gives NaN."""
    freqs = np.arange(min(top, round(sfreq) // 2 + 1))[:, None]
    low, high = np.transpose(bands)
    weights = ((low <= freqs) & (freqs < high)) / (high - low)
    return np.where(high - 1 <= _HIGHEST_SHARE * sfreq, weights, np.nan)


@lru_cache(maxsize=8)
def _taper(length: int) -> Array:
    return np.asarray(signal.get_window("hann", length))


@lru_cache(maxsize=8)
def _offset_and_hum(length: int, sfreq: float) -> Array:
    """Orthonormal columns that span a constant, and any mains hum that the rate can hold."""
    hums = [mains_waves(length, sfreq, mains) for mains in MAINS if 2.1 * mains < sfreq]
    return np.asarray(np.linalg.qr(np.hstack([np.ones((length, 1)), *hums]))[0])


@lru_cache(maxsize=32)
def _nearest(positions: tuple[tuple[float, float], ...]) -> Ints:
    """For each position, the number of the nearest other one."""
    points = np.array(positions)
    distances = np.linalg.norm(points[:, None] - points, axis=2)
    np.fill_diagonal(distances, np.inf)
    # Rounding settles ties in the same way on every machine.
    nearest: Ints = distances.round(6).argmin(axis=1)
    return nearest
