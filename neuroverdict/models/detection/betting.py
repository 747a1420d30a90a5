"""An e-process: fair bets on which epochs of a group are the targets.

A bettor gives a weight to every way of placing the group's targets among its epochs, and its wealth
is multiplied by the true placing's weight over the mean weight. The weights may use earlier groups
in full, and this group without its labels. If the epochs are exchangeable, all placings are equally
likely, so the factor has a mean of 1 whatever the noise is like. By Ville's inequality the
wealth then reaches 1/α with probability at most α, however often one looks.

The weights are Gaussian likelihoods, each with its own prior on the difference between the
responses. A wrong prior or a wrong noise model therefore costs power, and never validity.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import combinations

import numpy as np
import scipy

from neuroverdict.base.stream import Array, Mask

_SIZES = np.array([0.5, 1.0, 2.0, 4.0])
"""The prior sizes of the difference, in standard deviations of a single epoch's noise."""
_LARGEST = 1.5
"""An epoch counts as at most this many times the size of its group's median one."""
_EXACT = 0.75
"""The part of a template's share that is staked on its pattern and sign as well."""
_FOCUS = ((1.0, 0.75), (0.0, 0.25))
"""Most responses lie in the largest spatial components of the background, but a focal one does
not. Each pair is a power of the components' variances to divide the prior by, and its share."""


@dataclass(frozen=True)
class Template:
    """An expected difference, and the share of the wealth that is staked on it."""

    course: Array
    """(n_bins,), as it looks after the filter."""
    pattern: Array
    """(n_channels,)"""
    share: float


class Wealth:
    """The mean wealth of several bettors.

    Some bet on a smooth difference of any shape. For each template, one bets on its course with any
    pattern and sign, as under an unusual reference, and two on exactly its course and pattern.
    """

    def __init__(self, n_channels: int, bumps: Array, templates: Sequence[Template]) -> None:
        """A difference of any shape is taken to be a sum of the `bumps` (n_bumps, n_bins)."""
        shape, self._bumps = (n_channels, bumps.shape[1]), bumps
        self._noise = _Noise(shape)
        self._courses = np.array([t.course for t in templates]).reshape(-1, shape[1])
        self._patterns = np.array([t.pattern for t in templates]).reshape(-1, shape[0])
        staked = np.array([template.share for template in templates])
        free = [(1 - staked.sum()) * share for _, share in _FOCUS]
        shares = np.concatenate((free, (1 - _EXACT) * staked, *[_EXACT / 2 * staked] * 2))
        self._log_wealth = np.log(np.outer(np.full(len(_SIZES), 1 / len(_SIZES)), shares))
        self._contrast: Array = np.zeros(shape)
        self._information = 0.0
        self.log_e_value = 0.0

    def bet(self, epochs: Array, targets: Mask, good: Mask, n_bins: int) -> None:
        """Settle one group: `epochs` (n_epochs, n_channels, n_bins), of which some are `targets`.

        Only the `good` channels and the first `n_bins` are compared. A group of one kind merely
        adds to the noise model.
        """
        epochs = self._noise.tamed((epochs - epochs.mean(axis=0)) * good[:, None])
        size, count = len(targets), int(targets.sum())
        if 0 < count < size and epochs.any():
            self._information += count * (size - count) / size
            placings = _placings(size, count)
            weights = self._log_weights(epochs, placings, good, n_bins)
            true = int(np.argmax(placings @ targets))
            self._log_wealth += weights[..., true] - scipy.special.logsumexp(weights, axis=-1)
            self._log_wealth += np.log(len(placings))
            self.log_e_value = float(scipy.special.logsumexp(self._log_wealth))
            self._contrast += epochs[targets].sum(axis=0)
        for kind in (targets, ~targets):
            self._noise.learn(epochs[kind], good)

    def _log_weights(self, epochs: Array, placings: Array, good: Mask, n_bins: int) -> Array:
        """(n_sizes, n_bettors, n_placings). The labels of `epochs` must not enter here."""
        (spatial, by_channel), (temporal, by_bin) = self._noise.components(epochs, good, n_bins)
        # Row 0 is the evidence so far, to which a placing adds the epochs that it calls targets.
        rows = np.concatenate((self._contrast[None], epochs))[:, good, :n_bins]
        whitener = by_bin / np.sqrt(temporal)
        white = (by_channel / np.sqrt(spatial)).T @ rows @ whitener
        sums = np.column_stack((np.ones(len(placings)), placings))
        courses = _unit(self._courses[:, :n_bins] @ whitener)
        # One spatial filter merely weights the channels by the pattern. The other also cancels
        # noise, which gains much if the guessed pattern is right, and loses much if it is not.
        guessed = self._patterns[:, good] @ by_channel
        filters = np.array([_unit(guessed * spatial**power) for power in (0.5, -0.5)])
        matched = np.einsum("ecb,tb->tec", white, courses)
        scores = np.einsum("tec,ftc->fte", matched, filters).reshape(-1, len(rows)) @ sums.T
        _, strengths, shapes = np.linalg.svd(self._bumps[:, :n_bins] @ whitener, False)
        smooth = (white @ shapes.T).reshape(1, len(rows), -1)
        spreads = [np.outer(spatial**power, strengths**2).ravel() for power, _ in _FOCUS]
        weights = []
        for variance in _SIZES**2:
            any_shape = [self._gaussian(smooth, spread, variance, sums) for spread in spreads]
            any_pattern = self._gaussian(matched, spatial, variance, sums)
            z = scores * np.sqrt(variance / (1 + variance * self._information))
            weights.append(
                np.vstack((*any_shape, any_pattern, z**2 / 2 + scipy.special.log_ndtr(z)))
            )
        return np.array(weights)

    def _gaussian(self, white: Array, spread: Array, variance: float, sums: Array) -> Array:
        """Log marginal likelihoods (n_bettors, n_placings), but for a constant.

        `white` is (n_bettors, n_rows, n_features). The prior on the difference is centred on zero,
        and its total `variance` is divided among the features in proportion to `spread`.
        """
        prior = variance * spread / spread.sum()
        gram = (white * (prior / (1 + prior * self._information))) @ white.swapaxes(1, 2)
        weights: Array = ((sums @ gram) * sums).sum(axis=-1) / 2
        return weights


class _Noise:
    """The covariance of epochs, as the product of one over channels and one over time."""

    def __init__(self, shape: tuple[int, int]) -> None:
        self._spatial: Array = np.zeros((shape[0], shape[0]))
        self._temporal: Array = np.zeros((shape[1], shape[1]))
        self._counts: Array = np.zeros(shape[0])

    def learn(self, epochs: Array, good: Mask) -> None:
        if len(epochs) > 1:
            self._spatial, self._temporal, self._counts = self._with(epochs, good)

    def tamed(self, epochs: Array) -> Array:
        """Centred `epochs`, with those far larger than the others scaled down."""
        sizes = np.linalg.norm(epochs, axis=(1, 2))
        most = _LARGEST * np.median(sizes)
        if most:
            epochs = epochs * (most / np.maximum(sizes, most))[:, None, None]
        centred: Array = epochs - epochs.mean(axis=0)
        return centred

    def components(self, epochs: Array, good: Mask, n_bins: int) -> list[tuple[Array, Array]]:
        """Eigenvalues and eigenvectors over the good channels and over time, `epochs` included."""
        spatial, temporal, counts = self._with(epochs, good)
        spatial = spatial[np.ix_(good, good)] / np.sqrt(np.outer(counts[good], counts[good]))
        both = spatial, temporal[:n_bins, :n_bins] / np.trace(temporal)
        return [np.linalg.eigh(_shrunk(part, counts.max())) for part in both]

    def _with(self, epochs: Array, good: Mask) -> tuple[Array, Array, Array]:
        centred = epochs - epochs.mean(axis=0)
        return (
            self._spatial + np.tensordot(centred, centred, ((0, 2), (0, 2))),
            self._temporal + np.tensordot(centred, centred, ((0, 1), (0, 1))),
            self._counts + good * (len(epochs) - 1),
        )


def _shrunk(covariance: Array, count: float) -> Array:
    """Towards a sphere, by the oracle approximating shrinkage of Chen et al. (2010)."""
    size, mean = len(covariance), np.trace(covariance) / len(covariance)
    square = np.mean((covariance / mean) ** 2)
    spread = (count + 1) * (square - 1 / size)
    share = min((square + 1) / spread, 1.0) if spread > 0 else 1.0
    shrunk: Array = (1 - share) * covariance + share * mean * np.eye(size)
    return shrunk


def _unit(rows: Array) -> Array:
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    scaled: Array = rows / np.where(lengths, lengths, 1)
    return scaled


@cache
def _placings(size: int, count: int) -> Array:
    """Every way to choose `count` of `size` epochs, as rows of zeros and ones."""
    rows: Array = np.eye(size)[list(combinations(range(size), count))].sum(axis=1)
    return rows
