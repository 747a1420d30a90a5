"""Why there is little evidence or none, and what to change."""

import statistics
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from types import MappingProxyType

from neuroverdict.base.errors import listed
from neuroverdict.base.notices import Notice, NoticeKind
from neuroverdict.streaming.epochs import NO_RESPONSE, Epochs
from neuroverdict.streaming.marker_names import QUOTE_THEM
from neuroverdict.streaming.windows import Windows

_STARVED_SHARE = 0.2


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
) -> Notice | None:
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
        return NoticeKind.TOO_SHORT(segmentation.seconds)
    unit = "epochs" if isinstance(segmentation, Epochs) else "windows"
    share = f"{rejected} of {accepted + rejected} {unit} were rejected"
    if 2 * sum(too_large.values()) > rejected and peaks:
        median = statistics.median(peaks) * 1e6
        return NoticeKind.TOO_LARGE(share, median, reject, _commonest(too_large))
    if (
        isinstance(segmentation, Epochs)
        and segmentation.response
        and segmentation.response.label not in markers
        and 2 * reasons.get(str(NO_RESPONSE), 0) > rejected
    ):
        return NoticeKind.UNANSWERED(share, no_events([segmentation.response.label], markers))
    return NoticeKind.REJECTED(share, _commonest(reasons))


def no_events(wanted: Iterable[str], seen: Mapping[str, int], ended: bool = True) -> Notice:
    """Say that the `wanted` markers have not come, and which ones have."""
    labels = ", ".join(repr(label) for label in wanted) + ("" if ended else " so far")
    if not seen:
        return NoticeKind.NO_MARKERS(labels)
    found = ", ".join(f"'{label}' ({n})" for label, n in Counter(seen).most_common(20))
    advice = "Use" if ended else "If it should have come by now, use"
    needs_quotes = any("," in label or ":" in label for label in seen)
    return NoticeKind.NO_MATCH(labels, found, advice, f" {QUOTE_THEM}" if needs_quotes else "")
