"""The settings of erp-linear."""

from typing import Annotated

from msgspec import Meta

from neuroverdict.models.methods.evoked import EvokedSettings


class Settings(EvokedSettings, kw_only=True, frozen=True):
    """The defaults are the usual ones for slow components, such as the P300 and the N400."""

    events: tuple[str, ...] = ()
    """One average is kept for each. By default, training takes them from the cohort's markers."""
    bin_seconds: Annotated[float, Meta(ge=0.005, le=10)] = 0.05
    """The width of the time bins in which the amplitude is averaged."""
    components: Annotated[int, Meta(ge=0, le=16)] = 4
    """How many spatial components enter the ERP covariances. With 0, the score is linear."""
