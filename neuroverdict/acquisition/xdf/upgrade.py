"""Brings what earlier releases wrote into a recording up to date, as it is read."""

import re
from collections.abc import Iterable
from typing import Any

_EPOCH_METHODS = ("detect", "erp-mkl", "stockwell-knn")
"""The methods of format 1 that scored epochs."""


def upgrade_verdict(verdict: dict[str, Any]) -> dict[str, Any]:
    """Format 1 does not say what its verdicts count."""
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
