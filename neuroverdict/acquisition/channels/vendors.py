"""What vendors' programs mean by their labels and headers, where these do not say it plainly.

Patterns must match a whole label or field, in any letter case.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from neuroverdict.base.stream import Kind


@dataclass(frozen=True, kw_only=True)
class Spelling:
    """How one vendor labels its channels, in any format."""

    vendor: str
    site: str | None = None
    """A label whose first group may be a site of the 10-05 system."""
    kinds: Mapping[Kind, str] = field(default_factory=dict)
    """The labels of its channels that are no electrodes."""


SPELLINGS = (
    Spelling(vendor="Micromed", site=r"(.+)-g2", kinds={"misc": r"mkr\d?\+.*"}),
    Spelling(vendor="Nihon Kohden", site=r"pol (.+)", kinds={"misc": r"pol .*"}),
    Spelling(vendor="Brain Products", kinds={"stim": r"triggerstream"}),
    Spelling(vendor="g.tec", kinds={"misc": r"validation.?indicator"}),
)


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
