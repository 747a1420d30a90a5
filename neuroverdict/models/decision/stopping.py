"""The stopping rule: when a verdict may be decided, and how sure it must be by then.

The threshold comes from Learn-then-Test (Angelopoulos et al., 2021). Each left-out subject is
stopped where a live run would stop them, and thresholds are tested in a fixed order, from strict to
lenient, against a binomial bound. The search ends at the first that fails. So at most one training
cohort in ten gives a model that decides and then errs more often than its target.

A decision is made only at the counts of windows or epochs in `LEVELS`. Training keeps features at
exactly those counts, so it has tested every chance that a live run has to decide, however often a
subscriber looks at the verdict.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy

from neuroverdict.base.stream import Array, Ints
from neuroverdict.models.method import Method
from neuroverdict.streaming.windows import Windows

LEVELS = np.array(sorted({round(2 ** (step / 2)) for step in range(48)}))
"""Counts of accepted windows or epochs: 1, 2, 3, 4, 6, 8, 11, 16, 23, 32, and so on."""
RISK = 0.1
"""The share of training cohorts for which the error target may be missed."""
_LEVEL_SET = frozenset(LEVELS.tolist())
_MIN_SECONDS, _MIN_EPOCHS = 5.0, 8
_OTHER_TARGETS = (0.02, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3)
_LARGEST_COHORT = 2000
# The first test takes about this share of a large cohort, so that one odd subject cannot fail it.
_FIRST_SHARE = 1 / 3


class Looks(NamedTuple):
    """The first and the last count of accepted segments at which a model may decide."""

    first: int = 1
    last: int | None = None
    """None for a model of format 1, whose threshold has no guarantee."""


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
        surest = np.zeros(self._groups.max() + 1)
        np.maximum.at(surest, self._groups, self._confidence.max(axis=1))
        self.surest: Array = np.sort(surest)[::-1]
        """The highest confidence that each subject reached, in falling order."""

    def stopped(self, threshold: float) -> tuple[int, int]:
        """How many subjects reach `threshold`, and how many are wrong when they first do."""
        reached = self._confidence >= threshold
        stopped = reached.any(axis=1)
        wrong = self._wrong[np.arange(len(reached)), reached.argmax(axis=1)]
        return len(np.unique(self._groups[stopped])), int(np.sum(stopped & wrong))


def _passes(stopped: Any, wrong: Any, target: float) -> Any:
    """Whether so few errors would be rare if the true rate were above the target."""
    return scipy.stats.binom.cdf(wrong, stopped, target) <= RISK


def fewest_stopped(target: float) -> int:
    """How many subjects must be decided, with no error, to show `target`. For 10% it is 22."""
    return math.ceil(math.log(RISK) / math.log(1 - target))


def fit_threshold(left_out: LeftOut, target: float) -> float | None:
    """The lowest confidence at which stopping keeps the error `target`, or None if none does.

    Each threshold tested stops one more subject than the one before. None is below
    1 − 2 × `target`, so that no decided verdict is much less sure than the target.
    """
    surest, floor = left_out.surest, max(1 - 2 * target, 0.6)
    # The first test takes a number of subjects at which one more error has just become allowed.
    allowed = scipy.stats.binom.ppf(RISK, np.arange(1, len(surest) + 1), target)
    starts = np.flatnonzero(np.diff(allowed, prepend=0) > 0)
    if not len(starts):
        return None
    start = max(starts[starts < _FIRST_SHARE * len(surest)], default=starts[0])
    thresholds = np.maximum(np.r_[surest[start:], floor], floor)
    stopped, wrong = np.transpose([left_out.stopped(each) for each in thresholds])
    passed = _passes(stopped, wrong, target)
    count = len(passed) if passed.all() else passed.argmin()
    return float(thresholds[count - 1]) if count else None


def advise(left_out: LeftOut, target: float) -> str:
    """For a model without a threshold: why, and which cohort size or target would give it one."""
    n = len(left_out.surest)
    if left_out.surest[0] <= 0.5:
        return "No left-out subject had the evidence for a decision. Lower min_evidence."
    remedies = []
    if size := _cohort_needed(left_out, target):
        remedies.append(f"about {size} subjects like these")
    for other in _OTHER_TARGETS:
        if other > target and fit_threshold(left_out, other):
            remedies.append(f"--set error_target={other:g} with this cohort")
            break
    remedy = (
        f"It would take {', or '.join(remedies)}."
        if remedies
        else "Its surest verdicts are wrong too often for more subjects or a looser error_target "
        "to help. Try another method, or longer recordings."
    )
    return (
        f"Its {n} subjects do not show that decisions would keep error_target={target:g}, which "
        f"needs at least {fewest_stopped(target)} sure verdicts without an error. {remedy}"
    )


def _cohort_needed(left_out: LeftOut, target: float) -> int | None:
    """The smallest cohort that would pass if it erred as this one's surest subjects do."""
    n, needed = len(left_out.surest), []
    sizes = np.arange(10 * math.ceil(1.2 * n / 10), _LARGEST_COHORT, 10)
    for share in (_FIRST_SHARE, 1 / 2, 3 / 4):
        stopped, wrong = left_out.stopped(left_out.surest[math.ceil(share * n) - 1])
        expected = np.floor(share * sizes)
        errors = np.floor(expected * (wrong + 0.5) / (stopped + 1))
        needed += sizes[_passes(expected, errors, target)][:1].tolist()
    return min(needed, default=None)
