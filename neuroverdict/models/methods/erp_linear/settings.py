"""The settings of erp-linear."""

from typing import Annotated, Literal

from msgspec import Meta

from neuroverdict.models.methods.evoked import EvokedSettings
from neuroverdict.models.settings import Positive


class Settings(EvokedSettings, kw_only=True, frozen=True):
    """The defaults are the usual ones for slow components, such as the P300 and the N400."""

    events: tuple[str, ...] = ()
    """One average is kept for each. By default, training takes them from the cohort's markers."""
    bin_seconds: Annotated[float, Meta(ge=0.005, le=10)] = 0.05
    """The width of the time bins in which the amplitude is averaged."""
    components: Annotated[int, Meta(ge=0, le=16)] = 4
    """How many spatial components enter the ERP covariances. With 0, the score is linear."""
    spatial_filters: Literal["pca", "xdawn"] = "pca"
    """The components: those of most variance, or for each class those of its clearest response."""
    clip: Positive | None = None
    """In the linear part, a channel is scaled down to this many times its median RMS in training.
    A channel that is only noisy or unrelated to the others is then used as recorded."""
