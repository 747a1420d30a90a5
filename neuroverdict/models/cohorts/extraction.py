"""Streams a cohort into traces, and finds what would leak, starve or mislead a model."""

from collections import Counter
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from neuroverdict.base.errors import InputError, listed
from neuroverdict.base.stream import StreamInfo
from neuroverdict.models.cohorts import cache
from neuroverdict.models.cohorts.cohort import Case
from neuroverdict.models.cohorts.parallel import Workers
from neuroverdict.models.cohorts.trace import Trace, trace_case
from neuroverdict.models.confidence.familiarity import TRAITS, outlying
from neuroverdict.models.method import Method
from neuroverdict.models.settings import shown
from neuroverdict.models.tally import explain_shortage
from neuroverdict.streaming.epochs import Epochs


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


def extract(
    cases: Sequence[Case],
    digests: Sequence[Sequence[str]],
    methods: Sequence[Method[Any]],
    pool: Workers,
    folder: Path | None,
) -> list[list[Trace]]:
    """All features of each case, for each method. What `folder` holds is not computed again."""
    paths = [
        [cache.trace_path(folder, case, own, method) for method in methods] if folder else []
        for case, own in zip(cases, digests, strict=True)
    ]
    traces = [[trace for path in own if (trace := cache.load_trace(path))] for own in paths]
    todo = [i for i, found in enumerate(traces) if len(found) < len(methods)]
    wanted = [np.arange(method.n_features) for method in methods]
    fresh = pool.map("Features", trace_case, [(cases[i], methods, wanted) for i in todo])
    for i, found in zip(todo, fresh, strict=True):
        traces[i] = found
        for path, trace in zip(paths[i], found, strict=False):
            cache.store_trace(path, trace)
    if folder and todo:
        cache.prune(folder)
    return traces


def shortage(method: Method[Any], traces: Sequence[Trace]) -> str | None:
    """Why these traces hold little or no evidence, if that is so."""
    reasons: Counter[str] = Counter()
    markers: Counter[str] = Counter()
    for trace in traces:
        reasons.update(trace.reasons)
        markers.update(trace.markers)
    return explain_shortage(
        method.cutting,
        usable=sum(trace.accepted + trace.unused for trace in traces),
        accepted=sum(trace.accepted for trace in traces),
        reasons=reasons,
        peaks=[peak for trace in traces for peak in trace.peaks],
        markers=markers,
        reject=shown(method.settings.reject),
    )


def oddities(method: Method[Any], cases: Sequence[Case], traces: Sequence[Trace]) -> list[str]:
    """What sets some of the training subjects' evidence apart from the others'."""
    warnings = [
        f"Subject {case.subject}: {text}"
        for case, trace in zip(cases, traces, strict=True)
        for text in trace.notices
    ]
    strange = outlying(np.array([trace.traits[-1] for trace in traces]))
    for trait, column in zip(TRAITS, strange.T, strict=True):
        if odd := [case.subject for case, is_odd in zip(cases, column, strict=True) if is_odd]:
            warnings.append(f"The {trait} is far from the cohort's in {listed(odd)}. Inspect them.")
    for event in method.cutting.spans if isinstance(method.cutting, Epochs) else ():
        if lacking := [
            c.subject for c, t in zip(cases, traces, strict=True) if event not in t.conditions
        ]:
            who = "any subject" if len(lacking) == len(cases) else listed(lacking)
            warnings.append(f"No epoch of '{event}' was accepted from {who}.")
    return warnings
