"""The settings of riemann."""

import math
from collections.abc import Mapping
from itertools import pairwise
from typing import Annotated, Any, ClassVar, Literal

from msgspec import Meta

from neuroverdict.base.errors import InputError
from neuroverdict.base.settings import shown
from neuroverdict.models.methods.evoked import check_events
from neuroverdict.models.settings import Band, Count, MethodSettings, Overlap, Positive, Span

_MU_AND_BETA = (8.0, 30.0)


class Settings(MethodSettings, kw_only=True, frozen=True):
    """`edges` bound the bands, in hertz, and `c` is the inverse of the regression's penalty."""

    band: Band = (0.5, 45.0)
    edges: Annotated[tuple[Positive, ...], Meta(min_length=2)] = (1.0, 4.0, 8.0, 13.0, 30.0, 45.0)
    overlap: Overlap = 0.5
    shrinkage: Annotated[float, Meta(ge=1e-6, le=1)] = 0.01
    c: Positive = 1.0
    rank: Literal["full"] | Count = 24
    """With more channels than this, each band is projected onto this many principal components."""
    events: tuple[str, ...] = ()
    """The cues at which epochs are cut, all into one covariance. With none, windows are used."""
    span: Span = (0.5, 3.5)
    """An epoch's seconds from its cue."""
    secondary: ClassVar[tuple[str, ...]] = ("events", "span")

    @classmethod
    def implied(cls, given: Mapping[str, Any]) -> dict[str, Any]:
        """Few epochs bear few features, so they get one band: by default that of motor rhythms."""
        if "span" in given and not given.get("events"):
            raise InputError(
                "span is the time after a cue. Name the cues with --set events=A,B,..., or leave "
                "span out."
            )
        band = given.get("band", _MU_AND_BETA)
        return {"band": band, "edges": band} if given.get("events") and "edges" not in given else {}

    @property
    def bands(self) -> list[tuple[int, int]]:
        """Whole frequencies, from and up to. What lies outside the pass band is cut off."""
        passed = math.ceil(self.band[0]), math.floor(self.band[1]) + 1
        edges = sorted({min(max(math.ceil(edge), passed[0]), passed[1]) for edge in self.edges})
        return list(pairwise(edges))

    def __post_init__(self) -> None:
        super().__post_init__()
        check_events(self.events)
        if not self.bands:
            raise InputError(
                f"edges={shown(self.edges)} leave no band within band={shown(self.band)}. "
                "Change one of them."
            )
