"""The settings of alpha-wavelet."""

from typing import Annotated

from msgspec import Meta

from neuroverdict.acquisition.channels.profiles import TEN_TWENTY
from neuroverdict.models.settings import Channels, MethodSettings, Positive, Seconds
from neuroverdict.transforms.morlet import CYCLES


class Settings(MethodSettings, kw_only=True, frozen=True):
    """The power at `frequency` is averaged over up to `stretches` of `stretch` seconds each."""

    channels: Channels = tuple(TEN_TWENTY.split())
    frequency: Positive = 10.0
    cycles: Annotated[float, Meta(ge=2, le=30)] = CYCLES
    stretch: Seconds = 120.0
    stretches: Annotated[int, Meta(ge=1, le=100)] = 2
    closed: str = "eyes/closed"
    open: str = "eyes/open"
    """The markers that begin a block. A recording without them is taken as eyes-closed."""
