"""What a stream's evidence holds beside its features, for a cohort model to check."""

import math
from typing import Any, NamedTuple

from neuroverdict.base.stream import Array
from neuroverdict.models.method import Method
from neuroverdict.streaming.windows import Windows

_BLOCK_SECONDS, _BLOCK_EPOCHS = 6.0, 32


class Review(NamedTuple):
    """The signature of all the evidence, and the latest block of segments on its own."""

    signature: Array
    recent_signature: Array
    recent_count: int
    """The accepted segments behind `recent_features`. It is 0 early in a run."""
    recent_features: Array


def block_size(method: Method[Any]) -> int:
    """How many clean segments make one of the blocks that are checked on their own."""
    segments = method.segmentation
    if isinstance(segments, Windows):
        return math.ceil(_BLOCK_SECONDS / (segments.seconds * (1 - segments.overlap)) - 1e-9)
    return _BLOCK_EPOCHS
