"""`--stop-at-count` and `--stop-at-sme`: when a condition has enough epochs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Real

from neuroverdict.base.errors import InputError
from neuroverdict.base.presentation import display_unit
from neuroverdict.inference.messages import Measure

_FEWEST_FOR_AN_SME = 10
_SPARE_EPOCHS = 3
"""A run stops when the SME happens to be low. So many epochs beyond the need make up for that."""


@dataclass(frozen=True)
class StopRule:
    """A condition has enough once it meets either target. `sme` is in µV, or in fT for MEG."""

    count: int | None = None
    sme: float | None = None

    def __post_init__(self) -> None:
        if self.count is not None and not (isinstance(self.count, Integral) and self.count > 0):
            raise InputError(
                f"The option `stop_at_count` takes a whole number from 1 on, not {self.count!r}."
            )
        if self.sme is not None and not (isinstance(self.sme, Real) and 1e-3 <= self.sme < 1e9):
            raise InputError(
                f"The option `stop_at_sme` takes microvolts, from 0.001 on, not {self.sme!r}."
            )

    def __bool__(self) -> bool:
        return self.count is not None or self.sme is not None

    def remaining(self, cut: int, clean: int, measures: Sequence[Measure]) -> int | None:
        """How many more trials a condition is likely to need, after so many epochs.

        Later trials are taken to be rejected as often as those so far. None if it cannot be told.
        """
        clean = min([clean, *(measure.count for measure in measures)])
        needs: list[int] = [] if self.count is None else [self.count]
        if self.sme is not None and clean > 1:
            needs.append(max(_epochs_needed(measure, self.sme) for measure in measures))
        if not needs or (cut and not clean):
            return None
        return math.ceil(max(min(needs) - clean, 0) * max(cut, 1) / max(clean, 1))


def _epochs_needed(measure: Measure, target: float) -> int:
    """The SME falls with the square root of the count."""
    assert measure.sme is not None
    ratio = measure.sme * display_unit(measure.unit)[1] / target
    return max(_FEWEST_FOR_AN_SME, math.ceil(measure.count * ratio**2) + _SPARE_EPOCHS)
