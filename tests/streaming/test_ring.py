import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from neuroverdict.streaming.ring import RingBuffer


@given(st.integers(1, 40), st.lists(st.integers(0, 90), min_size=1), st.integers(0, 999), st.data())
def test_any_chunking_reads_back_each_samples_own_number(capacity, sizes, first, data):
    ring, end = RingBuffer(2, capacity, first), first
    for size in sizes:
        ring.write(np.arange(end, end + size) * np.array([[1], [-1]]))
        end += size
        assert (ring.oldest, ring.end) == (max(first, end - capacity), end)
        start = data.draw(st.integers(ring.oldest, end))
        stop = data.draw(st.integers(start, end))
        np.testing.assert_array_equal(ring.read(start, stop)[1], -np.arange(start, stop))


def test_overwritten_and_future_samples_are_refused():
    ring = RingBuffer(1, 10)
    ring.write(np.zeros((1, 25)))
    with pytest.raises(IndexError, match="starts at 15"):
        ring.read(14, 20)
    with pytest.raises(IndexError, match="ends at 25"):
        ring.read(20, 26)


@given(st.integers(0, 50), st.integers(1, 40))
def test_a_ring_that_grows_keeps_its_samples(count, capacity):
    ring = RingBuffer(1, 20)
    ring.write(np.arange(count)[None])
    oldest = ring.oldest
    ring.reserve(capacity)
    assert (ring.oldest, ring.end, ring.capacity) == (oldest, count, max(20, capacity))
    np.testing.assert_array_equal(ring.read(oldest, count)[0], np.arange(oldest, count))
