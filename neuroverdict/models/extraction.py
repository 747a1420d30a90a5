"""Streams a cohort's recordings into traces, and refuses what would leak or starve a model."""

from collections import Counter
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from neuroverdict.base.errors import InputError
from neuroverdict.base.stream import StreamInfo
from neuroverdict.models import cache
from neuroverdict.models.cohort import Case
from neuroverdict.models.method import Method
from neuroverdict.models.parallel import Workers
from neuroverdict.models.settings import shown
from neuroverdict.models.tally import explain_shortage
from neuroverdict.models.trace import Trace, trace_case


def describe_case(case: Case) -> tuple[StreamInfo, list[str]]:
    """A case's stream, and the digest of each of its recordings."""
    try:
        with closing(case.open()) as source:
            return source.info, [cache.content_digest(entry.source) for entry in case.entries]
    except InputError as error:
        raise InputError(f"Subject {case.subject}: {error}") from error


def refuse_repeats(cases: Sequence[Case], digests: Sequence[Sequence[str]]) -> None:
    seen: dict[str, tuple[Case, int]] = {}
    for case, own in zip(cases, digests, strict=True):
        for entry, digest in zip(case.entries, own, strict=True):
            if digest in seen:
                other, line = seen[digest]
                harm = "count twice" if other.subject == case.subject else "leak across folds"
                raise InputError(
                    f"The same recording is listed for subject {other.subject} (row {line}) and "
                    f"for subject {case.subject} (row {entry.line}). It would {harm}. "
                    "Remove one of the rows."
                )
            seen[digest] = case, entry.line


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
