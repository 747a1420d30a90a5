"""Why there is little evidence or none, and what to change."""

import statistics
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from types import MappingProxyType

from neuroverdict.base.errors import listed
from neuroverdict.base.reasons import Reason, Wording
from neuroverdict.streaming.epochs import NO_RESPONSE, Epochs
from neuroverdict.streaming.marker_names import QUOTE_THEM
from neuroverdict.streaming.windows import Windows

_STARVED_SHARE = 0.2


class Shortage(Wording):
    """Each warning about lacking signal, channels or markers, with its wording."""

    TOO_SHORT = (
        "No unbroken stretch of signal lasts {:g} s. Record for longer or, if these are epochs "
        "that were decimated for export, give their rate with --sfreq."
    )
    TOO_LARGE = (
        "{}: their median peak is {:.0f} µV, and the limit is {} µV. The largest amplitude was "
        "most often at {}. Check the electrodes and --unit, or leave a faulty one out with --bad. "
        "To change the limit, use --set reject=auto, which adapts to the recording, or else "
        "reject=MICROVOLTS or reject=off (for a model, in training)."
    )
    UNANSWERED = "{}, for want of a response. {}"
    REJECTED = (
        "{}: {}. Check the electrodes and markers, or leave a faulty channel out with --bad (for a "
        "model that cannot rebuild it, in training)."
    )
    NO_MATCH = "No marker matches {}. The markers seen are {}. {} one of these names.{}"
    NO_MARKERS = (
        "No marker matches {}. No markers were seen. Give them with --markers, --events or a "
        "trigger channel."
    )
    NO_MARKER_YET = (
        "Still waiting for the first marker. If the stimuli have begun, check --markers or the "
        "trigger channel."
    )
    NO_REST = (
        "No marker matches 'rest', which stands for every other stimulus, but for no response or "
        "remark. The markers seen are {}. Name the other side's markers instead."
    )
    MARKER_CALLED_REST = (
        "'rest' stands for every other stimulus, and the stream also has a marker of that name. To "
        "compare that marker alone, put its name in quotes, as in \"task:'rest'\"."
    )
    AMBIGUOUS_NUMBER = (
        "'{}' was taken to mean '{}', but the stream also has the marker '{}'. Give the full name "
        "of the one that you mean."
    )
    LITTLE_TO_COMPARE = (
        "The order of the stimuli leaves little to compare: targets and standards seldom come "
        "after the same markers at the same intervals, as when they come in blocks or alternate. "
        "A real difference can be missed, so mix them at random. To compare them whatever came "
        "before, at the risk of a false alarm, use --set lookback=0."
    )
    REBUILT = "Rebuilt from other channels while bad: {}."
    LEFT_OUT = "Left out while bad: {}."
    WAS_REBUILT = "These channels were bad for a time, and were rebuilt from others then: {}."
    WAS_LEFT_OUT = "These channels were bad for a time, and were left out then: {}."
    OVER_THE_LIMIT = "Not used while they keep exceeding the amplitude limit: {channels}."


def named_faults(faults: Mapping[str, str]) -> str:
    """Bad channels for a message, as in `Cz (flat), O2 (noisy)`."""
    return listed([f"{name} ({why})" for name, why in faults.items()], 12)


def _commonest(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{name} ({n})" for name, n in Counter(counts).most_common(4))


def explain_shortage(
    segmentation: Windows | Epochs,
    *,
    usable: int,
    accepted: int,
    reasons: Mapping[str, int],
    too_large: Mapping[str, int] = MappingProxyType({}),
    peaks: Collection[float],
    markers: Mapping[str, int],
    reject: str,
) -> Reason | None:
    """If there is no evidence, or most segments were rejected: why, and what to change.

    `usable` counts the clean segments, whether or not the method had a use for them. `too_large`
    counts, by channel, those that were rejected for their amplitude.
    """
    rejected = sum(reasons.values())
    if accepted and usable >= _STARVED_SHARE * (accepted + rejected):
        return None
    if not rejected and isinstance(segmentation, Epochs):
        return no_events(segmentation.spans, markers)
    if not rejected and isinstance(segmentation, Windows):
        return Shortage.TOO_SHORT(segmentation.seconds)
    unit = "epochs" if isinstance(segmentation, Epochs) else "windows"
    share = f"{rejected} of {accepted + rejected} {unit} were rejected"
    if 2 * sum(too_large.values()) > rejected and peaks:
        median = statistics.median(peaks) * 1e6
        return Shortage.TOO_LARGE(share, median, reject, _commonest(too_large))
    if (
        isinstance(segmentation, Epochs)
        and segmentation.response
        and segmentation.response.label not in markers
        and 2 * reasons.get(str(NO_RESPONSE), 0) > rejected
    ):
        return Shortage.UNANSWERED(share, no_events([segmentation.response.label], markers))
    return Shortage.REJECTED(share, _commonest(reasons))


def no_events(wanted: Iterable[str], seen: Mapping[str, int], ended: bool = True) -> Reason:
    """Say that the `wanted` markers have not come, and which ones have."""
    labels = ", ".join(repr(label) for label in wanted) + ("" if ended else " so far")
    if not seen:
        return Shortage.NO_MARKERS(labels)
    found = ", ".join(f"'{label}' ({n})" for label, n in Counter(seen).most_common(20))
    advice = "Use" if ended else "If it should have come by now, use"
    needs_quotes = any("," in label or ":" in label for label in seen)
    return Shortage.NO_MATCH(labels, found, advice, f" {QUOTE_THEM}" if needs_quotes else "")
