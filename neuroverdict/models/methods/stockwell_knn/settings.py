"""The settings of stockwell-knn."""

from typing import Annotated, Literal

from msgspec import Meta

from neuroverdict.base.errors import InputError
from neuroverdict.models.methods.evoked import EvokedSettings
from neuroverdict.models.settings import Count, Counts, Names, Positive, Positives, Reject, Span


class Settings(EvokedSettings, kw_only=True, frozen=True):
    """The defaults are the paper's, where it gives any."""

    events: Names = ("triangle/predicted",)
    span: Span = (-0.2, 1.0)
    reject: Reject = 75.0
    ocular: Literal["auto", "off", "ica", "regression"] = "auto"
    counts: Annotated[tuple[Count | Literal["all"], ...], Meta(min_length=1)] = (4, 8, "all")
    """How many of the first epochs to average."""
    neighbours: Counts = (1, 3, 5, 7)
    time_widths: Positives = (0.1, 0.5)
    time_steps: Positives = (0.025, 0.05)
    band_widths: Positives = (5.0, 10.0)
    band_steps: Positives = (1.0, 2.0)
    electrodes: Count = 3
    severity: str | None = None
    """A cohort column to be estimated from the distance to the other class's mean."""
    heog: Literal["auto"] | Annotated[tuple[str, ...], Meta(max_length=2)] = "auto"
    """The horizontal EOG, as one bipolar channel or a pair. With none, saccades are kept."""
    saccade: Positive = 32.0
    """The step in µV that marks a saccade. The eyes give about 16 µV a degree."""

    def __post_init__(self) -> None:
        super().__post_init__()
        for axis in ("time", "band"):
            if len(getattr(self, f"{axis}_widths")) != len(getattr(self, f"{axis}_steps")):
                raise InputError(f"{axis}_steps needs one step for each of {axis}_widths.")
