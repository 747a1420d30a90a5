"""What the tests of the transforms share."""

import numpy as np
from hypothesis import strategies as st

from neuroverdict.transforms import Morlet
from tests.signals import pieces

chunk_sizes = st.lists(st.integers(0, 900), max_size=4).map(lambda sizes: [*sizes, 37])


precisions = st.sampled_from([np.float32, np.float64])


def mapped(transform, data, sizes):
    """The map and its times, from `data` in chunks of the given sizes."""
    found = [(transform.push(piece), transform.times) for piece in pieces(data, sizes)]
    if isinstance(transform, Morlet):
        found.append((transform.finish(), transform.times))
    return [np.concatenate(parts, axis=-1) for parts in zip(*found, strict=True)]
