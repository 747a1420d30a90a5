"""Streams recordings into single trials, and splits those for validation."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from neuroverdict.acquisition.open import open_source
from neuroverdict.acquisition.source import SourceOptions
from neuroverdict.base.errors import InputError
from neuroverdict.base.settings import shown
from neuroverdict.base.stream import Array, Ints, Mask
from neuroverdict.models.decoding.decoder import trial_evidence
from neuroverdict.models.method import Method
from neuroverdict.models.tally import explain_shortage
from neuroverdict.streaming.front_end import FrontEnd
from neuroverdict.streaming.segment import Segment
from neuroverdict.streaming.windows import Windows
from neuroverdict.training.decoders.classes import SurveyedRecording

FEWEST_TRIALS = 10
MARGIN_SECONDS = 2.0
"""No trial this close to a tested one is trained on."""
_STRETCHES, _MOST_FOLDS = 5, 10
_REBUILT_DIFFERENCE = 0.2


@dataclass(frozen=True)
class Trials:
    """The accepted trials that have a class, by recording and then by time."""

    X: Array
    traits: Array
    y: Ints
    """The index of each trial's class. The positive class is 0."""
    markers: list[str]
    recording: Ints
    spans: Array
    """(n_trials, 2): when each begins and ends, in seconds."""
    rebuilt: Sequence[tuple[str, ...]] = ()
    """The bad channels that were interpolated in each."""
    rejected: Sequence[int] = ()
    """The class of each trial that was rejected."""

    @property
    def blocks(self) -> Ints:
        """Numbers the runs of trials that share a recording and a class."""
        changes = (np.diff(self.y) != 0) | (np.diff(self.recording) != 0)
        numbers: Ints = np.r_[0, np.cumsum(changes)]
        return numbers


def extract_trials(
    recordings: Sequence[SurveyedRecording],
    classes: Sequence[str],
    method: Method[Any],
    options: SourceOptions,
) -> tuple[Trials, list[str]]:
    """Push each recording through the signal path of a live run. Also returns warnings."""
    rows: list[tuple[Any, ...]] = []
    warnings, openings, rejected = [], {}, list[int]()
    is_windows = isinstance(method.segmentation, Windows)
    for index, recording in enumerate(recordings):
        found, lost, problems = _stream(recording, method, options)
        openings[index] = np.array([traits for _, _, traits in found[:FEWEST_TRIALS]])
        _refuse_repeat(recordings, openings)
        classify = recording.window_classes if is_windows else recording.epoch_classes
        names = classify(segment for segment, _, _ in found)
        rejected += [classes.index(name) for name in classify(lost) if name is not None]
        if found and not any(names):
            problems.append("It holds none of the classes, so it is not used.")
        warnings += [f"{recording.info.name}: {text}" for text in problems]
        for (segment, features, traits), name in zip(found, names, strict=True):
            if name is not None:
                span = np.array([segment.start, segment.stop]) / recording.info.sfreq
                own = classes.index(name), index, span, segment.label, segment.rebuilt
                rows.append((features, traits, *own))
    for index, name in enumerate(classes):
        if (count := sum(row[2] == index for row in rows)) < FEWEST_TRIALS:
            remedy = "Record for longer."
            if is_windows:
                remedy += " A block ends at the next marker, unless its annotation has a duration."
            raise InputError(
                f"The class '{name}' has {count} usable trials, and needs at least "
                f"{FEWEST_TRIALS}. {warnings[0] if warnings else remedy}"
            )
    *numbers, markers, rebuilt = zip(*rows, strict=True)
    X, traits, y, sources, spans = map(np.array, numbers)
    return Trials(X, traits, y, list(markers), sources, spans, rebuilt, rejected), warnings


def _refuse_repeat(recordings: Sequence[SurveyedRecording], openings: dict[int, Array]) -> None:
    """The first trials give a copy away, also if it was saved in another format."""
    *earlier, (index, latest) = openings.items()
    for other, first in earlier:
        if latest.size and first.shape == latest.shape and np.allclose(first, latest, 0, 1e-3):
            raise InputError(
                f"{recordings[other].info.name} and {recordings[index].info.name} are the same "
                "recording, which would be tested on itself. Give it once."
            )


def class_confounds(
    trials: Trials, recordings: Sequence[SurveyedRecording], classes: Sequence[str]
) -> list[str]:
    """Warnings on what differs between the classes, and is not the person's brain."""
    sides, warnings = [np.flatnonzero(trials.y == k).tolist() for k in range(len(classes))], []
    for name in sorted({name for own in trials.rebuilt for name in own}):
        shares = [np.mean([name in trials.rebuilt[row] for row in rows]) for rows in sides]
        if np.ptp(shares) > _REBUILT_DIFFERENCE:
            each = ", ".join(f"{s:.0%} of {c}" for s, c in zip(shares, classes, strict=True))
            warnings.append(
                f"Possible confound: {name} was bad, and was rebuilt in {each}. The decoder may "
                f"learn that, and not the class. Train with --bad {name}."
            )
    facts = [(each.info.sfreq, each.info.device, each.info.reference) for each in recordings]
    used = [{facts[trials.recording[row]] for row in rows} for rows in sides]
    if not set.intersection(*used):
        warnings.append(
            "Possible confound: the classes were recorded at different rates, or with different "
            "devices or references. The decoder may learn that, and not the class."
        )
    return warnings


def _stream(
    recording: SurveyedRecording, method: Method[Any], options: SourceOptions
) -> tuple[list[tuple[Segment, Array, Array]], list[Segment], list[str]]:
    """The accepted segments with their features and traits, the rejected ones, and warnings."""
    found: list[tuple[Segment, Array, Array]] = []
    lost: list[Segment] = []
    with closing(open_source(recording.source, options)) as source:
        front_end = FrontEnd(source.info)
        evidence = trial_evidence(method, recording.named, front_end)
        front_end.serve([evidence.segmenter])
        for _, segment in front_end.segments(source.events()):
            bare = replace(segment, data=np.empty((0, 0)), eog=None)
            if evidence.take(segment):
                found.append((bare, evidence.features(), evidence.latest_traits))
            elif segment.data.size:  # An epoch that could not be cut was never a trial.
                lost.append(bare)
    tally = evidence.tally
    shortage = explain_shortage(
        evidence.segmenter.spec,
        usable=tally.accepted,
        accepted=tally.accepted,
        reasons=tally.reasons,
        too_large=tally.too_large,
        peaks=tally.peaks,
        markers=recording.counts,
        reject=shown(method.settings.reject),
    )
    rebuilt = [
        f"{name} was bad, and was rebuilt in {n} trials." for name, n in tally.interpolated.items()
    ]
    return found, lost, [str(shortage), *rebuilt] if shortage else rebuilt


@dataclass(frozen=True)
class TrialFolds:
    """Which fold tests each trial."""

    folds: Ints
    scheme: str
    """What is left out, in words."""
    drift: bool
    """Whether some class comes from a single stretch of time."""

    def training(self, trials: Trials, fold: int) -> Mask:
        """The trials outside the fold that lie more than the margin from every trial in it."""
        kept: Mask = self.folds != fold
        for recording in np.unique(trials.recording[~kept]):
            own = trials.recording == recording
            starts, stops = np.sort(trials.spans[own & (self.folds == fold)], axis=0).T
            begun = np.searchsorted(starts, trials.spans[own, 1] + MARGIN_SECONDS)
            ended = np.searchsorted(stops, trials.spans[own, 0] - MARGIN_SECONDS, side="right")
            kept[own] &= begun <= ended
        return kept


def split_trials(trials: Trials, windows: bool) -> TrialFolds:
    """Leave out whole recordings if each class has several, or else contiguous stretches.

    A stretch holds whole blocks of a class, so that a block's own drift cannot give its class away.
    Only a class with a single block has it cut.
    """
    recordings, blocks = (
        min(len(np.unique(units[trials.y == k])) for k in np.unique(trials.y))
        for units in (trials.recording, trials.blocks)
    )
    runs = trials.y[np.diff(trials.y, prepend=-1) != 0]
    drift = bool(np.bincount(runs).min() == 1)
    if recordings >= 2:
        count = min(recordings, _MOST_FOLDS)
        return TrialFolds(_deal(trials.recording, trials.y, count), "whole recordings", drift)
    if blocks >= 2:
        folds = _deal(trials.blocks, trials.y, min(blocks, _STRETCHES))
        return TrialFolds(folds, "whole blocks" if windows else "stretches of time", drift)
    folds = _deal(np.arange(len(trials.y)), trials.y, _STRETCHES)
    return TrialFolds(folds, "stretches of time", drift)


def _deal(units: Ints, y: Ints, n_folds: int) -> Ints:
    """Units that hold the same classes go to the folds in consecutive runs, so each has some."""
    present = np.zeros((units.max() + 1, y.max() + 1), bool)
    present[units, y] = True
    kinds = np.unique(present, axis=0, return_inverse=True)[1].ravel()
    folds, offset = np.zeros(len(present), int), 0
    for kind in np.unique(kinds[present.any(axis=1)]):
        count = int(np.sum(kinds == kind))
        folds[kinds == kind] = (offset + np.arange(count) * min(count, n_folds) // count) % n_folds
        offset += min(count, n_folds)
    return folds[units]
