"""The shortcuts by which faults are ruled out, against their plain definition."""

import numpy as np
from hypothesis import example, given, settings
from hypothesis import strategies as st

from neuroverdict.streaming import faults
from neuroverdict.streaming.faults import SegmentFaults, raw_faults
from neuroverdict.streaming.ring import RingBuffer
from tests.signals import noise


def is_faulty(row, limit):
    some = list(row[:: 1 + len(row) // 64])
    enough = max(4, len(some) // 5)
    stuck = any(len(set(end)) == 1 for end in (some[: enough + 1], some[-enough - 1 :]))
    at_extreme = sum(value in (row.max(), row.min()) for value in some)
    return stuck or at_extreme > enough or not np.abs(row).max() < limit


@settings(max_examples=400)
@example(60, 4, 0, 0.1, 7, 0.0)
@example(60, 8, 0, 0.05, 8, 4.0)
@given(
    st.sampled_from([1, 3, 9, 60, 200, 512]),
    st.integers(0, 70),
    st.integers(0, 99),
    st.floats(0, 0.14),
    st.integers(0, 70),
    st.sampled_from([0.0, 4.0, -9.0, np.nan]),
)
def test_no_fault_escapes_with_or_without_a_look_ahead(length, late, seed, clipped, tail, value):
    row = np.random.default_rng(seed).normal(size=length)
    row = row.clip(*np.quantile(row, [clipped, 1 - clipped]))
    row[max(0, length - tail) :] = value
    ring, known = RingBuffer(1, 600), max(0, length - late)
    finder = SegmentFaults(ring, 8.0)
    ring.write(row[None, :known])
    finder.anticipate(0, length)
    ring.write(row[None, known:])
    assert finder.find(0, length) == raw_faults(row[None], 8.0)
    assert bool(finder.find(0, length)) == is_faulty(row, 8.0)


def test_a_sound_segment_is_cleared_before_its_last_samples_come(monkeypatch):
    ring, data = RingBuffer(4, 600), noise(512)
    finder = SegmentFaults(ring, None)
    ring.write(data[:, :480])
    finder.anticipate(0, 512)
    ring.write(data[:, 480:])
    monkeypatch.setattr(faults, "raw_faults", lambda *_: "examined")
    assert (finder.find(0, 512), finder.find(1, 512)) == ({}, "examined")
