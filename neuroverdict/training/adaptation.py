"""Carries a trained model to another lab with that lab's own people. Its weights stay unchanged."""

import math
from collections.abc import Sequence
from dataclasses import replace

import msgspec
import numpy as np

from neuroverdict.base.stream import Array
from neuroverdict.models.decision.ensemble import Ensemble
from neuroverdict.models.decision.fitted_method import Adapted, FittedMethod, Score, unwrapped
from neuroverdict.models.decision.out_of_distribution import N_TRAITS, thinned
from neuroverdict.models.decision.setups import usual_setups
from neuroverdict.training.features.checkpoints import Checkpoints, scores_at_checkpoints
from neuroverdict.training.fitting import EnsembleFit, calibrate_ensemble, scores_at, with_checks
from neuroverdict.training.prepared_cohort import CohortDataset

_UNSEEN_CLASS = 2.0
"""The other class lies further from the controls than they do, so squared limits widen by this."""


def for_any_amplitude(member: FittedMethod) -> FittedMethod:
    """The model without a limit in microvolts, for a lab whose scale is not known yet.

    The tiny gain keeps the signal under any limit of the method's own, such as that on saccades.
    """
    method = Adapted(unwrapped(member.method)[0], gain=1e-6, shift=0)
    if method.settings.reject != "off":
        method.settings = msgspec.structs.replace(method.settings, reject="auto")
    return replace(member, method=method)


def with_gain(member: FittedMethod, controls: Sequence[Checkpoints]) -> FittedMethod:
    """The model with the gain that gives the local controls the amplitude that it knows."""
    assert member.distribution
    local = np.median([own.traits[-1, 0] for own in controls])
    method, gain, shift = unwrapped(member.method)
    gain *= math.exp(member.distribution.mean[-1, 0] - local)
    return replace(member, method=Adapted(method, gain, shift))


def recentre(ensemble: Ensemble, dataset: CohortDataset, side: int) -> Ensemble:
    """Move the scores of local controls, of class `side`, onto those of the cohort's controls."""
    members = []
    for index, home in enumerate(ensemble.members):
        local = with_checks(_shifted(home, index, dataset, side), index, dataset)
        members.append(_widened(local, home))
    return replace(
        ensemble,
        members=members,
        threshold=None,
        setups=usual_setups(dataset.setups),
        controls_only=len(np.unique(dataset.groups)),
    )


def recalibrate(ensemble: Ensemble, dataset: CohortDataset, side: int) -> EnsembleFit:
    """Fit the calibration, the stopping rule and the checks again, on people of both classes."""
    controls = dataset.subset(dataset.y == side)
    members = [_shifted(m, i, controls, side) for i, m in enumerate(ensemble.members)]
    scores = [_scores(model, dataset.of_method(i)) for i, model in enumerate(members)]
    target = min(model.method.settings.error_target for model in members)
    return calibrate_ensemble(members, scores, dataset, target)


def _scores(member: FittedMethod, cases: Sequence[Checkpoints]) -> list[list[Score]]:
    unchecked = FittedMethod(member.method, member.fitted)
    return [scores_at_checkpoints(unchecked, own) for own in cases]


def _shifted(member: FittedMethod, index: int, controls: CohortDataset, side: int) -> FittedMethod:
    """The final scores move by one shift. The calibration takes up the rest at each level."""
    calibration = member.calibration
    assert calibration
    scores = scores_at(calibration.levels, _scores(member, controls.of_method(index)))
    offsets: Array = calibration.means[:, side] - np.mean(scores, axis=0)
    method, gain, shift = unwrapped(member.method)
    rest = (offsets[-1] - offsets)[:, None]
    means = calibration.means + rest
    return replace(
        member,
        method=Adapted(method, gain, shift + float(offsets[-1])),
        calibration=replace(calibration, scores=calibration.scores + rest, means=means),
        threshold=None,
    )


def _widened(local: FittedMethod, home: FittedMethod) -> FittedMethod:
    """Checks that were fitted on controls alone must leave room for the other class."""
    check, known, lab = local.distribution, home.distribution, local.lab
    assert check
    assert known
    assert lab
    spread = np.c_[known.spread[:, :N_TRAITS], thinned(known.spread[:, N_TRAITS:])]
    limit = np.maximum(check.limit, known.limit) * math.sqrt(_UNSEEN_CLASS)
    # The home cohort's covariance spans what sets the other class apart.
    covariance = lab.covariance + home.lab.covariance if home.lab else lab.covariance
    return replace(
        local,
        distribution=replace(check, spread=np.maximum(check.spread, spread), limit=limit),
        lab=replace(lab, covariance=covariance, limit=lab.limit * _UNSEEN_CLASS),
    )
