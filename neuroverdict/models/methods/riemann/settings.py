"""The settings of riemann."""

import math
from itertools import pairwise
from typing import Annotated, Literal

from msgspec import Meta

from neuroverdict.base.errors import InputError
from neuroverdict.models.settings import Band, Count, MethodSettings, Overlap, Positive, shown


class Settings(MethodSettings, kw_only=True, frozen=True):
    """`edges` bound the bands, in hertz, and `c` is the inverse of the regression's penalty."""

    band: Band = (0.5, 45.0)
    edges: Annotated[tuple[Positive, ...], Meta(min_length=2)] = (1.0, 4.0, 8.0, 13.0, 30.0, 45.0)
    overlap: Overlap = 0.5
    shrinkage: Annotated[float, Meta(ge=1e-6, le=1)] = 0.01
    c: Positive = 1.0
    rank: Literal["full"] | Count = 24
    """With more channels than this, each band is projected onto this many principal components."""

    @property
    def bands(self) -> list[tuple[int, int]]:
        """Whole frequencies, from and up to. What lies outside the pass band is cut off."""
        passed = math.ceil(self.band[0]), math.floor(self.band[1]) + 1
        edges = sorted({min(max(math.ceil(edge), passed[0]), passed[1]) for edge in self.edges})
        return list(pairwise(edges))

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.bands:
            raise InputError(
                f"edges={shown(self.edges)} leave no band within band={shown(self.band)}. "
                "Change one of them."
            )
