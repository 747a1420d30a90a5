"""Streams a cohort into checkpoints, and finds what would leak, starve or mislead a model."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from neuroverdict.base.errors import InputError, listed
from neuroverdict.base.stream import StreamInfo
from neuroverdict.models.decision.out_of_distribution import TRAITS, outlying
from neuroverdict.models.method import Method
from neuroverdict.models.model import CohortModel
from neuroverdict.models.model_file import fingerprint
from neuroverdict.models.settings import shown
from neuroverdict.models.shortage import explain_shortage
from neuroverdict.streaming.epochs import Epochs
from neuroverdict.training.cohorts.cases import Case
from neuroverdict.training.features import cache
from neuroverdict.training.features.checkpoints import Checkpoints, extract_checkpoints
from neuroverdict.training.features.landmarks import is_copy
from neuroverdict.training.parallel import Workers


def describe_case(case: Case) -> tuple[StreamInfo, list[str]]:
    """A case's stream, and the digest of each of its recordings."""
    try:
        with closing(case.open()) as source:
            return source.info, [cache.content_digest(entry.source) for entry in case.entries]
    except InputError as error:
        raise InputError(f"Subject {case.subject}: {error}") from error


def find_repeat(cases: Sequence[Case], digests: Sequence[Sequence[str]]) -> str | None:
    """The first recording that is listed twice, if any is."""
    seen: dict[str, tuple[Case, int]] = {}
    for case, own in zip(cases, digests, strict=True):
        for entry, digest in zip(case.entries, own, strict=True):
            if digest in seen:
                other, line = seen[digest]
                return (
                    f"The same recording is listed for subject {other.subject} (row {line}) and "
                    f"for subject {case.subject} (row {entry.line}). It counts twice, and "
                    "would leak across folds. Remove one of the rows."
                )
            seen[digest] = case, entry.line
    return None


def find_copies(
    cases: Sequence[Case], all_checkpoints: Sequence[Sequence[Checkpoints]]
) -> str | None:
    """The cases who share some of their signal, although their files differ, if any do."""
    holders: dict[str, list[Case]] = defaultdict(list)
    pairs = []
    for case, (own, *_) in zip(cases, all_checkpoints, strict=True):
        earlier = [other.subject for mark in own.landmarks for other in holders[mark]]
        pairs += [
            f"{other} and {case.subject}"
            for other, n_shared in Counter(earlier).items()
            if is_copy(own.landmarks, n_shared)
        ]
        for mark in own.landmarks:
            holders[mark].append(case)
    if not pairs:
        return None
    return (
        f"The same signal is listed twice, for these subjects: {listed(pairs, 50)}. It counts "
        "twice, and would leak across folds. Remove one of each pair."
    )


def trained_on(
    model: CohortModel,
    cases: Sequence[Case],
    digests: Sequence[Sequence[str]],
    all_checkpoints: Sequence[Sequence[Checkpoints]],
) -> list[str]:
    """The subjects whose files, or copies of whose signal, were among a model's training data."""
    known = set(model.description.recordings)
    return [
        case.subject
        for case, files, (own, *_) in zip(cases, digests, all_checkpoints, strict=True)
        if known.intersection(map(fingerprint, files))
        or is_copy(own.landmarks, len(known.intersection(own.landmarks)))
    ]


def extract(
    cases: Sequence[Case],
    digests: Sequence[Sequence[str]],
    methods: Sequence[Method[Any]],
    pool: Workers,
    folder: Path | None,
) -> list[list[Checkpoints]]:
    """All features of each case, for each method. What `folder` holds is not computed again."""
    paths = [
        [cache.cache_path(folder, case, own, method) for method in methods] if folder else []
        for case, own in zip(cases, digests, strict=True)
    ]
    all_checkpoints = [
        [checkpoints for path in own if (checkpoints := cache.load_checkpoints(path))]
        for own in paths
    ]
    todo = [i for i, found in enumerate(all_checkpoints) if len(found) < len(methods)]
    wanted = [np.arange(method.n_features) for method in methods]
    fresh = pool.map("Features", extract_checkpoints, [(cases[i], methods, wanted) for i in todo])
    for i, (found, _) in zip(todo, fresh, strict=True):
        all_checkpoints[i] = found
        for path, checkpoints in zip(paths[i], found, strict=False):
            cache.store_checkpoints(path, checkpoints)
    if folder and todo:
        cache.prune(folder)
    return all_checkpoints


def shortage(method: Method[Any], all_checkpoints: Sequence[Checkpoints]) -> str | None:
    """Why these checkpoints hold little or no evidence, if that is so."""
    if len(all_checkpoints) == 1 and not (own := all_checkpoints[0]).accepted and own.failure:
        return own.failure
    reasons: Counter[str] = Counter()
    markers: Counter[str] = Counter()
    for checkpoints in all_checkpoints:
        reasons.update(checkpoints.reasons)
        markers.update(checkpoints.markers)
    cause = explain_shortage(
        method.segmentation,
        usable=sum(checkpoints.accepted + checkpoints.unused for checkpoints in all_checkpoints),
        accepted=sum(checkpoints.accepted for checkpoints in all_checkpoints),
        reasons=reasons,
        too_large=Counter(name for own in all_checkpoints for name in own.too_large.tolist()),
        peaks=[peak for checkpoints in all_checkpoints for peak in checkpoints.peaks],
        markers=markers,
        reject=shown(method.settings.reject),
    )
    return str(cause) if cause else None


def oddities(
    method: Method[Any], cases: Sequence[Case], all_checkpoints: Sequence[Checkpoints]
) -> list[str]:
    """What sets some of the training subjects' evidence apart from the others'."""
    warnings = [
        f"Subject {case.subject}: {text}"
        for case, checkpoints in zip(cases, all_checkpoints, strict=True)
        for text in checkpoints.notices
    ]
    strange = outlying(np.array([checkpoints.traits[-1] for checkpoints in all_checkpoints]))
    for trait, column in zip(TRAITS, strange.T, strict=True):
        if odd := [case.subject for case, is_odd in zip(cases, column, strict=True) if is_odd]:
            warnings.append(f"The {trait} is far from the cohort's in {listed(odd)}. Inspect them.")
    for event in method.segmentation.spans if isinstance(method.segmentation, Epochs) else ():
        if lacking := [
            c.subject
            for c, t in zip(cases, all_checkpoints, strict=True)
            if event not in t.conditions
        ]:
            who = "any subject" if len(lacking) == len(cases) else listed(lacking)
            warnings.append(f"No epoch of '{event}' was accepted from {who}.")
    return warnings
