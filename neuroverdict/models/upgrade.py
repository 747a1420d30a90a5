"""Brings a model of an earlier file format up to date as it opens."""

from dataclasses import replace

import numpy as np

from neuroverdict.models.decision.calibration import KNOTS, Calibration
from neuroverdict.models.decision.decider import NEVER_DECIDES
from neuroverdict.models.decision.ensemble import Ensemble
from neuroverdict.models.montage import MIDLINE

_UNSAFE_DECISIONS = (
    f"{NEVER_DECIDES} It was trained by an earlier release, whose decisions were wrong too often. "
    "Train it again."
)


def upgrade_cohort_model(ensemble: Ensemble) -> tuple[Ensemble, tuple[str, ...]]:
    """A cohort model of formats 1 to 3, and the warnings that it gains.

    It keeps its probabilities, and loses its thresholds.
    """
    first = ensemble.members[0]
    if first.calibration is None:
        # This is a saved copy of the published rule, which did not state its reference.
        first.method.montage = replace(first.method.montage, recorded_reference=MIDLINE)
        return ensemble, ()
    members = [
        replace(member, threshold=None, calibration=_with_means(member.calibration))
        for member in ensemble.members
    ]
    return replace(ensemble, members=members, threshold=None), (_UNSAFE_DECISIONS,)


def _with_means(calibration: Calibration | None) -> Calibration | None:
    """Formats 1 and 2 did not store each class's mean score, which `adapt` needs."""
    if calibration is None or calibration.means is not None:
        return calibration
    # The knots are the cohort's standardised scores, which are taken to be normal.
    density, means = np.exp(-(KNOTS**2) / 2), []
    for sign in (1, -1):
        weights = density / (1 + np.exp(sign * calibration.log_odds))
        means.append(np.average(calibration.scores, axis=1, weights=weights))
    return replace(calibration, means=np.transpose(means))
