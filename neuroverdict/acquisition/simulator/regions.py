"""Resting MEG spectra with the band powers of Escudero et al. 2013, Table 2."""

import numpy as np

from neuroverdict.acquisition.simulator.subject import Subject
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
