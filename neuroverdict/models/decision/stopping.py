"""The stopping rule: when a verdict may be decided, and how sure it must be by then.

If probabilities are calibrated, then of the verdicts that are at least 1 − target sure, at most
the target are wrong, whenever they were made. Three guards allow for a calibration that is off. A
very small cohort never decides, a small one must be surer, and the threshold rises until the
left-out decisions keep the target.

A decision is made only at the counts of windows or epochs in `LEVELS`. Training keeps features at
exactly those counts, so it has tested every chance that a live run has to decide, however often a
subscriber looks at the verdict.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from neuroverdict.base.stream import Ints
from neuroverdict.models.method import Method
from neuroverdict.streaming.windows import Windows

LEVELS = np.array(sorted({round(2 ** (step / 2)) for step in range(48)}))
"""Counts of accepted windows or epochs: 1, 2, 3, 4, 6, 8, 11, 16, 23, 32, and so on."""
_AMPLE_COHORT = 60
_FEWEST_EXPECTED_ERRORS = 4.5
"""A cohort in which the target amounts to fewer errors than this cannot show that it is kept."""
_ASSUMED_ERRORS = 0.5
"""Added to the left-out decisions, so that a handful of right ones proves nothing."""
_LEVEL_SET = frozenset(LEVELS.tolist())
_MIN_SECONDS, _MIN_EPOCHS = 5.0, 8


class DecisionRange(NamedTuple):
    """The first and the last count of accepted segments at which a model may decide."""

    first: int = 1
    last: int | float = math.inf


def is_level(count: int) -> bool:
    """Whether `count` is one of the `LEVELS`."""
    return count in _LEVEL_SET


def next_level(count: float) -> int:
    """The smallest of the `LEVELS` that is not below `count`."""
    return int(LEVELS[min(int(np.searchsorted(LEVELS, count)), len(LEVELS) - 1)])


def previous_level(count: int) -> int:
    """The largest of the `LEVELS` that is not above `count`."""
    return int(LEVELS[np.searchsorted(LEVELS, count, side="right") - 1])


def first_look(method: Method[Any], typical: int) -> int:
    """The count of segments that `min_evidence` asks for, rounded up to one of the `LEVELS`.

    `auto` asks for no more than the `typical` count of a training subject.
    """
    wanted, segments = method.settings.min_evidence, method.segmentation
    if isinstance(segments, Windows):
        seconds = _MIN_SECONDS if wanted == "auto" else wanted
        count = 1 + (seconds - segments.seconds) / (segments.seconds * (1 - segments.overlap))
    else:
        count = _MIN_EPOCHS if wanted == "auto" else wanted
    level = next_level(count - 1e-9)
    return min(level, previous_level(typical)) if wanted == "auto" else level


def last_look(lengths: Ints, y: Ints) -> int:
    """The largest of the `LEVELS` that three quarters of each class reached.

    Features drift, so a threshold says nothing of amounts of evidence that few subjects tested.
    """
    reached = (np.quantile(lengths[y == side], 0.25, method="higher") for side in (0, 1))
    return previous_level(min(reached))


class LeftOut:
    """The left-out cases' probabilities at the looks at which each could have been decided."""

    def __init__(self, probabilities: Sequence[Sequence[float]], y: Ints, groups: Ints) -> None:
        padded = np.full((len(y), max(1, *map(len, probabilities))), 0.5)
        for row, own in zip(padded, probabilities, strict=True):
            row[: len(own)] = own
        self._confidence = np.maximum(padded, 1 - padded)
        self._wrong = (padded > 0.5) != y[:, None]
        self._groups = np.unique(groups, return_inverse=True)[1]
        self.size = min(4 * y.sum() * (1 - y).sum() / len(y), self._groups.max() + 1)
        """The number of subjects, in classes of equal size, that would tell as much."""

    def stopped(self, threshold: float) -> tuple[int, int]:
        """How many subjects reach `threshold`, and how many are wrong when they first do."""
        reached = self._confidence >= threshold
        stopped = reached.any(axis=1)
        wrong = self._wrong[np.arange(len(reached)), reached.argmax(axis=1)]
        return len(np.unique(self._groups[stopped])), int(np.sum(stopped & wrong))


def smallest_cohort(target: float) -> int:
    """The `LeftOut.size` below which a model never decides. For a target of 10% it is 45."""
    return math.ceil(_FEWEST_EXPECTED_ERRORS / target - 1e-9)


def least_threshold(left_out: LeftOut, target: float) -> float:
    """1 − `target`, or more for a small cohort."""
    return float(1 - target * min(1, left_out.size / _AMPLE_COHORT))


def fit_threshold(left_out: LeftOut, target: float) -> float | None:
    """The lowest confidence at which the left-out decisions keep `target`, or None if none does."""
    if left_out.size < smallest_cohort(target):
        return None
    for threshold in np.linspace(least_threshold(left_out, target), 1, 20, endpoint=False):
        stopped, wrong = left_out.stopped(threshold)
        if wrong + _ASSUMED_ERRORS <= target * (stopped + _ASSUMED_ERRORS):
            return float(threshold)
    return None
