"""The settings of coherence-kpls."""

from typing import Annotated

from msgspec import Meta

from neuroverdict.models.settings import (
    Band,
    Channels,
    Count,
    Counts,
    MethodSettings,
    Overlap,
    Positives,
    Reject,
)

_PAPER_CHANNELS = "Fp1 Fp2 F3 F4 F7 F8 T7 T8 C3 C4 P7 P8 P3 P4 O1 O2"


class Settings(MethodSettings, kw_only=True, frozen=True):
    """The defaults are the paper's. `epoch` is in seconds, and `features` is how many are kept."""

    channels: Channels = tuple(_PAPER_CHANNELS.split())
    band: Band = (4.0, 42.0)
    reject: Reject = 160.0
    overlap: Overlap = 0.6
    epoch: Annotated[float, Meta(ge=2, le=600)] = 40.0
    features: Count = 8
    components: Counts = (1, 2, 3, 4)
    widths: Positives = (0.5, 1.0, 2.0, 4.0)
    """Kernel widths to try, as multiples of the median distance between training epochs."""
