"""Which flicker drives the signal? Filter-bank canonical correlation (Chen et al., 2015)."""

from collections.abc import Iterable, Mapping
from itertools import combinations

import numpy as np

from neuroverdict.base.errors import InputError
from neuroverdict.base.reasons import Reason, Wording
from neuroverdict.base.stream import Array, Mask

HIGHEST = 88.0
"""No harmonic above this many hertz is used."""
_LOWEST = 3.0
_ORDERS = np.arange(1, 6)
"""The harmonics, and the sub-bands, each of which begins at a multiple of the first one's edge."""
_BAND_WEIGHTS = _ORDERS**-1.25 + 0.25
_MAINS = (50.0, 60.0)
_NEAR_MAINS, _SAME = 0.5, 0.1
_NEIGHBOURS = np.array([-5, -4, -3, -2, 2, 3, 4, 5])
"""Steps of 1 / duration from a frequency: near enough to share its noise, and not its signal."""
_SHARPNESS = 5


class Clash(Wording):
    """Why a frequency is a poor choice."""

    SHARED_HARMONIC = (
        "{} Hz and {} Hz share a harmonic at {:.3g} Hz, so one may be taken for the other."
    )
    MAINS_HARMONIC = (
        "{} Hz shares a harmonic with mains at {:g} Hz, so its response there cannot be used."
    )


def parse_frequencies(given: str | Iterable[float | str]) -> dict[str, float]:
    """Each frequency in hertz, by its label, which is `13` for 13.0."""
    items = given.split(",") if isinstance(given, str) else list(given)
    try:
        values = [float(item) for item in items]
    except (TypeError, ValueError):
        values = []
    found = {f"{value:g}": value for value in values if _LOWEST <= value < HIGHEST}
    if not 0 < len(found) == len(items):
        raise InputError(
            f"--frequencies takes different numbers from {_LOWEST:g} to below {HIGHEST:g} Hz, as "
            f"in 13,17,21, not {given!r}."
        )
    return found


def clashes(frequencies: Mapping[str, float]) -> list[Reason]:
    """The frequencies that share a harmonic with the mains or with each other."""
    harmonics = {name: f * _ORDERS[f * _ORDERS < HIGHEST] for name, f in frequencies.items()}
    shared = [
        Clash.SHARED_HARMONIC(a, b, common[0])
        for a, b in combinations(harmonics, 2)
        if len(common := harmonics[a][_near(harmonics[a], harmonics[b], _SAME)])
    ]
    hum = [
        Clash.MAINS_HARMONIC(name, mains)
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
        self._waves = np.zeros((len(wanted), 1 + len(_NEIGHBOURS), 2 * len(_ORDERS), n_times))
        """For each frequency, and then each of its neighbours: orthonormal sines and cosines."""
        self._n_harmonics: list[int] = []
        for waves, frequency in zip(self._waves, wanted, strict=True):
            harmonics = frequency * _ORDERS
            taken = _near(harmonics, _MAINS, _NEAR_MAINS) | _near(harmonics, wanted, _SAME)
            orders = _ORDERS[(_ORDERS == 1) | (~taken & (harmonics < top))]
            around = frequency + np.r_[0, _NEIGHBOURS] * sfreq / n_times
            phases = 2 * np.pi * around[:, None, None] * np.outer(times, orders)
            basis = np.linalg.qr(np.concatenate([np.sin(phases), np.cos(phases)], axis=2))[0]
            waves[:, : 2 * len(orders)] = basis.swapaxes(1, 2)
            self._n_harmonics.append(len(orders))

    def __call__(self, window: Array) -> tuple[Array, float]:
        """Each frequency's score in (n_channels, n_times), and the strength of the best.

        A score is the weighted sum of the squared canonical correlations in the sub-bands. The
        strength is its ratio to its neighbours', and reaches 1 in about 5% of windows of noise.
        """
        bands = np.fft.irfft(np.fft.rfft(window) * self._gains, window.shape[1])
        variances, components = np.linalg.eigh(bands @ bands.swapaxes(1, 2))
        # The floor drops what has no variance, as under an average reference.
        scales = np.sqrt(np.abs(variances) + 1e-10 * variances[:, -1:] + 1e-300)
        sphered = bands.swapaxes(1, 2) @ (components / scales[:, None])
        scores = _scores(self._waves[:, 0], sphered)
        best = scores.argmax()
        ratio = scores[best] / _scores(self._waves[best, 1:], sphered).mean()
        # Fitted to simulated noise, whose ratios are larger with fewer channels or harmonics, and
        # with more frequencies to pick from.
        size = len(window) * (self._n_harmonics[best] + 1)
        return scores, float(ratio / (1 + 2.4 * np.sqrt(np.log1p(len(scores))) * size**-0.4))


def _scores(waves: Array, sphered: Array) -> Array:
    products = waves[:, None] @ sphered
    squares = np.linalg.eigvalsh(products @ products.swapaxes(2, 3))[..., -1]
    scores: Array = squares @ _BAND_WEIGHTS + 1e-30
    return scores


def flicker_probabilities(scores: Array) -> Array:
    """How likely each frequency is if one of them is attended. It is fitted to no one's signal."""
    powers: Array = (scores / scores.max()) ** _SHARPNESS
    return powers / float(powers.sum())
