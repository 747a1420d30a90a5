"""Recognises the cohort's lab in a stream's signature, by a shrunk Mahalanobis distance."""

import math
from bisect import bisect_right
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from neuroverdict.base.notices import NoticeKind
from neuroverdict.base.stream import Array, Ints
from neuroverdict.models.decision.findings import Finding
from neuroverdict.models.method import Method
from neuroverdict.streaming.signature import NEIGHBOUR_LIKENESS
from neuroverdict.streaming.windows import Windows

_RIDGE = 0.2**2
"""Added to each variance, so that a fifth more or less power never sets a person apart."""
_FOLDS = 10
_QUANTILE, _MARGIN, _LEAST_LIMIT, _AMPLE_COHORT = 0.9, 1.25, 1.0, 30
"""The limit is a multiple of a quantile of the left-out distances, which no single odd subject can
sway. It is wider for a cohort that is less than ample, as a few people may be alike by chance."""
_FAR = 2.0
"""This many times beyond the limit, a probability would mean nothing."""
_BLOCK_SECONDS, _BLOCK_EPOCHS = 6.0, 32


class Review(NamedTuple):
    """The signature of all the evidence, and the latest block of segments on its own."""

    signature: Array
    recent_signature: Array
    recent_count: int
    """The accepted segments behind `recent_features`. It is 0 early in a run."""
    recent_features: Array


def block_size(method: Method[Any]) -> int:
    """How many clean segments make one of the blocks that are checked on their own."""
    segments = method.segmentation
    if isinstance(segments, Windows):
        return math.ceil(_BLOCK_SECONDS / (segments.seconds * (1 - segments.overlap)) - 1e-9)
    return _BLOCK_EPOCHS


@dataclass(frozen=True)
class LabCheck:
    """The mean and covariance of the cohort's signatures, at each amount of evidence."""

    levels: Ints
    mean: Array
    """NaN for a number that the cohort's recordings could not give."""
    covariance: Array
    limit: Array

    def findings(self, count: int, signature: Array) -> list[Finding]:
        """How the mean signature of `count` segments differs from the cohort's, if it does."""
        level = max(0, bisect_right(self.levels, count) - 1)
        # On a head, neighbouring electrodes see much the same. Noise leaves none of that likeness.
        usual, found = self.mean[level, NEIGHBOUR_LIKENESS], signature[NEIGHBOUR_LIKENESS]
        spread = np.sqrt(self.covariance[level, NEIGHBOUR_LIKENESS, NEIGHBOUR_LIKENESS])
        if found < min(usual / 4, usual - 2.5 * spread):
            return [Finding(NoticeKind.NO_HEAD(), "label")]
        distance = self._share_of_limit(level, signature)
        if distance > _FAR:
            return [Finding(NoticeKind.OTHER_LAB(), "label")]
        if distance > 1:
            return [Finding(NoticeKind.DISTANT(), "decision")]
        # The limits are wide while evidence is short. That must not let a stranger be decided.
        if self._share_of_limit(-1, signature) > 1:
            return [Finding(NoticeKind.NOT_YET_RECOGNISED(), "decision")]
        return []

    def _share_of_limit(self, level: int, signature: Array) -> float:
        offset = signature - self.mean[level]
        if not len(known := np.flatnonzero(np.isfinite(offset))):
            return 0
        distance = _distances(self.covariance[level][known][:, known], offset[None, known])
        return float(distance[0] / self.limit[level])


def fit_lab_check(levels: Ints, signatures: Array, groups: Ints) -> LabCheck:
    """From (n_cases, n_levels, n_numbers), and each case's subject."""
    values, known = signatures.swapaxes(0, 1), np.isfinite(signatures).swapaxes(0, 1)
    mean = np.nansum(values, axis=1) / np.maximum(known.sum(axis=1), 1)
    usable = known.mean(axis=1) > 0.5
    offsets = np.where(known & usable[:, None], values - mean[:, None], 0)
    folds = np.unique(groups, return_inverse=True)[1] % _FOLDS
    left_out = np.empty(offsets.shape[:2])
    for fold in np.unique(folds):
        others, own = offsets[:, folds != fold], offsets[:, folds == fold]
        centre = others.mean(axis=1, keepdims=True)
        left_out[:, folds == fold] = _distances(_covariance(others - centre), own - centre)
    left_out *= usable.shape[1] / np.maximum(usable.sum(axis=1, keepdims=True), 1)
    limit = np.maximum(_MARGIN * np.quantile(left_out, _QUANTILE, axis=1), _LEAST_LIMIT)
    limit *= max(1, _AMPLE_COHORT / len(set(groups))) ** 0.5
    return LabCheck(levels, np.where(usable, mean, np.nan), _covariance(offsets), limit)


def _covariance(offsets: Array) -> Array:
    _, n_cases, n_numbers = offsets.shape
    covariance: Array = offsets.mT @ offsets / n_cases + _RIDGE * np.eye(n_numbers)
    return covariance


def _distances(covariance: Array, offsets: Array) -> Array:
    """The squared Mahalanobis distance of each row, divided by the count of its numbers."""
    distances: Array = (offsets * np.linalg.solve(covariance, offsets.mT).mT).mean(axis=-1)
    return distances
