"""Fits a decoder, and calibrates it on trials that each fit had not seen."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import stats

from neuroverdict.base.errors import InputError
from neuroverdict.base.stream import Array, Mask
from neuroverdict.models.decision.calibration import Calibration, fit_calibration
from neuroverdict.models.decision.fitted_method import FittedMethod
from neuroverdict.models.decision.out_of_distribution import fit_session_check
from neuroverdict.models.decision.stopping import LEVELS
from neuroverdict.models.decoding.decoder import MEMORY_SECONDS, Decoder
from neuroverdict.models.method import Fitted, Method, TrainingSet
from neuroverdict.models.methods.evoked import EvokedMethod
from neuroverdict.streaming.windows import Windows
from neuroverdict.training.decoders.choosing import (
    MIN_EPOCHS,
    LeftOutChoice,
    LeftOutRun,
    choice_threshold,
    choose_left_out,
    fit_choice,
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

    decoder: Decoder
    split: TrialFolds
    scores: Array
    """(n_trials, n_members), out of fold."""
    probabilities: Array
    """(n_trials, n_classes), out of fold."""
    fold_aucs: list[float]
    choices: list[LeftOutChoice]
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
    """Fit one member for two classes, or one for each of more. `markers` are stored with it."""
    windows = isinstance(method.segmentation, Windows)
    split = split_trials(trials, windows)
    targets = trials.y[:, None] == np.arange(len(classes) if len(classes) > 2 else 1)
    scores, fits = _cross_validate(trials, targets, split, method, seed, pool)
    members = [
        FittedMethod(method, fitted, _calibrate(trials, own, target, windows))
        for fitted, own, target in zip(fits, scores.T, targets.T, strict=True)
    ]
    distribution = fit_session_check(trials.traits)
    members[0] = replace(members[0], distribution=distribution)
    shares = (
        np.full(len(classes), 1 / len(classes))
        if windows
        else np.bincount(trials.y) / len(trials.y)
    )
    decoder = Decoder(members, tuple(classes), tuple(shares.tolist()), tuple(markers))
    probabilities = np.array([decoder.probabilities(row) for row in scores.tolist()])
    tested = [split.folds == fold for fold in np.unique(split.folds)]
    fold_aucs = [area for rows in tested if (area := _auc(targets[rows], scores[rows])) is not None]
    validation = _metrics(trials, probabilities, shares)
    validation["auc"] = _auc(*_with_rejected(trials, targets, scores, members)) or 0.0
    if windows:
        validation["verdict_auc"] = _auc(targets, _followed(trials, scores)) or 0.0
    warnings = [_DRIFT] if split.drift else []
    informative = _better_than_chance(trials, scores[:, 0], fold_aucs, windows)
    if not informative:
        warnings.append(
            f"On the trials that it had not seen, this decoder is not clearly better than chance "
            f"(AUC {validation['auc']:.2f}), and it never decides. Check the electrodes and the "
            "markers, or record for longer."
        )
    choices = []
    if isinstance(method, EvokedMethod):
        wanted, target = method.settings.min_evidence, method.settings.error_target
        least = MIN_EPOCHS if wanted == "auto" else int(np.ceil(wanted))
        runs = _left_out_runs(trials, scores[:, 0], split)
        choices = choose_left_out(runs, least, target, seed)
        threshold = choice_threshold(choices, target) if informative else None
        decoder = replace(decoder, choice=fit_choice(runs, least, target), threshold=threshold)
        validation |= _choice_metrics(choices, len(runs), threshold)
        if informative and not threshold:
            warnings.append(
                "Its choices on left-out data were never sure enough, or else wrong too often, so "
                "this decoder never decides. Record for longer, or raise error_target."
            )
    return DecoderFit(
        decoder, split, scores, probabilities, fold_aucs, choices, validation, informative, warnings
    )


def _cross_validate(
    trials: Trials, targets: Mask, split: TrialFolds, method: Method[Any], seed: int, pool: Workers
) -> tuple[Array, list[Fitted]]:
    """Out-of-fold scores, (n_trials, n_members), and the fits on all trials."""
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
    for column, target in zip(scores.T, targets.T, strict=True):
        own = [next(found) for _ in range(1 + len(folds))]
        fits.append(own[0])
        final, *each = (method.scorer(fitted)(trials.X[:, fitted.wanted]) for fitted in own)
        for fold, rows, scored in zip(folds, kept, each, strict=True):
            # A discriminant's zero follows the few targets that it has overfitted, and so moves
            # with their number. The many other training trials give all fits a common origin.
            shift = (
                (final - scored)[rows & ~target].mean() if isinstance(method, EvokedMethod) else 0
            )
            column[split.folds == fold] = scored[split.folds == fold] + shift
    return scores, fits


def _fit(method: Method[Any], trials: Trials, target: Mask, rows: Mask, seed: int) -> Fitted:
    return method.fit(
        TrainingSet(trials.X[rows], target[rows].astype(int), trials.blocks[rows], seed)
    )


def _calibrate(trials: Trials, scores: Array, target: Mask, windows: bool) -> Calibration:
    """For single trials and, for windows, for means over as many as a verdict may follow."""
    starts = np.flatnonzero(np.diff(trials.blocks, prepend=-1))
    levels, means, sides = [1], [scores], [target.astype(int)]
    longest = _LONGEST_MEAN if windows else 1
    for count in LEVELS[1:][LEVELS[1:] <= longest].tolist():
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


def _with_rejected(
    trials: Trials, targets: Mask, scores: Array, members: Sequence[FittedMethod]
) -> tuple[Mask, Array]:
    """Add the rejected trials, each at the score that favours no class."""
    curves = [model.calibration for model in members if model.calibration]
    neutral = [np.interp(0, curve.log_odds[0], curve.scores[0]) for curve in curves]
    lost = np.array(trials.rejected, int)[:, None] == np.arange(targets.shape[1])
    return np.vstack([targets, lost]), np.vstack([scores, np.tile(neutral, (len(lost), 1))])


def _followed(trials: Trials, scores: Array) -> Array:
    """The mean score that a verdict has after each window, from the windows of its block."""
    starts, stops = trials.spans.T
    means = np.empty_like(scores)
    for rows in np.split(np.arange(len(scores)), np.flatnonzero(np.diff(trials.blocks)) + 1):
        firsts = rows[np.searchsorted(starts[rows], stops[rows] - MEMORY_SECONDS - 0.01)]
        means[rows] = [scores[a : b + 1].mean(axis=0) for a, b in zip(firsts, rows, strict=True)]
    return means


def _auc(targets: Mask, scores: Array) -> float | None:
    """The mean over the members, or None if a class is absent."""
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
    trials: Trials, scores: Array, fold_aucs: Sequence[float], windows: bool
) -> bool:
    """Epochs count singly. Windows resemble their neighbours, so their blocks or folds count."""
    units = trials.blocks if windows else np.arange(len(scores))
    means, first = (
        np.bincount(units, scores) / np.bincount(units),
        np.bincount(units, trials.y) == 0,
    )
    ranks = stats.mannwhitneyu(means[first], means[~first], alternative="greater")
    if ranks.pvalue < _BETTER_THAN_CHANCE / 5:
        return True
    if not windows or len(fold_aucs) < 2:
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
    choices: Sequence[LeftOutChoice], n_runs: int, threshold: float | None
) -> dict[str, float]:
    stopped, wrong = stopped_at(choices, threshold) if threshold else (0.0, 0.0)
    right = sum(each.weight * bool(each.right[-1]) for each in choices)
    metrics = {"choice_accuracy": right / n_runs, "stopped_share": stopped / n_runs}
    return metrics | ({"stopped_accuracy": 1 - wrong / stopped} if stopped else {})
