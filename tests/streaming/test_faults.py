"""The shortcuts by which faults are ruled out, against their plain definition."""

import numpy as np
from hypothesis import example, given, settings
from hypothesis import strategies as st

from neuroverdict.streaming.faults import SegmentFaults
from neuroverdict.streaming.ring import RingBuffer
from tests.signals import make_info


def is_faulty(row, limit):
    some = list(row[:: 1 + len(row) // 64])
    enough = max(4, len(some) // 5)
    stuck = any(len(set(end)) == 1 for end in (some[: enough + 1], some[-enough - 1 :]))
    at_extreme = sum(value in (row.max(), row.min()) for value in some)
    return stuck or at_extreme > enough or not np.abs(row).max() < limit


@settings(max_examples=400)
@example(60, 0, 0.1, 7, 0.0)
@example(60, 0, 0.05, 8, 4.0)
@given(
    st.sampled_from([1, 3, 9, 60, 200, 512]),
    st.integers(0, 99),
    st.floats(0, 0.14),
    st.integers(0, 70),
    st.sampled_from([0.0, 4.0, -9.0, np.nan]),
)
def test_no_fault_escapes_the_quick_test(length, seed, clipped, tail, value):
    other, row = np.random.default_rng(seed).normal(size=(2, length))
    row = row.clip(*np.quantile(row, [clipped, 1 - clipped]))
    row[max(0, length - tail) :] = value
    for limit in (8.0, None):
        ring = RingBuffer(2, 600)
        ring.write(np.array([other, row]))
        found = SegmentFaults(ring, make_info(100.0, ("Cz", "Pz"), saturation=limit)).find(
            0, length
        )
        assert (1 in found) == is_faulty(row, limit or np.inf)
