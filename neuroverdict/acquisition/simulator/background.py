"""Ongoing activity: spatially mixed 1/f noise and rhythms, drawn in the frequency domain.

Resting MEG spectra have the band powers of Escudero et al. 2013, Table 2.
"""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from neuroverdict.acquisition.simulator.subject import SITES, Subject
from neuroverdict.base.stream import Array

EDGES = np.array([1.5, 4, 8, 10.5, 13, 30, 40])
# Rows are the anterior, central, left, right and posterior regions; columns are the bands.
CENTRES = ((0.0, 0.9), (0.0, 0.0), (-0.9, 0.0), (0.9, 0.0), (0.0, -0.9))
CONTROLS = np.array(
    [
        [0.229, 0.208, 0.096, 0.093, 0.324, 0.051],
        [0.134, 0.185, 0.127, 0.139, 0.358, 0.057],
        [0.177, 0.195, 0.138, 0.155, 0.297, 0.037],
        [0.194, 0.179, 0.131, 0.148, 0.308, 0.039],
        [0.122, 0.185, 0.151, 0.187, 0.318, 0.037],
    ]
)
PATIENTS = np.array(
    [
        [0.152, 0.166, 0.092, 0.071, 0.450, 0.069],
        [0.107, 0.144, 0.115, 0.085, 0.461, 0.087],
        [0.129, 0.164, 0.173, 0.097, 0.385, 0.052],
        [0.148, 0.153, 0.165, 0.091, 0.391, 0.053],
        [0.119, 0.150, 0.192, 0.110, 0.381, 0.048],
    ]
)
N_SOURCES = 24
OWN_SHARE = 0.3
"""The share of a channel's 1/f power that no other channel sees."""
OPEN_ALPHA = 0.2
"""The share of alpha power that is left with the eyes open."""
T8_CUTOFF = 0.058


def regional_density(subject: Subject, freqs: Array, alpha: float) -> Array:
    """Power densities (n_channels, n_freqs) that hold 1 in 1.5–40 Hz when `alpha` is 1."""
    rng = subject.rng("bands")
    shares = CONTROLS * (PATIENTS / CONTROLS) ** subject.size_of("spectrum")
    shares *= rng.lognormal(0, 0.12, shares.shape[1]) * rng.lognormal(0, 0.08, shares.shape)
    shares /= shares.sum(axis=1, keepdims=True)
    shares[:, 2:4] *= alpha
    distance = np.linalg.norm(subject.positions[:, None] - np.array(CENTRES), axis=2)
    weights = np.exp(-8 * distance**2)
    weights /= weights.sum(axis=1, keepdims=True)
    return np.asarray(weights @ np.array([_smooth_density(row, freqs) for row in shares]))


def _smooth_density(shares: Array, freqs: Array) -> Array:
    """A power law between the bands' middles, adjusted until each band holds its share."""
    knots = np.sqrt(EDGES[:-1] * EDGES[1:])
    levels = shares / np.diff(EDGES)
    bands = np.searchsorted(EDGES, freqs, side="right")
    above = np.maximum(freqs / knots[-1], 1) ** -2
    for _ in range(10):
        density = np.exp(np.interp(np.log1p(freqs), np.log1p(knots), np.log(levels))) * above
        levels = levels * shares / (np.bincount(bands, density)[1:7] * freqs[1])
    return np.asarray(density)


class Background:
    """Draws frames in µV that add up to a stationary signal when each overlaps the last by half."""

    def __init__(self, subject: Subject, sfreq: float, n_times: int) -> None:
        self._rng = subject.rng(f"noise{subject.take}")
        self._n_times = n_times
        self._taper = np.sin(np.pi * (np.arange(n_times) + 0.5) / n_times)
        freqs = fft.rfftfreq(n_times, 1 / sfreq)
        self._mixing = _mixing(subject)
        if subject.is_meg or subject.planted == "spectrum":
            densities = [150 * regional_density(subject, freqs, a) for a in (OPEN_ALPHA, 1)]
            self._patterns: Array = np.zeros((len(subject.channels), 1))
            rhythms: Array = np.zeros((1, len(freqs)))
        else:
            densities = [_one_over_f(subject, freqs)] * 2
            self._patterns, rhythms = _rhythms(subject, freqs)
        damping = 1 - (1 - OPEN_ALPHA) * np.exp(-(((freqs - 10) / 3.5) ** 4))
        self._floors = np.sqrt(densities)
        self._rhythms = np.sqrt([rhythms * damping, rhythms])

        rng = subject.rng("gains")
        gains = rng.lognormal(0, 0.15) * rng.lognormal(0, 0.1, (len(subject.channels), 1))
        self._shaping = gains * freqs / np.hypot(freqs, 0.5)
        if subject.planted == "alpha share":
            resting = densities[1] + self._patterns**2 @ rhythms
            _set_t8_share(subject, freqs, resting, self._shaping)
        # From a one-sided density to the real and imaginary parts of a Fourier coefficient.
        self._shaping *= np.sqrt(sfreq * n_times) / 2

    def frame(self, eyes_closed: bool) -> Array:
        """The next tapered frame, (n_channels, n_times)."""
        floor, rhythms = self._floors[int(eyes_closed)], self._rhythms[int(eyes_closed)]
        shared, own, rhythmic = (
            self._rng.standard_normal((2, rows, floor.shape[1]))
            for rows in (N_SOURCES, len(floor), len(rhythms))
        )
        parts = floor * (self._mixing @ shared + np.sqrt(OWN_SHARE) * own)
        parts += self._patterns @ (rhythms * rhythmic)
        parts *= self._shaping
        return np.asarray(fft.irfft(parts[0] + 1j * parts[1], self._n_times) * self._taper)


def _mixing(subject: Subject) -> Array:
    """Sources on an even spiral over the head, each moved a little for this person."""
    index = np.arange(N_SOURCES) + 0.5
    spots = 1.1 * np.sqrt(index / N_SOURCES) * np.exp(1j * np.pi * (3 - np.sqrt(5)) * index)
    centres = np.c_[spots.real, spots.imag] + subject.rng("sources").normal(0, 0.1, (N_SOURCES, 2))
    mixing = np.array([subject.around(centre, 0.4) for centre in centres]).T
    lengths = np.linalg.norm(mixing, axis=1, keepdims=True)
    return np.asarray(np.sqrt(1 - OWN_SHARE) * mixing / np.maximum(lengths, 1e-12))


def _one_over_f(subject: Subject, freqs: Array) -> Array:
    rng = subject.rng("slope")
    slopes = rng.normal(1.3, 0.1) + rng.normal(0, 0.04, (len(subject.channels), 1))
    return np.asarray(1.2 * (np.maximum(freqs, 1) / 10) ** -slopes + 0.01)


def _rhythms(subject: Subject, freqs: Array) -> tuple[Array, Array]:
    """Each rhythm's scalp pattern in µV RMS (n_channels, n), and its density (n, n_freqs)."""
    rng = subject.rng("rhythms")
    alpha_hz, alpha = rng.normal(10, 0.6), rng.lognormal(0, 0.25)
    coupling = np.clip(subject.size_of("coherence"), -2, 2)

    def near(centre: Sequence[float], spread: float) -> Array:
        return subject.around(rng.normal(centre, 0.1), spread) * rng.lognormal(0, 0.15)

    rhythms = [
        (9 * alpha * near((-0.35, -0.85), 0.5), alpha_hz, 0.8),
        (9 * alpha * near((0.35, -0.85), 0.5), alpha_hz, 0.8),
        (3 * alpha * near((0, 0), 1.0), alpha_hz, 1.0),
        (2.2 * np.exp(1.2 * coupling) * near(SITES["FCz"], 0.8), rng.normal(6, 0.3), 1.0),
        (2.5 * near(rng.uniform(-0.6, 0.6, 2).tolist(), 0.5), rng.uniform(17, 25), 2.5),
    ]
    if subject.planted == "coherence":
        pair = np.zeros(len(subject.channels))
        pair[[subject.row("T7"), subject.row("P3")]] = 9 * max(0.1 + coupling, 0)
        rhythms.append((pair, 10.0, 1.0))
    patterns, centres, widths = (np.array(column) for column in zip(*rhythms, strict=True))
    offsets = (freqs - centres[:, None]) / widths[:, None]
    return patterns.T, np.exp(-0.5 * offsets**2) / (np.sqrt(2 * np.pi) * widths[:, None])


def _set_t8_share(subject: Subject, freqs: Array, density: Array, shaping: Array) -> None:
    """Scale T8 around 10 Hz until it has this person's share of the Morlet power there."""
    t8, n_brain = subject.row("T8"), subject.brain.sum()
    share = min(T8_CUTOFF * 19 / n_brain * np.exp(0.5 * (subject.size - 0.5)), 0.9)
    morlet = np.exp(-(((freqs - 10) / 1.68) ** 2))
    for _ in range(4 if n_brain > 1 else 0):
        power = (density * shaping**2) @ morlet * subject.brain
        wanted = share / (1 - share) * (power.sum() - power[t8])
        shaping[t8] *= (wanted / power[t8]) ** (0.5 * np.exp(-(((freqs - 10) / 3.5) ** 4)))
