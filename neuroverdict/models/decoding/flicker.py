"""Which flicker drives the signal? Filter-bank canonical correlation (Chen et al., 2015)."""

from collections.abc import Iterable, Mapping
from itertools import combinations

import numpy as np

from neuroverdict.base.errors import InputError
from neuroverdict.base.limits import MAX_FREQUENCIES
from neuroverdict.base.notices import Notice, NoticeKind
from neuroverdict.base.stream import Array, Ints, Mask

HIGHEST = 88.0
"""No harmonic above this many hertz is used."""
_LOWEST = 3.0
_ORDERS = np.arange(1, 6)
"""The harmonics, and the sub-bands, each of which begins at a multiple of the first one's edge."""
_BAND_WEIGHTS = _ORDERS**-1.25 + 0.25
_MAINS = (50.0, 60.0)
_NEAR_MAINS, _SAME = 0.5, 0.1
_NEIGHBOURS = np.r_[-8:0, 1:9]
"""Steps of 1 / duration from a frequency. They share its noise, and none of a steady response."""
_MAINS_SKIRT = 2.5
_BAR, _ALPHA_BAR = 3.0, 6.2
"""How far a frequency must exceed its neighbours. These were fitted to people at rest, whose alpha
can be as steady as a response for some seconds."""
_ALPHA = (7.5, 12.5)
_SHARPNESS = 5


def parse_frequencies(given: str | Iterable[float | str]) -> dict[str, float]:
    """Each frequency in hertz, by its label, which is `13` for 13.0."""
    items = given.split(",") if isinstance(given, str) else list(given)
    if len(items) > MAX_FREQUENCIES:
        raise InputError(
            f"The option `frequencies` lists {len(items)} frequencies, and the limit is "
            f"{MAX_FREQUENCIES}. Give only those that flicker."
        )
    try:
        values = [float(item) for item in items]
    except (TypeError, ValueError):
        values = []
    found = {f"{value:g}": value for value in values if _LOWEST <= value < HIGHEST}
    if not 0 < len(found) == len(items):
        raise InputError(
            f"The option `frequencies` takes different numbers from {_LOWEST:g} to below "
            f"{HIGHEST:g} Hz, as in 13,17,21, not {given!r}."
        )
    return found


def clashes(frequencies: Mapping[str, float]) -> list[Notice]:
    """The frequencies that share a harmonic with the mains or with each other."""
    harmonics = {name: f * _ORDERS[f * _ORDERS < HIGHEST] for name, f in frequencies.items()}
    shared = [
        NoticeKind.SHARED_HARMONIC(a, b, common[0])
        for a, b in combinations(harmonics, 2)
        if len(common := harmonics[a][_near(harmonics[a], harmonics[b], _SAME)])
    ]
    hum = [
        NoticeKind.MAINS_HARMONIC(name, mains)
        for name, own in harmonics.items()
        for mains in _MAINS
        if _near(own, [mains], _NEAR_MAINS).any()
    ]
    # A keyboard of forty frequencies has dozens of each.
    return shared[:4] + hum[:4]


def _near(values: Array, others: Iterable[float], within: float) -> Mask:
    near: Mask = np.any(np.abs(values[:, None] - np.array([*others])) < within, axis=1)
    return near


class FlickerBank:
    """Correlates windows of `n_times` samples with each frequency's harmonics below `top` hertz."""

    def __init__(
        self, frequencies: Iterable[float], n_times: int, sfreq: float, top: float
    ) -> None:
        wanted, times = list(frequencies), np.arange(n_times) / sfreq
        bins = np.fft.rfftfreq(n_times, 1 / sfreq)
        edges = min(8.0, 0.8 * min(wanted)) * _ORDERS[:, None, None]
        # The gain of a Butterworth high-pass of order 4 that runs in both directions.
        self._gains = bins**8 / (bins**8 + edges**8)
        self._waves = np.zeros((len(wanted), 2 * len(_ORDERS), n_times))
        """For each frequency: orthonormal sines and cosines."""
        self._lines: list[Array] = []
        """For each frequency: the waves of its first two harmonics, and of its neighbours'."""
        # The best of more frequencies stands out more by chance.
        self._bars = np.sqrt(np.log1p(len(wanted))) * np.array(
            [_ALPHA_BAR if _ALPHA[0] <= frequency < _ALPHA[1] else _BAR for frequency in wanted]
        )
        for waves, frequency in zip(self._waves, wanted, strict=True):
            harmonics = frequency * _ORDERS
            taken = _near(harmonics, _MAINS, _NEAR_MAINS) | _near(harmonics, wanted, _SAME)
            usable = (_ORDERS == 1) | (~taken & (harmonics < top))
            waves[: 2 * usable.sum()] = _waves(np.array([frequency]), _ORDERS[usable], times)[0]
            around = frequency + np.r_[0, _NEIGHBOURS] * sfreq / n_times
            # Higher harmonics would let any interference among them pass for a response.
            has_second = usable[1] and not _near(harmonics, _MAINS, _MAINS_SKIRT)[1]
            self._lines.append(_waves(around[around > 0], _ORDERS[: 1 + has_second], times))

    def __call__(self, window: Array) -> tuple[Array, float]:
        """Each frequency's score in (n_channels, n_times), and the strength of the best.

        A score is the weighted sum of the squared canonical correlations in the sub-bands. The
        strength tells how far it stands above its neighbours, and seldom reaches 1 without flicker.
        """
        bands = np.fft.irfft(np.fft.rfft(window) * self._gains, window.shape[1])
        variances, components = np.linalg.eigh(bands @ bands.swapaxes(1, 2))
        # The floor drops what has no variance, as under an average reference.
        scales = np.sqrt(np.abs(variances) + 1e-10 * variances[:, -1:] + 1e-300)
        sphered = bands.swapaxes(1, 2) @ (components / scales[:, None])
        scores: Array = _correlations(self._waves, sphered) @ _BAND_WEIGHTS + 1e-30
        best = int(scores.argmax())
        own, *others = _correlations(self._lines[best], sphered) @ _BAND_WEIGHTS + 1e-30
        # The ratios of noise are larger with fewer channels or harmonics.
        size = len(window) * (self._lines[best].shape[1] / 2 + 1)
        return scores, float(own / np.mean(others) / (1 + self._bars[best] * size**-0.4))


def _waves(frequencies: Array, orders: Ints, times: Array) -> Array:
    """Orthonormal sines and cosines of some harmonics, as (n_frequencies, n_waves, n_times)."""
    phases = 2 * np.pi * frequencies[:, None, None] * np.outer(times, orders)
    basis = np.linalg.qr(np.concatenate([np.sin(phases), np.cos(phases)], axis=2))[0]
    return np.ascontiguousarray(basis.swapaxes(1, 2))


def _correlations(waves: Array, sphered: Array) -> Array:
    """The squared canonical correlations, as (n_frequencies, n_bands)."""
    products = waves[:, None] @ sphered
    squares: Array = np.linalg.eigvalsh(products @ products.swapaxes(2, 3))[..., -1]
    return squares


def flicker_probabilities(scores: Array) -> Array:
    """How likely each frequency is if one of them is attended. It is fitted to no one's signal."""
    powers: Array = (scores / scores.max()) ** _SHARPNESS
    return powers / float(powers.sum())
