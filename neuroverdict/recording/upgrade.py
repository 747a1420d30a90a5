"""Brings what earlier releases wrote into a recording up to date, as it is read."""

import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from neuroverdict.base.stream import StreamInfo

_RESAMPLED = "The sender resamples the trigger channel along with the signal"
_EPOCH_METHODS = ("detect", "erp-mkl", "stockwell-knn")
"""The methods of format 1 that scored epochs."""


def upgrade_info(info: StreamInfo) -> StreamInfo:
    """That the sender had resampled the trigger channels was stored only as a warning."""
    if any(text.startswith(_RESAMPLED) for text in info.warnings):
        return replace(info, triggers_resampled=True)
    return info


def upgrade_verdict(verdict: dict[str, Any]) -> dict[str, Any]:
    """Early verdicts do not say what they count, and their warnings have no kinds."""
    if "warning_kinds" not in verdict:
        # What stays the same of a warning as a run goes on is then its text without the figures.
        texts = verdict.get("warnings") or ()
        verdict["warning_kinds"] = [re.sub(r"\d", "", str(text)) for text in texts]
    match verdict:
        case {"method": method, "evidence": dict(evidence)} if method in _EPOCH_METHODS:
            evidence.setdefault("unit", "epochs")
    return verdict


def upgrade_detect(detect: str, labels: Iterable[str]) -> str:
    """Put quotes into a `--detect` that was stored as text.

    The run that stored it knew a name with a comma or a colon, or the name `rest`, by the `labels`
    that its stream had.
    """
    for label in sorted(set(labels), key=len, reverse=True):
        if label == "rest" or re.search("[,:]", label):
            unquoted = rf"(^|[,:])\s*({re.escape(label)})\s*(?=[,:]|$)"
            detect = re.sub(unquoted, r'\1"\2"', detect)
    return detect
