"""What vendors' programs mean by their labels and headers, where these do not say it plainly.

Patterns must match a whole label or field, in any letter case. The labels also tell which of
several chained BioSemi amplifiers, each of which records another person, a channel belongs to.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from neuroverdict.base.errors import InputError
from neuroverdict.base.stream import Kind

BOX = "box"
"""The key of `--param` that chooses one."""
_BOXED = re.compile(r"([1-4])-(.+)")
SITE_LABELS = {"Micromed": r"(.+)-g2", "Nihon Kohden": r"pol (.+)"}
"""By vendor, a label whose first group may be a site of the 10-05 system."""
OTHER_LABELS: dict[str, tuple[Kind, str]] = {
    "Micromed": ("misc", r"mkr\d?\+.*"),
    "Nihon Kohden": ("misc", r"pol .*"),
    "Brain Products": ("stim", r"triggerstream"),
    "g.tec": ("misc", r"validation.?indicator"),
}
"""By vendor, the kind and the labels of its channels that are no electrodes."""


@dataclass(frozen=True, kw_only=True)
class Sender:
    """A program that sends a signal over LSL, and what its header leaves unsaid."""

    title: str
    signatures: tuple[Mapping[str, str], ...] = ()
    """It is recognised if all fields of one signature match. `labels` has them joined by commas."""
    device: str | None = None
    """The name of its device profile."""
    labels: tuple[str, ...] = ()
    """Its columns in order, for a header without labels. It may send only the first of them."""
    counts_every_sample: bool = False
    """Whether its counter is the amplifier's own, and never wraps."""
    gains: tuple[str, ...] = ()
    """The fields of a channel that give the microvolts of one count, where it sends integers."""


_UNICORN = (
    *("Fz", "C3", "Cz", "C4", "Pz", "PO7", "Oz", "PO8"),
    *(f"{sensor} {axis}" for sensor in ("Accelerometer", "Gyroscope") for axis in "XYZ"),
    *("Battery Level", "Counter", "Validation Indicator"),
)
_SENDERS = (
    Sender(
        title="BioSemi's app",
        signatures=({"name": ".*biosemi.*", "labels": "(.*,)?Trig1(,.*)?"},),
        device="activetwo",
    ),
    Sender(
        title="BrainAmp",
        signatures=({"name": "BrainAmp.*"}, {"desc/acquisition/manufacturer": "Brain Products.*"}),
        gains=("scaling_factor", "scalingfactor"),
    ),
    Sender(
        title="Unicorn",
        signatures=(
            {"type": "Data", "channel_count": "17", "nominal_srate": r"250(\.0*)?"},
            {"source_id": r"UN-\d.*", "channel_count": "8|16|17"},
            {"name": r"UN-\d.*", "channel_count": "8|16|17"},
            {"desc/acquisition/model": "Unicorn.*", "channel_count": "8|16|17"},
        ),
        labels=_UNICORN,
        counts_every_sample=True,
    ),
)


def find_sender(text_of: Callable[[str], str]) -> Sender:
    """The profile of a stream's sender, or an empty one. `text_of` gives a field of its header."""
    for sender in _SENDERS:
        for signature in sender.signatures:
            if all(re.fullmatch(p, text_of(path), re.IGNORECASE) for path, p in signature.items()):
                return sender
    return Sender(title="unknown")


def choose_box(labels: Sequence[str], wanted: str | None) -> tuple[list[str], set[int]]:
    """The labels without the number of the chosen box, and the rows of all other boxes.

    Where amplifiers can be chained, ActiView begins each label with its box, as in `1-EXG1`.
    """
    found = {row: m for row, label in enumerate(labels) if (m := _BOXED.fullmatch(label.strip()))}
    boxes = sorted({match[1] for match in found.values()})
    # Other programs number each channel, as in `1-Fp1` and `2-Fp2`.
    numbers_channels = len(boxes) == len({match[2] for match in found.values()}) == len(found) > 1
    if 2 * len(found) < len(labels) or numbers_channels:
        if wanted:
            raise InputError(f"No label names a BioSemi box. Leave out the parameter `{BOX}`.")
        return list(labels), set()
    if wanted not in boxes and (wanted or len(boxes) > 1):
        raise InputError(
            f"The channels come from the BioSemi boxes {', '.join(boxes)}, and each box usually "
            f"records another person. Choose one, as with the parameter `{BOX}={boxes[0]}`."
        )
    own = {row: match[2] for row, match in found.items() if match[1] == (wanted or boxes[0])}
    return [own.get(row, label) for row, label in enumerate(labels)], found.keys() - own.keys()
