"""The settings of erp-mkl."""

from typing import Annotated, Literal

from msgspec import Meta

from neuroverdict.models.methods.evoked import EvokedSettings
from neuroverdict.models.settings import Channels, Count, Names, Positives, Reject, Span

Kernel = Literal["linear", "polynomial", "rbf"]
_MMN = ("mmn/duration", "mmn/pitch")
_P300 = ("auditory/target", "auditory/distractor", "visual/target", "visual/distractor")


class Settings(EvokedSettings, kw_only=True, frozen=True):
    """The defaults are the paper's, where it gives any."""

    channels: Channels = ("Fz", "Cz", "Pz")
    events: Names = _P300 + _MMN
    reject: Reject = 100.0
    mmn_events: tuple[str, ...] = _MMN
    """Those of `events` that are MMN deviants. The others are measured as P300 conditions."""
    mmn_span: Span = (-0.1, 0.5)
    forests: Annotated[int, Meta(ge=0)] = 500
    """The most forests that Boruta grows. With 0, all features are kept."""
    fallback: Count = 10
    """How many of its best features are kept when Boruta confirms none."""
    grouping: Literal["paradigm", "channel", "type"] = "paradigm"
    c: Positives = (0.5, 1.0, 1.5, 5.0, 10.0)
    kernels: Annotated[tuple[Kernel, ...], Meta(min_length=1)] = ("linear", "polynomial", "rbf")
    widths: Positives = (0.25, 0.5, 0.75, 1.0, 5.0, 10.0)
