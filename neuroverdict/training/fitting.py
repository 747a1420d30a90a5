"""Fits members on a dataset, and calibrates them on subjects that each fit had not seen."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain

import numpy as np
from scipy import optimize, stats
from scipy.special import expit

from neuroverdict.base.presentation import decisions_text
from neuroverdict.base.stream import Array, Ints, Mask
from neuroverdict.models.decision.calibration import Calibration, fit_calibration
from neuroverdict.models.decision.decider import NEVER_DECIDES, Decider
from neuroverdict.models.decision.ensemble import Ensemble, member_log_odds
from neuroverdict.models.decision.fitted_method import FittedMethod, Score
from neuroverdict.models.decision.lab import fit_lab_check
from neuroverdict.models.decision.out_of_distribution import fit_distribution_check, thinned
from neuroverdict.models.decision.setups import usual_setups
from neuroverdict.models.decision.stopping import (
    LEVELS,
    DecisionRange,
    LeftOut,
    first_look,
    fit_threshold,
    last_look,
    least_threshold,
    smallest_cohort,
)
from neuroverdict.models.estimators.folds import subject_folds
from neuroverdict.models.method import SharesFolds
from neuroverdict.training.adjustment import confounded_advice
from neuroverdict.training.evaluation.metrics import CROSS_VALIDATED_WORTH, decision_figures
from neuroverdict.training.features.checkpoints import in_time_order, scores_at_checkpoints
from neuroverdict.training.parallel import Workers
from neuroverdict.training.prepared_cohort import CohortDataset

_FOLDS, _FINE_FOLDS, _SMALL_COHORT = 5, 10, 100
_WEIGHT_PENALTY = 4.0
_BETTER_THAN_CHANCE = 0.01
Histories = Sequence[Sequence[Score]]
"""For each case, one member's or the ensemble's scores at growing amounts of evidence."""
Steps = Sequence[tuple[int, Score]]
"""One case's out-of-fold scores in the order of time, each with its member's index."""


@dataclass(frozen=True)
class EnsembleFit:
    """A trained ensemble, and what its training learned of it."""

    ensemble: Ensemble
    scores: Array
    """Each case's final out-of-fold score."""
    advice: str | None
    """If it never decides: why, and what would let it."""
    decisions: Mapping[str, float] = field(default_factory=dict)
    """If it decides: the left-out subjects' decisions, under their keys in `Model.validation`."""


def fit_ensemble(
    dataset: CohortDataset, error_target: float, seed: int, pool: Workers
) -> EnsembleFit:
    """Fit each method on everyone, and all that follows a score on out-of-fold subjects."""
    # A small cohort misses the subjects of a fold most, and its out-of-fold errors then overstate
    # those of the final model.
    fine = len(dataset.y) <= _SMALL_COHORT and all(method.quick_fit for method in dataset.methods)
    folds = subject_folds(dataset.y, dataset.groups, _FINE_FOLDS if fine else _FOLDS, seed)
    tested = [np.zeros(len(dataset.y), bool), *folds]
    tasks = [
        (dataset, together, index, seed)
        for index, method in enumerate(dataset.methods)
        for together in ([tested] if isinstance(method, SharesFolds) else [[t] for t in tested])
    ]
    fits = chain.from_iterable(pool.map("Fitting", _fit_members, tasks))
    members, scores = [], []
    for _ in dataset.methods:
        members.append(next(fits)[0])
        found = {case: own for _ in folds for case, own in next(fits)[1].items()}
        scores.append([found[case] for case in range(len(dataset.y))])
    wanted = [
        [own.only(model.fitted.wanted) for own, model in zip(case, members, strict=True)]
        for case in dataset.checkpoints
    ]
    dataset = replace(dataset, checkpoints=wanted)
    return calibrate_ensemble(members, scores, dataset, error_target)


def calibrate_ensemble(
    fitted: Sequence[FittedMethod],
    scores: Sequence[Histories],
    dataset: CohortDataset,
    error_target: float,
) -> EnsembleFit:
    """Fit all that follows a score, from each member's `scores` of cases it had not seen.

    The dataset's checkpoints hold only the wanted features.
    """
    members = []
    for member, own in zip(fitted, scores, strict=True):
        fit = _fit_single(member, own, dataset)
        members.append(replace(fit.ensemble.members[0], threshold=fit.ensemble.threshold))
    if len(members) > 1:
        steps = [
            [(index, score) for _, index, score in in_time_order(*case)]
            for case in zip(dataset.checkpoints, zip(*scores, strict=True), strict=True)
        ]
        weights, histories = _combine(members, steps, dataset.y)
        ensemble = Ensemble(members, weights, _calibrate(histories, dataset.y))
        fit = _with_threshold(ensemble, steps, histories, dataset, error_target)
    checked = [with_checks(model, i, dataset) for i, model in enumerate(members)]
    setups = usual_setups(dataset.setups)
    advice = (f"{NEVER_DECIDES} {fit.advice}",) if fit.advice else ()
    ensemble = replace(fit.ensemble, members=checked, setups=setups, advice=advice)
    return replace(fit, ensemble=ensemble)


def _fit_members(
    dataset: CohortDataset, tested: Sequence[Mask], index: int, seed: int
) -> list[tuple[FittedMethod, dict[int, list[Score]]]]:
    """For each mask, a fit without its cases, and their scores."""
    method = dataset.methods[index]
    if isinstance(method, SharesFolds):
        folds = [dataset.groups[fold] for fold in tested[1:]]
        fits = method.fit_folds(dataset.training(index, seed), folds)
    else:
        fits = [method.fit(dataset.subset(~fold).training(index, seed)) for fold in tested]
    results = []
    for fitted, fold in zip(fits, tested, strict=True):
        member, scores = FittedMethod(method, fitted), {}
        for case in np.flatnonzero(fold).tolist():
            checkpoints = dataset.checkpoints[case][index].only(fitted.wanted)
            scores[case] = scores_at_checkpoints(member, checkpoints)
        results.append((member, scores))
    return results


def _fit_single(member: FittedMethod, histories: Histories, dataset: CohortDataset) -> EnsembleFit:
    last = last_look(np.array([own[-1].count for own in histories]), dataset.y)
    allowed = DecisionRange(first_look(member.method, last), last)
    member = replace(member, calibration=_calibrate(histories, dataset.y), decision_range=allowed)
    steps = [[(0, score) for score in own] for own in histories]
    target = member.method.settings.error_target
    return _with_threshold(Ensemble([member]), steps, histories, dataset, target)


def _rows_at(levels: Ints, counts: Ints | list[int]) -> Ints:
    """The latest row with no more evidence than each level."""
    rows: Ints = np.maximum(np.searchsorted(counts, levels, side="right") - 1, 0)
    return rows


def scores_at(levels: Ints, histories: Histories) -> Array:
    """(n_cases, n_levels): each case's score at each amount of evidence."""
    rows = (_rows_at(levels, [score.count for score in own]) for own in histories)
    return np.array([[own[i].value for i in at] for own, at in zip(histories, rows, strict=True)])


def _calibrate(histories: Histories, y: Ints) -> Calibration:
    """Levels end where half of the subjects do, as the few beyond could not bear more."""
    typical = int(np.median([own[-1].count for own in histories]))
    levels = np.r_[LEVELS[: np.searchsorted(LEVELS, typical)], typical]
    scores = scores_at(levels, histories)
    return fit_calibration(levels, list(scores.T), [y] * len(levels), CROSS_VALIDATED_WORTH)


def _with_threshold(
    ensemble: Ensemble,
    steps: Sequence[Steps],
    histories: Histories,
    dataset: CohortDataset,
    target: float,
) -> EnsembleFit:
    """Put each case's out-of-fold scores through the decision code of a live run."""
    final, y = np.array([own[-1].value for own in histories]), dataset.y
    ranks = stats.mannwhitneyu(final[y == 1], final[y == 0], alternative="greater")
    if not ranks.pvalue < _BETTER_THAN_CHANCE:
        advice = (
            "On subjects that it had not seen, it was not clearly better than chance. It would "
            "take more subjects, or another method."
        )
        return EnsembleFit(ensemble, final, advice)
    if confounded := confounded_advice(dataset.confounds, y, final):
        return EnsembleFit(ensemble, final, confounded)
    chances = []
    for own in steps:
        decider = Decider(ensemble)
        for index, score in own:
            decider.update(index, score)
        chances.append(decider.chances)
    left_out = LeftOut(chances, y, dataset.groups)
    threshold = fit_threshold(left_out, target)
    if threshold is None:
        return EnsembleFit(ensemble, final, _advice(left_out, target, any(chances)))
    decisions = decision_figures(*left_out.stopped(threshold), CROSS_VALIDATED_WORTH)
    return EnsembleFit(replace(ensemble, threshold=threshold), final, None, decisions)


def _advice(left_out: LeftOut, target: float, any_chance: bool) -> str:
    """Why a model that is better than chance has no threshold, and what would give it one."""
    if not any_chance:
        return "No left-out subject had the evidence for a decision. Lower min_evidence."
    if left_out.size < (needed := smallest_cohort(target)):
        return (
            f"error_target={target:g} takes at least {needed} subjects in classes of equal size, "
            f"and this cohort is worth {int(left_out.size)}. Add subjects, above all to the "
            "smaller class, or set a higher error_target."
        )
    threshold = least_threshold(left_out, target)
    found = decisions_text(decision_figures(*left_out.stopped(threshold), CROSS_VALIDATED_WORTH))
    return (
        f"At a probability of {threshold:.0%}, its left-out subjects gave {found}. That does not "
        f"show that it would keep error_target={target:g}. It would take more subjects, another "
        "method, or a higher error_target."
    )


def with_checks(member: FittedMethod, index: int, dataset: CohortDataset) -> FittedMethod:
    """The model with checks that a stream is like the cases of method number `index`."""
    assert member.calibration
    levels = member.calibration.levels
    own = dataset.of_method(index)
    values = np.array([np.c_[c.traits, thinned(c.rows)][_rows_at(levels, c.counts)] for c in own])
    # Only at these counts is a signature sure to be up to date.
    looks = levels[np.isin(levels, LEVELS)]
    signatures = np.array([c.signatures[_rows_at(looks, c.counts)] for c in own])
    return replace(
        member,
        distribution=fit_distribution_check(levels, values),
        lab=fit_lab_check(looks, signatures, dataset.groups),
    )


def _combine(
    members: Sequence[FittedMethod], steps: Sequence[Steps], y: Ints
) -> tuple[Array, Histories]:
    """Logistic regression on the members' out-of-fold log-odds, drawn towards equal weights."""
    histories = []
    for own in steps:
        latest: list[Score | None] = [None] * len(members)
        counts, log_odds = [], []
        for index, score in own:
            latest[index] = score
            counts.append(sum(each.count for each in latest if each))
            log_odds.append(member_log_odds(members, latest))
        histories.append((counts, np.array(log_odds)))
    signed = np.array([log_odds[-1] for _, log_odds in histories]) * (2 * y - 1)[:, None]
    equal = np.full(len(members), 1 / len(members))

    def loss(weights: Array) -> tuple[float, Array]:
        margins, offset = signed @ weights, weights - equal
        value = np.logaddexp(0, -margins).sum() + _WEIGHT_PENALTY * offset @ offset
        return value, 2 * _WEIGHT_PENALTY * offset - expit(-margins) @ signed

    weights = optimize.minimize(loss, equal, jac=True, bounds=[(0, None)] * len(equal)).x
    return weights, [list(map(Score, counts, odds @ weights)) for counts, odds in histories]
