"""Brings the contents of a stored model up to date as it opens. Nothing else knows old formats."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from neuroverdict.base.stream import Array
from neuroverdict.models.decision.calibration import KNOTS
from neuroverdict.models.decision.decider import NEVER_DECIDES
from neuroverdict.models.methods import method_class
from neuroverdict.models.montage import MIDLINE

_UNSAFE_DECISIONS = (
    f"{NEVER_DECIDES} It was trained by an earlier release, whose decisions were wrong too often. "
    "Train it again."
)
_UNTESTED_THRESHOLD = (
    "No left-out run reached this decoder's threshold, so it is untested. Train it again."
)
_NO_LAB = (
    "This model cannot notice another lab from the signal. Use it only with the set-up that it "
    "was trained on, or train it again."
)


def upgrade(manifest: dict[str, Any], arrays: dict[str, Array]) -> list[str]:
    """Change a file's contents in place, and return notes on what only training again can mend.

    A cohort model of formats 1 to 3 keeps its probabilities, and loses its thresholds.
    """
    members = manifest["members"]
    for member in members:
        member["settings"] = {
            **method_class(member["method"]).stored_defaults,
            **member["settings"],
        }
        # Format 1 has no range of decisions, and JSON has null for a range without an end.
        first, last = member.get("looks") or (1, None)
        member["looks"] = first, last or math.inf
    for part in ("calibration/", *(f"{i}/calibration/" for i in range(len(members)))):
        if f"{part}scores" in arrays and f"{part}means" not in arrays:
            arrays[f"{part}means"] = _class_means(
                arrays[f"{part}scores"], arrays[f"{part}log_odds"]
            )
    if manifest.get("decoder"):
        is_untested = manifest["threshold"] and manifest["validation"].get("stopped_share") == 0
        return [_UNTESTED_THRESHOLD] if is_untested else []
    if "0/calibration/scores" not in arrays:
        # This is a saved copy of the published rule, which did not always state its reference.
        members[0]["montage"]["recorded_reference"] = MIDLINE
        return []
    if manifest["version"] < 4:
        for entry in (manifest, *members):
            entry["threshold"] = None
        manifest["warnings"] = [*manifest.get("warnings", ()), _UNSAFE_DECISIONS]
    return [] if "0/lab/mean" in arrays else [_NO_LAB]


def _class_means(scores: Array, log_odds: Array) -> Array:
    """Formats 1 and 2 did not store each class's mean score, which `adapt` needs."""
    # The knots are the cohort's standardised scores, which are taken to be normal.
    density, means = np.exp(-(KNOTS**2) / 2), []
    for sign in (1, -1):
        weights = density / (1 + np.exp(sign * log_odds))
        means.append(np.average(scores, axis=1, weights=weights))
    return np.transpose(means)


def stored_advice(warnings: Sequence[str]) -> tuple[str, ...]:
    """Why a cohort model never decides. No format has a field for that, apart from the warnings."""
    return tuple(text for text in warnings if text.startswith(NEVER_DECIDES))
