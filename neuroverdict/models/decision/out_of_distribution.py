"""Tells when a stream is unlike the cohort that a model learned from."""

import math
from bisect import bisect_right
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from neuroverdict.base.notices import NoticeKind
from neuroverdict.base.stream import Array, Ints, Mask
from neuroverdict.models.decision.findings import Finding

TRAITS = ("amplitude", "power common to all channels", "mean frequency")
N_TRAITS = len(TRAITS)
# A trait is strange beyond this many of the cohort's standard deviations, and beyond its factor.
_DEVIATIONS = 4.5
LOG_FACTORS = np.log([3.0, 3.0, 1.5])
_SESSION_LOG_FACTORS = np.log([5.0, 10.0, 3.0])
# Features are strange beyond the cohort's median distance, by this many times the step from there
# to its ninth decile, which for a normal spread is six standard deviations.
_DECILE_STEPS = 4.7
_LEAST_DISTANCE = 2.0
_MOST_FEATURES = 4096


def signal_traits(data: Array, sfreq: float) -> Array:
    """The log amplitude, the log-odds of the power that all channels share, and the log frequency.

    The share drops to nothing under an average reference, and nears one under a distant one. The
    frequency is that of a sinusoid with the same ratio of slope to amplitude.
    """
    flat, (n_channels, n_times) = data.ravel(), data.shape
    common, energy = np.full(n_channels, 1 / n_channels) @ data, float(flat @ flat)
    # The sum of the squared steps, less those from one channel's end to the next one's start.
    joins = flat[n_times::n_times] - flat[n_times - 1 : -1 : n_times]
    steps = 2 * (energy - flat[1:] @ flat[:-1]) - flat[0] ** 2 - flat[-1] ** 2 - joins @ joins
    power = max(energy / data.size, 1e-60)
    share = min(max(float(common @ common) / len(common) / power, 1e-3), 1 - 1e-3)
    slope = math.sqrt(max(float(steps), 0) / max(data.size - n_channels, 1) / power)
    frequency = sfreq / math.pi * math.asin(min(max(slope / 2, 1e-9), 1))
    return np.log([math.sqrt(power), share / (1 - share), frequency])


@dataclass(frozen=True)
class DistributionCheck:
    """The training cohort at each amount of evidence.

    Columns are the traits, then the features. A decoder's check has only the traits.
    """

    levels: Ints
    mean: Array
    spread: Array
    limit: Array

    @cached_property
    def _allowed(self) -> Array:
        allowed: Array = np.maximum(_DEVIATIONS * self.spread[:, :N_TRAITS], LOG_FACTORS)
        return allowed

    def findings(self, count: int, traits: Array, features: Array) -> list[Finding]:
        """How a stream with `count` accepted segments is unlike the training data, if it is."""
        level = max(0, bisect_right(self.levels, count) - 1)
        mean, spread = self.mean[level], self.spread[level]
        of_cohort = len(mean) > N_TRAITS
        source = "training cohort" if of_cohort else "training data"
        offset = traits - mean[:N_TRAITS]
        strange = np.abs(offset) > self._allowed[level]
        reasons = []
        if strange[0]:
            reason = NoticeKind.AMPLITUDE(math.exp(offset[0]), source)
            reasons.append(NoticeKind.COHORT_AMPLITUDE(reason) if of_cohort else reason)
        if strange[1]:
            reasons.append(NoticeKind.COMMON_POWER("more" if offset[1] > 0 else "less", source))
        if strange[2]:
            reasons.append(NoticeKind.MEAN_FREQUENCY(math.exp(offset[2]), source))
        if len(features) > len(mean) - N_TRAITS:
            features = thinned(features)
        if (
            of_cohort
            and _distance(features, mean[N_TRAITS:], spread[N_TRAITS:]) > self.limit[level]
        ):
            reasons.append(NoticeKind.FEATURES())
        return [Finding(reason, "label") for reason in reasons]


def thinned(features: Array) -> Array:
    """At most 4,096 evenly spaced features, which tell the distance as well as all of them."""
    return features[..., :: -(-features.shape[-1] // _MOST_FEATURES)]


def outlying(traits: Array) -> Mask:
    """Which of (n_subjects, n_traits) are strange, by measures that they cannot themselves sway."""
    offsets = np.abs(traits - np.median(traits, axis=0))
    spread = 1.4826 * np.median(offsets, axis=0)
    strange: Mask = offsets > np.maximum(_DEVIATIONS * spread, LOG_FACTORS)
    return strange


def fit_distribution_check(levels: Ints, values: Array) -> DistributionCheck:
    """From (n_subjects, n_levels, n_columns), where NaN is a feature without evidence."""
    usual = ~outlying(values[:, -1, :N_TRAITS]).any(axis=1)
    values = values[usual] if 2 * usual.sum() > len(values) else values
    known = np.isfinite(values)
    counts = known.sum(axis=0)
    offsets = np.where(known, values, 0)
    mean = offsets.sum(axis=0) / np.maximum(counts, 1)
    np.subtract(offsets, mean, out=offsets, where=known)
    squares = np.einsum("i...,i...->...", offsets, offsets)
    # A new subject lies further from an estimated mean than those it was estimated from.
    widening = (counts + 1) / np.maximum(counts - 3, 1)
    spread = np.sqrt(squares / np.maximum(counts, 1) * widening)
    features = np.s_[..., N_TRAITS:]
    uninformative = (counts < 3) | (spread <= 1e-9 * np.abs(mean))
    spread[features][uninformative[features]] = np.inf
    distances = _distance(values[features], mean[features], spread[features])
    median, decile = np.quantile(distances, [0.5, 0.9], axis=0)
    limit = np.maximum(median + _DECILE_STEPS * (decile - median), _LEAST_DISTANCE)
    # One or two features stray further by chance than the mean of many does.
    n_features = max(values.shape[2] - N_TRAITS, 1)
    return DistributionCheck(
        levels, mean, spread, np.maximum(limit, 1 + 3.5 / math.sqrt(n_features))
    )


def fit_session_check(traits: Array) -> DistributionCheck:
    """For a decoder, from (n_trials, n_traits).

    Its few recordings do not show how much one session differs from the next, so the limits are
    wider than a cohort's.
    """
    check = fit_distribution_check(np.array([1]), traits[:, None])
    return replace(check, spread=np.maximum(check.spread, _SESSION_LOG_FACTORS / _DEVIATIONS))


def _distance(features: Array, mean: Array, spread: Array) -> Array:
    """The root mean square of the z-scores that can be had."""
    z = features - mean
    z /= spread
    squares, counts = np.vecdot(z, z), np.count_nonzero(np.isfinite(spread), axis=-1)
    if not np.isfinite(squares).all():
        known = np.isfinite(z) & np.isfinite(spread)
        squares, counts = np.where(known, z * z, 0).sum(axis=-1), known.sum(axis=-1)
    distance: Array = np.sqrt(squares / np.maximum(counts, 1))
    return distance
