"""Fits a decoder, and calibrates it on trials that each fit had not seen."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import msgspec
import numpy as np
from scipy import stats

from neuroverdict.base.errors import InputError
from neuroverdict.base.stream import Array, Mask
from neuroverdict.models.decision.calibration import Calibration, fit_calibration
from neuroverdict.models.decision.ensemble import BaseModel, Ensemble
from neuroverdict.models.decision.out_of_distribution import fit_session_check
from neuroverdict.models.decision.stopping import LEVELS
from neuroverdict.models.decoding.decoder import Decoder
from neuroverdict.models.method import Fitted, Method, TrainingSet
from neuroverdict.streaming.windows import Windows
from neuroverdict.training.decoders.choosing import (
    MIN_EPOCHS,
    LeftOutRun,
    Rehearsal,
    choice_threshold,
    fit_choice,
    rehearse,
    stopped_at,
)
from neuroverdict.training.decoders.trials import TrialFolds, Trials, split_trials
from neuroverdict.training.evaluation.metrics import auc
from neuroverdict.training.parallel import Workers

_FEWEST_MEANS = 5
_LONGEST_MEAN = 32
_BETTER_THAN_CHANCE = 0.05
_DRIFT = (
    "A class comes from one stretch of time, so slow drift in the electrodes or the person can "
    "pass for a state, and validation cannot tell. Record the classes in turn, several times each."
)


@dataclass(frozen=True)
class DecoderFit:
    """A trained decoder, and how it did on the trials that each fold left out."""

    ensemble: Ensemble
    decoder: Decoder
    split: TrialFolds
    scores: Array
    """(n_trials, n_base_models), out of fold."""
    probabilities: Array
    """(n_trials, n_classes), out of fold."""
    fold_aucs: list[float]
    rehearsals: list[Rehearsal]
    validation: dict[str, float]
    informative: bool
    """Whether it was clearly better than chance."""
    warnings: list[str]


def fit_decoder(
    trials: Trials,
    classes: Sequence[str],
    markers: Sequence[str],
    method: Method[Any],
    seed: int,
    pool: Workers,
) -> DecoderFit:
    """Fit one base model for two classes, or one for each of more. `markers` are stored with it."""
    windows = isinstance(method.segmentation, Windows)
    split = split_trials(trials, windows)
    targets = trials.y[:, None] == np.arange(len(classes) if len(classes) > 2 else 1)
    scores, fits = _cross_validate(trials, targets, split, method, seed, pool)
    base_models = [
        BaseModel(method, fitted, _calibrate(trials, own, target, windows))
        for fitted, own, target in zip(fits, scores.T, targets.T, strict=True)
    ]
    distribution = fit_session_check(trials.traits)
    base_models[0] = replace(base_models[0], distribution=distribution)
    shares = (
        np.full(len(classes), 1 / len(classes))
        if windows
        else np.bincount(trials.y) / len(trials.y)
    )
    decoder = Decoder(classes=tuple(classes), priors=tuple(shares.tolist()), markers=tuple(markers))
    probabilities = np.array([decoder.probabilities(base_models, row) for row in scores.tolist()])
    tested = [split.folds == fold for fold in np.unique(split.folds)]
    fold_aucs = [area for rows in tested if (area := _auc(targets[rows], scores[rows])) is not None]
    validation = _metrics(trials, probabilities, shares) | {"auc": _auc(targets, scores) or 0.0}
    warnings = [_DRIFT] * split.drift
    if not (informative := _better_than_chance(fold_aucs, targets, scores, windows)):
        warnings.append(
            f"On the trials that it had not seen, this decoder is not clearly better than chance "
            f"(AUC {validation['auc']:.2f}), and it never decides. Check the electrodes and the "
            "markers, or record for longer."
        )
    threshold, rehearsals = None, []
    if not windows:
        wanted, target = method.settings.min_evidence, method.settings.error_target
        least = MIN_EPOCHS if wanted == "auto" else int(np.ceil(wanted))
        runs = _left_out_runs(trials, scores[:, 0], split)
        decoder = msgspec.structs.replace(decoder, choice=fit_choice(runs, least, target))
        rehearsals = rehearse(runs, least, target, seed)
        threshold = choice_threshold(rehearsals, target) if informative else None
        validation |= _choice_metrics(rehearsals, len(runs), threshold)
        if informative and not threshold:
            warnings.append(
                "Even its surest choices on left-out data were wrong too often, so this decoder "
                "never decides. Record for longer, or raise error_target."
            )
    ensemble = Ensemble(base_models, threshold=threshold)
    return DecoderFit(
        ensemble,
        decoder,
        split,
        scores,
        probabilities,
        fold_aucs,
        rehearsals,
        validation,
        informative,
        warnings,
    )


def _cross_validate(
    trials: Trials, targets: Mask, split: TrialFolds, method: Method[Any], seed: int, pool: Workers
) -> tuple[Array, list[Fitted]]:
    """Out-of-fold scores, (n_trials, n_base_models), and the fits on all trials."""
    folds = np.unique(split.folds).tolist()
    kept = [split.training(trials, fold) for fold in folds]
    if any(np.bincount(trials.y[rows], minlength=trials.y.max() + 1).min() < 2 for rows in kept):
        raise InputError(
            "Once a stretch and its margin are left out, a class has too few trials left to train "
            "on. Record for longer, and spread each class over the recording."
        )
    everything = np.ones(len(trials.y), bool)
    tasks = [(method, trials, own, rows, seed) for own in targets.T for rows in (everything, *kept)]
    found = iter(pool.map("Fitting", _fit, tasks))
    scores, fits = np.zeros(targets.shape), []
    for column in scores.T:
        fits.append(next(found))
        for fold in folds:
            fitted, tested = next(found), split.folds == fold
            column[tested] = method.scorer(fitted)(trials.X[tested][:, fitted.wanted])
    return scores, fits


def _fit(method: Method[Any], trials: Trials, target: Mask, rows: Mask, seed: int) -> Fitted:
    return method.fit(
        TrainingSet(trials.X[rows], target[rows].astype(int), trials.blocks[rows], seed)
    )


def _calibrate(trials: Trials, scores: Array, target: Mask, windows: bool) -> Calibration:
    """For single trials and, for windows, for means over as many as a verdict may follow."""
    starts = np.flatnonzero(np.diff(trials.blocks, prepend=-1))
    levels, means, sides = [1], [scores], [target.astype(int)]
    for count in LEVELS[1:][LEVELS[1:] <= _LONGEST_MEAN].tolist() if windows else ():
        # One window is skipped between means, because neighbouring windows overlap.
        firsts = [
            first
            for start, stop in zip(starts, [*starts[1:], len(scores)], strict=True)
            for first in range(start, stop - count + 1, count + 1)
        ]
        if np.bincount(target[firsts], minlength=2).min() < _FEWEST_MEANS:
            break
        levels.append(count)
        means.append(np.array([scores[first : first + count].mean() for first in firsts]))
        sides.append(target[firsts].astype(int))
    return fit_calibration(np.array(levels), means, sides)


def _auc(targets: Mask, scores: Array) -> float | None:
    """The mean over the base models, or None if a class is absent."""
    if not (targets.any(axis=0) & ~targets.all(axis=0)).all():
        return None
    return float(np.mean([auc(y.astype(int), s) for y, s in zip(targets.T, scores.T, strict=True)]))


def _metrics(trials: Trials, probabilities: Array, priors: Array) -> dict[str, float]:
    right = (probabilities / priors).argmax(axis=1) == trials.y
    return {
        "balanced_accuracy": float(np.mean(np.bincount(trials.y, right) / np.bincount(trials.y))),
        "brier": float(np.mean((probabilities[:, 0] - (trials.y == 0)) ** 2)),
    }


def _better_than_chance(
    fold_aucs: Sequence[float], targets: Mask, scores: Array, windows: bool
) -> bool:
    """Epochs come in a random order and count singly. Windows do not, so their folds count."""
    if not windows:
        sides = scores[targets[:, 0], 0], scores[~targets[:, 0], 0]
        return bool(
            stats.mannwhitneyu(*sides, alternative="greater").pvalue < _BETTER_THAN_CHANCE / 5
        )
    if len(fold_aucs) < 2:
        return False
    error = np.std(fold_aucs, ddof=1) / np.sqrt(len(fold_aucs))
    return bool(
        np.mean(fold_aucs) - 0.5 > stats.t.isf(_BETTER_THAN_CHANCE, len(fold_aucs) - 1) * error
    )


def _left_out_runs(trials: Trials, scores: Array, split: TrialFolds) -> list[LeftOutRun]:
    """Each recording's part of each fold, if it has both targets and others, or else everything."""
    parts = split.folds * (trials.recording.max() + 1) + trials.recording
    masks = [parts == part for part in np.unique(parts)]
    usable = [rows for rows in masks if np.bincount(trials.y[rows] == 0, minlength=2).min() >= 2]
    return [
        LeftOutRun(scores[rows], trials.y[rows] == 0, np.array(trials.markers)[rows].tolist())
        for rows in usable or [np.ones(len(scores), bool)]
    ]


def _choice_metrics(
    rehearsals: Sequence[Rehearsal], n_runs: int, threshold: float | None
) -> dict[str, float]:
    stopped, wrong = stopped_at(rehearsals, threshold) if threshold else (0.0, 0.0)
    right = sum(each.weight * bool(each.right[-1]) for each in rehearsals)
    metrics = {"choice_accuracy": right / n_runs, "stopped_share": stopped / n_runs}
    return metrics | ({"stopped_accuracy": 1 - wrong / stopped} if stopped else {})
