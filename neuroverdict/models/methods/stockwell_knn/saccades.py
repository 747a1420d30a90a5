"""Finds horizontal eye movements in an epoch, by the step that they leave in the EOG."""

import re
from collections.abc import Sequence

import numpy as np

from neuroverdict.base.stream import Array

_STEP_SECONDS = 0.1
_HORIZONTAL = re.compile(r".*(heo|h[\W_]eog|eog[\W_]?h|horiz).*", re.IGNORECASE)
_BESIDE_AN_EYE = re.compile(
    r".*canth.*|[lr]oc\b.*|lo[12]|[lr][\W_]?(eog|eye)|eog[\W_]?(l|r|left|right)", re.IGNORECASE
)


def horizontal_eog(eog: Sequence[str]) -> tuple[str, ...]:
    """The bipolar channel, or the left and right pair, that the names show to be horizontal."""
    named = tuple(filter(_HORIZONTAL.fullmatch, eog))
    sides = tuple(filter(_BESIDE_AN_EYE.fullmatch, eog))
    return named if len(named) in (1, 2) else sides if len(sides) == 2 else ()


def largest_step(heog: Array, sfreq: float) -> float:
    """The largest change of the mean from one 100 ms to the next, in one row or between two.

    The difference of a pair cancels blinks, and the means pass over muscle noise and slow drift.
    """
    wave = heog[0] - heog[1] if len(heog) == 2 else heog[0]
    width = max(1, min(round(_STEP_SECONDS * sfreq), len(wave) // 2))
    sums = np.r_[0, np.cumsum(wave)]
    means = (sums[width:] - sums[:-width]) / width
    return float(np.abs(means[width:] - means[:-width]).max(initial=0))
