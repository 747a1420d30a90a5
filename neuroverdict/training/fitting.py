"""Fits base models on a dataset, and calibrates them on subjects that each fit had not seen."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize
from scipy.special import expit

from neuroverdict.base.stream import Array, Ints
from neuroverdict.models.classifier import MethodClassifier
from neuroverdict.models.decision.calibration import Calibration, fit_calibration
from neuroverdict.models.decision.ensemble import BaseModel, Ensemble, Score, base_log_odds
from neuroverdict.models.decision.out_of_distribution import fit_distribution_check
from neuroverdict.models.folds import Mask, subject_folds
from neuroverdict.training.features.checkpoints import (
    LEVELS,
    latest_scores,
    moments,
    scores_at_checkpoints,
)
from neuroverdict.training.parallel import Workers
from neuroverdict.training.study import Dataset

CALIBRATION_FOLDS = 5
_WEIGHT_PENALTY = 4.0


@dataclass(frozen=True)
class ScoresOverTime:
    """How one case's score went as evidence came."""

    counts: Ints
    scores: Array


def fit_ensemble(
    dataset: Dataset, error_target: float, seed: int, pool: Workers
) -> tuple[Ensemble, Array]:
    """The ensemble, and each case's final out-of-fold score."""
    folds = subject_folds(dataset.y, dataset.groups, CALIBRATION_FOLDS, seed)
    tested = [np.zeros(len(dataset.y), bool), *folds]
    tasks = [(dataset, fold, i, seed) for i in range(len(dataset.methods)) for fold in tested]
    fits = iter(pool.map("Fitting", _fit_base_model, tasks))
    base_models, scores = [], []
    for i, method in enumerate(dataset.methods):
        base_model, _ = next(fits)
        found = {case: own for _ in folds for case, own in next(fits)[1].items()}
        scores.append([found[case] for case in range(len(dataset.y))])
        histories = [_history([(r.count, r.value) for r in own]) for own in scores[-1]]
        calibration = _calibrate(histories, dataset.y, method.settings.error_target)
        all_checkpoints = [own[i].only(base_model.fitted.wanted) for own in dataset.checkpoints]
        levels = calibration.levels
        values = [np.c_[t.traits, t.rows][_rows_at(levels, t.counts)] for t in all_checkpoints]
        distribution = fit_distribution_check(levels, np.array(values))
        base_models.append(replace(base_model, calibration=calibration, distribution=distribution))
    ensemble = Ensemble(base_models)
    if len(base_models) > 1:
        weights, histories = _combine(base_models, list(zip(*scores, strict=True)), dataset)
        ensemble = Ensemble(base_models, weights, _calibrate(histories, dataset.y, error_target))
    return ensemble, np.array([history.scores[-1] for history in histories])


def _fit_base_model(
    dataset: Dataset, tested: Mask, index: int, seed: int
) -> tuple[BaseModel, dict[int, list[Score]]]:
    method = dataset.methods[index]
    training = dataset.subset(~tested).training(index, seed)
    classifier = MethodClassifier(method, seed).fit(
        training.X, training.y, training.groups, training.norms, training.columns
    )
    base_model = BaseModel(method, classifier.fitted_)
    return base_model, {
        case: scores_at_checkpoints(
            base_model, dataset.checkpoints[case][index].only(base_model.fitted.wanted)
        )
        for case in np.flatnonzero(tested).tolist()
    }


def _history(points: Sequence[tuple[int, float]]) -> ScoresOverTime:
    counts, scores = zip(*points, strict=True)
    return ScoresOverTime(np.array(counts), np.array(scores))


def _rows_at(levels: Ints, counts: Ints) -> Ints:
    """The latest row with no more evidence than each level."""
    rows: Ints = np.maximum(np.searchsorted(counts, levels, side="right") - 1, 0)
    return rows


def _calibrate(histories: Sequence[ScoresOverTime], y: Ints, error_target: float) -> Calibration:
    """Levels end where half of the subjects do, as the few beyond could not bear more."""
    typical = int(np.median([history.counts[-1] for history in histories]))
    levels = np.r_[LEVELS[: np.searchsorted(LEVELS, typical)], typical]
    scores = np.array([history.scores[_rows_at(levels, history.counts)] for history in histories])
    return fit_calibration(levels, scores, y, error_target)


def _combine(
    base_models: Sequence[BaseModel], scores: Sequence[Sequence[list[Score]]], dataset: Dataset
) -> tuple[Array, list[ScoresOverTime]]:
    """Logistic regression on the base models' out-of-fold log-odds, drawn towards equal weights."""
    histories = []
    for own, all_checkpoints in zip(scores, dataset.checkpoints, strict=True):
        states = [latest_scores(own, rows) for _, rows in moments(all_checkpoints)]
        counts = [sum(r.count for r in state if r) for state in states]
        histories.append(
            (np.array(counts), np.array([base_log_odds(base_models, s) for s in states]))
        )
    signed = np.array([log_odds[-1] for _, log_odds in histories]) * (2 * dataset.y - 1)[:, None]
    equal = np.full(len(base_models), 1 / len(base_models))

    def loss(weights: Array) -> tuple[float, Array]:
        margins, offset = signed @ weights, weights - equal
        value = np.logaddexp(0, -margins).sum() + _WEIGHT_PENALTY * offset @ offset
        return value, 2 * _WEIGHT_PENALTY * offset - expit(-margins) @ signed

    weights = optimize.minimize(loss, equal, jac=True, bounds=[(0, None)] * len(equal)).x
    return weights, [ScoresOverTime(counts, log_odds @ weights) for counts, log_odds in histories]
