"""Packet counters of every shape, against the packets that were really left out."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from neuroverdict.acquisition.live.board_layouts import board_layout
from neuroverdict.acquisition.live.items import Resumed
from neuroverdict.acquisition.live.packets import Counting, PacketCounter
from neuroverdict.base.stream import Gap

RATE = 250.0


def stream(kept, size, number):
    """The counts and stamps of packets whose stamps are spread back to the packet before."""
    arrivals = (np.r_[-1, kept] + 1) * size / RATE
    arrivals += np.random.default_rng(0).uniform(0, 0.003, len(arrivals))
    stamps = np.linspace(arrivals[:-1], arrivals[1:], size + 1)[1:].T.ravel()
    return np.repeat(number(kept), size).astype(float), stamps


@pytest.mark.parametrize(
    ("board", "size", "number"),
    [
        ("cyton", 1, lambda n: n % 256),
        ("cyton_daisy", 1, lambda n: 2 * n % 256),
        ("muse_s_bled", 12, lambda n: (65_400 + n) % 2**16),
        ("ganglion", 2, lambda n: 100 + n % 100),
        ("unicorn", 1, lambda n: n + 1),
        ("explore_8_chan", 16, lambda n: (n + 200) % 256),
        ("brainbit", 2, lambda n: (n + 1900) % 2048),
        ("freeeeg32", 1, lambda n: 1 + n % 250),
    ],
)
@given(size_of_read=st.integers(40, 400))
def test_every_lost_packet_is_counted_and_no_wrap_is(board, size, number, size_of_read):
    losses = {40: 1, 54: 5, 200: 2, 300: 127, 700: 301}
    kept = np.arange(1500)
    for first, count in losses.items():
        kept = kept[(kept < first) | (kept >= first + count)]
    counts, stamps = stream(kept, size, number)
    counter, found = PacketCounter(RATE, board_layout(board).counting), []
    for at in range(0, len(counts), step := size_of_read * size):
        gaps = counter.gaps(counts[at : at + step], stamps[at : at + step])
        found += [(at + column, gap) for column, gap in gaps.items()]
    assert found == [
        (size * np.searchsorted(kept, first), Gap("packets lost", size * count))
        for first, count in losses.items()
    ]


def test_the_packet_after_a_loss_gets_its_true_times():
    kept = np.r_[0:5, 9:12]
    counts, stamps = stream(kept, 12, lambda n: n)
    counter = PacketCounter(RATE, Counting(samples=12))
    gaps = counter.gaps(counts, stamps)
    stamps = counter.retimed(stamps, gaps)
    true = (kept[:, None] * 12 + np.arange(1, 13)).ravel() / RATE
    assert gaps == {60: Gap("packets lost", 48)}
    np.testing.assert_allclose(stamps, true, atol=0.003)


@pytest.mark.parametrize("counts", [[7, 8, 6, 7], [7, 8, 8, 9], [7, 8, 30_000, 30_001]])
@pytest.mark.parametrize("modulus", [256, 2**16])
def test_a_number_for_which_there_was_no_time_is_no_loss(counts, modulus):
    counts = np.array(counts, float) if modulus > 256 else np.minimum(counts, [7, 8, 200, 201])
    gaps = PacketCounter(RATE, Counting(modulus=modulus)).gaps(counts * 1.0, np.arange(4) / RATE)
    assert gaps == {2: Resumed("packets out of order")}


@pytest.mark.parametrize(
    ("counts", "counting"),
    [
        (np.zeros(500), Counting()),
        (np.zeros(500), None),
        (np.cumsum(np.resize([1.0, 1, 2], 500)) % 256, None),
    ],
    ids=["unused", "unknown and unused", "shared with other packets"],
)
def test_a_counter_that_stands_still_or_is_erratic_shows_no_loss(counts, counting):
    assert PacketCounter(RATE, counting).gaps(counts, np.arange(500) / RATE) == {}
