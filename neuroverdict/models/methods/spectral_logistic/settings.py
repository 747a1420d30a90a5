"""The settings of spectral-logistic."""

from typing import Annotated, Literal

import msgspec

from neuroverdict.models.settings import Band, MethodSettings, Overlap, Positive, Seconds


class Settings(MethodSettings, kw_only=True, frozen=True):
    """`epoch` is the length of a window in seconds, and `c` the inverse of the L2 penalty."""

    band: Band = (1.5, 40.0)
    epoch: Seconds = 10.0
    overlap: Overlap = 0.0
    filter_seconds: Annotated[float, msgspec.Meta(ge=0.1, le=30)] = 3.3
    """The length of the FIR band-pass. At 169.55 Hz the default is of order 560."""
    covariates: tuple[str, ...] = ("age", "sex")
    selection: Literal["cfs", "off"] = "cfs"
    c: Positive = 1.0
