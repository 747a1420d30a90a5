"""Tells when a stream is unlike the cohort that a model learned from."""

import math
from dataclasses import dataclass

import numpy as np

from neuroverdict.base.stream import Array, Ints

# A trait is strange beyond this many of the cohort's standard deviations, and beyond this factor.
_DEVIATIONS = 4.5
_FACTOR = 3.0
# Features are strange at this many times the distance that nine in ten training subjects keep.
_DISTANCE = 3.0


def signal_traits(data: Array) -> Array:
    """The logs of the RMS amplitude, and of the share of power that all channels have in common.

    The second drops to nothing under an average reference, and nears one under a distant one.
    """
    common = data.mean(axis=0)
    power = max(float(np.vdot(data, data)) / data.size, 1e-60)
    share = float(common @ common) / len(common) / power
    return np.array([math.log(power) / 2, math.log(max(share, 1e-3))])


@dataclass(frozen=True)
class Familiarity:
    """The training cohort at each amount of evidence. Columns are the two traits, then features."""

    levels: Ints
    mean: Array
    spread: Array
    limit: Array

    def doubts(self, count: int, traits: Array, features: Array) -> list[str]:
        level = max(0, int(np.searchsorted(self.levels, count, side="right")) - 1)
        mean, spread = self.mean[level], self.spread[level]
        offset = traits - mean[:2]
        strange = np.abs(offset) > np.maximum(_DEVIATIONS * spread[:2], math.log(_FACTOR))
        doubts = []
        if strange[0]:
            doubts.append(
                f"The amplitude is {math.exp(offset[0]):.2g} times the training cohort's. "
                "Check --unit and the electrodes."
            )
        if strange[1]:
            doubts.append(
                f"The channels have far {'more' if offset[1] > 0 else 'less'} in common than in "
                "the training cohort, which points to another reference."
            )
        if _distance(features, mean[2:], spread[2:]) > self.limit[level]:
            doubts.append("The features are far from those of every training subject.")
        return doubts


def fit_familiarity(levels: Ints, values: Array) -> Familiarity:
    """From (n_subjects, n_levels, 2 + n_features), where NaN is a feature without evidence."""
    known = np.isfinite(values)
    counts = known.sum(axis=0)
    mean = np.where(known, values, 0).sum(axis=0) / np.maximum(counts, 1)
    squares = np.where(known, (values - mean) ** 2, 0).sum(axis=0)
    # A new subject lies further from an estimated mean than those it was estimated from.
    widening = (counts + 1) / np.maximum(counts - 3, 1)
    spread = np.sqrt(squares / np.maximum(counts, 1) * widening)
    spread[:, 2:][(counts < 3)[:, 2:] | (spread <= 1e-9 * np.abs(mean))[:, 2:]] = np.inf
    usual = np.quantile(_distance(values[..., 2:], mean[:, 2:], spread[:, 2:]), 0.9, axis=0)
    return Familiarity(levels, mean, spread, _DISTANCE * np.maximum(usual, 1.0))


def _distance(features: Array, mean: Array, spread: Array) -> Array:
    """The root mean square of the z-scores that can be had."""
    z = (features - mean) / spread
    known = np.isfinite(z) & np.isfinite(spread)
    squares = np.where(known, z * z, 0).sum(axis=-1)
    distance: Array = np.sqrt(squares / np.maximum(known.sum(axis=-1), 1))
    return distance
