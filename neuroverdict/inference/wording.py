"""What the terminal, the monitor and the report say around a verdict."""

import math
from collections.abc import Iterable, Sequence

from neuroverdict.base.errors import listed
from neuroverdict.base.stream import BRAIN_KINDS
from neuroverdict.inference.messages import Status, Verdict
from neuroverdict.streaming.marker_names import Sides

_MOST_NAMED = 3


def compared(sides: Sides) -> list[str]:
    """The two sides of a detection in words."""
    return [
        "every other stimulus" if side is None else listed(side, _MOST_NAMED)
        for side in (sides.targets, sides.standards)
    ]


def difference(verdict: Verdict, names: Sequence[str]) -> str:
    """A detector's verdict as a sentence that names what was `compared`."""
    responses = "responses to {} and to {}".format(*names)
    if verdict.decided:
        return f"The {responses} differ."
    if not verdict.final:
        return f"No difference has been detected yet between the {responses}."
    if verdict.label is None:
        return f"The {responses} could not be compared."
    return f"No difference was detected between the {responses}."


def progress(e_value: float, threshold: float) -> float:
    """How far an e-value has come from 1 to its threshold, from 0 to 1.

    The scale is logarithmic, on which a steady effect makes steady progress.
    """
    return math.log(min(max(e_value, 1.0), threshold)) / math.log(threshold)


def percent(share: float) -> str:
    """A whole percentage that is never rounded up to 100%."""
    return f"{min(share, 0.99) if share < 1 else 1:.0%}"


def poor_electrodes(status: Status) -> dict[str, str]:
    """The quality of each EEG or MEG channel that was judged to be other than good."""
    judged = (c for c in status.channels if c.kind in BRAIN_KINDS)
    return {c.name: c.quality for c in judged if c.quality and c.quality != "good"}


def standing_warnings(of_run: Iterable[str], verdicts: Iterable[Verdict]) -> list[str]:
    """The warnings of a run and its verdicts, each once, but none that is given as a reason."""
    verdicts = list(verdicts)
    texts = [*of_run, *(text for verdict in verdicts for text in verdict.warnings)]
    reasons = " ".join(verdict.reason or "" for verdict in verdicts)
    return [text for text in dict.fromkeys(texts) if text not in reasons]
