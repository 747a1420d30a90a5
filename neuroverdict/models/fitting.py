"""Fits members on a sample, and calibrates them on subjects that each fit had not seen."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize
from scipy.special import expit

from neuroverdict.base.stream import Array, Ints
from neuroverdict.models.cohorts.parallel import Workers
from neuroverdict.models.cohorts.study import Sample
from neuroverdict.models.cohorts.trace import LEVELS, moments
from neuroverdict.models.confidence.calibration import Calibration, fit_calibration
from neuroverdict.models.confidence.familiarity import fit_familiarity
from neuroverdict.models.folds import Mask, subject_folds
from neuroverdict.models.judging import Member, Panel, Reading, latest_readings, member_log_odds

CALIBRATION_FOLDS = 5
_WEIGHT_PENALTY = 4.0


@dataclass(frozen=True)
class Course:
    """How one case's score went as evidence came."""

    counts: Ints
    scores: Array


def fit_panel(sample: Sample, error_target: float, seed: int, pool: Workers) -> tuple[Panel, Array]:
    """The panel, and each case's final out-of-fold score."""
    folds = subject_folds(sample.y, sample.groups, CALIBRATION_FOLDS, seed)
    tested = [np.zeros(len(sample.y), bool), *folds]
    tasks = [(sample, fold, i, seed) for i in range(len(sample.methods)) for fold in tested]
    fits = iter(pool.map("Fitting", _fit_member, tasks))
    members, readings = [], []
    for i, method in enumerate(sample.methods):
        member, _ = next(fits)
        found = {case: own for _ in folds for case, own in next(fits)[1].items()}
        readings.append([found[case] for case in range(len(sample.y))])
        courses = [_course([(r.count, r.score) for r in own]) for own in readings[-1]]
        calibration = _calibrate(courses, sample.y, method.settings.error_target)
        traces = [own[i].only(member.fitted.wanted) for own in sample.traces]
        levels = calibration.levels
        values = [np.c_[t.traits, t.rows][_rows_at(levels, t.counts)] for t in traces]
        familiarity = fit_familiarity(levels, np.array(values))
        members.append(replace(member, calibration=calibration, familiarity=familiarity))
    panel = Panel(members)
    if len(members) > 1:
        weights, courses = _combine(members, list(zip(*readings, strict=True)), sample)
        panel = Panel(members, weights, _calibrate(courses, sample.y, error_target))
    return panel, np.array([course.scores[-1] for course in courses])


def _fit_member(
    sample: Sample, tested: Mask, index: int, seed: int
) -> tuple[Member, dict[int, list[Reading]]]:
    method = sample.methods[index]
    training = sample.subset(~tested).training(index, seed)
    classifier = method.estimator(seed).fit(
        training.X, training.y, training.groups, training.norms, training.columns
    )
    member = Member(method, classifier.fitted_)
    return member, {
        case: member.readings(sample.traces[case][index].only(member.fitted.wanted))
        for case in np.flatnonzero(tested).tolist()
    }


def _course(points: Sequence[tuple[int, float]]) -> Course:
    counts, scores = zip(*points, strict=True)
    return Course(np.array(counts), np.array(scores))


def _rows_at(levels: Ints, counts: Ints) -> Ints:
    """The latest row with no more evidence than each level."""
    rows: Ints = np.maximum(np.searchsorted(counts, levels, side="right") - 1, 0)
    return rows


def _calibrate(courses: Sequence[Course], y: Ints, error_target: float) -> Calibration:
    """Levels end where half of the subjects do, as the few beyond could not bear more."""
    typical = int(np.median([course.counts[-1] for course in courses]))
    levels = np.r_[LEVELS[: np.searchsorted(LEVELS, typical)], typical]
    scores = np.array([course.scores[_rows_at(levels, course.counts)] for course in courses])
    return fit_calibration(levels, scores, y, error_target)


def _combine(
    members: Sequence[Member], readings: Sequence[Sequence[list[Reading]]], sample: Sample
) -> tuple[Array, list[Course]]:
    """Logistic regression on the members' out-of-fold log-odds, drawn towards equal weights."""
    histories = []
    for own, traces in zip(readings, sample.traces, strict=True):
        states = [latest_readings(own, rows) for _, rows in moments(traces)]
        counts = [sum(r.count for r in state if r) for state in states]
        histories.append(
            (np.array(counts), np.array([member_log_odds(members, s) for s in states]))
        )
    signed = np.array([log_odds[-1] for _, log_odds in histories]) * (2 * sample.y - 1)[:, None]
    equal = np.full(len(members), 1 / len(members))

    def loss(weights: Array) -> tuple[float, Array]:
        margins, offset = signed @ weights, weights - equal
        value = np.logaddexp(0, -margins).sum() + _WEIGHT_PENALTY * offset @ offset
        return value, 2 * _WEIGHT_PENALTY * offset - expit(-margins) @ signed

    weights = optimize.minimize(loss, equal, jac=True, bounds=[(0, None)] * len(equal)).x
    return weights, [Course(counts, log_odds @ weights) for counts, log_odds in histories]
