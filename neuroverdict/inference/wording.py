"""A verdict in words."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, NamedTuple

from neuroverdict.base.errors import counted, listed
from neuroverdict.base.stream import BRAIN_KINDS
from neuroverdict.streaming.marker_names import Sides

if TYPE_CHECKING:
    from neuroverdict.inference.messages import EvidenceCount, Status, Trial, Verdict

_MOST_NAMED = 3


class Words(NamedTuple):
    """The parts of a verdict, each a short phrase. A part that does not apply is empty."""

    headline: str
    """The label, or what stands in its place."""
    standing: str
    """`decided` or `undecided`."""
    measure: str
    """The probability, e-value or score."""


def words(verdict: Verdict) -> Words:
    """Without a label no figure is given, since a reader would take it for a verdict."""
    if verdict.label is None:
        awaited = not (verdict.evidence.accepted or verdict.final)
        return Words("no evidence yet" if awaited else "no verdict", "", "")
    if verdict.e_value is not None and not verdict.decided:
        # The detector can never decide that there is no difference.
        return Words("not detected" if verdict.final else "not detected yet", "", _measure(verdict))
    return Words(verdict.label, "decided" if verdict.decided else "undecided", _measure(verdict))


def _measure(verdict: Verdict) -> str:
    if verdict.probabilities:
        return _likeliest(verdict.probabilities)
    if verdict.probability is not None:
        return f"P({verdict.positive}) = {_shown(verdict.probability)}"
    if verdict.e_value is not None:
        bar = "" if verdict.threshold is None else f" ({verdict.threshold:.4g} needed)"
        if verdict.decided and verdict.e_value < (verdict.threshold or 0):
            bar = f" (it reached {verdict.threshold:.4g} earlier, which is enough)"
        form = ",.0f" if 100 <= verdict.e_value < 1e7 else ".3g"
        return f"e-value {verdict.e_value:{form}}{bar}"
    return "" if verdict.score is None else f"score {verdict.score:+.3f} (not a probability)"


def _likeliest(probabilities: dict[str, float]) -> str:
    ranked = sorted(probabilities.items(), key=lambda pair: -pair[1])
    return ", ".join(f"P({name}) = {_shown(value)}" for name, value in ranked[:_MOST_NAMED])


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


def evidence_text(evidence: EvidenceCount) -> str:
    """What a verdict rests on, with the channels that had to be rebuilt for it."""
    text = f"{counted(evidence.accepted, evidence.unit)} accepted, {evidence.rejected:,} rejected"
    rebuilt = [f"{name} rebuilt in {number:,}" for name, number in evidence.interpolated.items()]
    return f"{text}, {listed(rebuilt, _MOST_NAMED)}" if rebuilt else text


def describe(verdict: Verdict) -> str:
    """The whole verdict on one line, without its reason."""
    estimates = (f"{name} about {value:.3g}" for name, value in verdict.estimates.items())
    text = ", ".join(filter(None, (*words(verdict), *estimates, evidence_text(verdict.evidence))))
    return f"{verdict.method}: {text}{' (simulated)' if verdict.simulated else ''}"


def describe_trial(trial: Trial) -> str:
    """What a decoder made of one epoch or window."""
    what = "window" if trial.marker is None else f"epoch {trial.marker}"
    if trial.label is None:
        return f"{what}: rejected ({trial.reason})"
    return f"{what}: {trial.label}, {_likeliest(trial.probabilities)}"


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


def _shown(probability: float) -> str:
    """Rounding must not turn a probability into a certainty."""
    return f"{min(max(probability, 0.001), 0.999):.3f}"
