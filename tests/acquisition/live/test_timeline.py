"""The timestamp logic, on made-up stamps."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from neuroverdict.acquisition.live.backlog import TOO_SLOW, Backlog
from neuroverdict.acquisition.live.items import Block, Offset, Resumed, Stamped
from neuroverdict.acquisition.live.timeline import Timeline
from neuroverdict.base.errors import InputError, SourceLostError
from neuroverdict.base.stream import Chunk, Marker
from tests.live_support import Seen


def blocks(stamps, index=None, size=25):
    """Blocks whose one channel holds each sample's index, and which arrive at their last stamp."""
    index = np.arange(len(stamps)) if index is None else index
    data = np.array([index], float)
    return [
        Block(data[:, at : at + size], stamps[at : at + size], stamps[: at + size].max())
        for at in range(0, len(stamps), size)
    ]


def play(items, sfreq=250.0):
    timeline, seen = Timeline(sfreq), Seen()
    for item in items:
        seen.take(timeline.push(item))
    return seen.take(timeline.finish())


def even(count, sfreq=250.0):
    return 1000 + np.arange(count) / sfreq


def jittered(count, size=10, sfreq=250.0):
    """Each chunk is stamped when it is sent, up to 8 ms late."""
    delays = np.random.default_rng(0).uniform(0, 0.008, count // size + 1)
    return even(count, sfreq) + np.repeat(delays, size)[:count]


def bunched(count, size=12, sfreq=250.0):
    """All samples of a packet carry the time of its arrival."""
    return 1000 + (np.arange(count) // size * size + size - 1) / sfreq


@pytest.mark.parametrize("shift", [1.7e9, -1.7e9])
def test_markers_on_an_unknown_clock_are_named_and_counted(shift):
    stamps = even(2500) + max(0, -shift)
    items = blocks(stamps)
    items.insert(10, Stamped(stamps[200] + shift, "a"))
    timeline, seen = Timeline(250.0), Seen()
    for item in items:
        seen.take(timeline.push(item))
    assert seen.markers == []
    assert seen.said("lost_marker") == ["on another clock"]
    assert "different clocks" in seen.said("warning")[0]


def test_a_clock_offset_is_taken_out():
    stamps = even(500)
    seen = play([Stamped(stamps[321] + 8765.4, "a"), Offset(8765.4), *blocks(stamps)])
    assert seen.markers == [(321, "a")]


def test_markers_wait_until_the_clock_offset_is_known():
    stamps = even(100)
    items = [Offset(None), *blocks(stamps), Stamped(stamps[7] + 0.1, "a"), Offset(0.1)]
    assert play(items).markers == [(7, "a")]


def test_an_early_marker_precedes_its_chunk_and_a_late_one_finds_its_sample():
    stamps, timeline = even(2000), Timeline(250.0)
    items = [Stamped(stamps[30] + 0.0019, "early"), *blocks(stamps), Stamped(stamps[9], "late")]
    events = [event for item in items for event in timeline.push(item)]
    assert [type(event) for event in events[:3]] == [Chunk, Marker, Chunk]
    assert (events[1], events[-1]) == (Marker(30, "early"), Marker(9, "late"))


def test_every_marker_without_a_sample_is_counted_with_its_reason():
    kept = np.r_[0:40_000, 40_100:40_200]
    stamps = even(40_300)
    markers = [Stamped(stamps[row], "a") for row in (12_000, 40_050, 40_250)]
    seen = play([Stamped(999.5, "a"), *blocks(stamps[kept], kept, size=100), *markers])
    assert seen.markers == []
    reasons = ["before the first sample", "too late", "in a gap", "after the last sample"]
    assert seen.said("lost_marker") == reasons


@pytest.mark.parametrize("make", [even, jittered, bunched])
def test_markers_do_not_drift_in_an_hour_at_an_off_rate(make):
    count, true = 3600 * 500, even(3600 * 500, 499.83)
    items = []
    for number, block in enumerate(blocks(make(count, sfreq=499.83), size=6000)):
        items += [block, Stamped(true[number * 6000 + 5900], "a")]
    seen = play(items, sfreq=500.0)
    errors = np.array([sample for sample, _ in seen.markers]) - np.arange(5900, count, 6000)
    # The mean delay of the jittered stamps, two samples, is not to be seen from the stamps.
    assert np.abs(errors + 2 * (make is jittered)).max() <= 1
    assert (seen.gaps, seen.notices) == ([], [])


@pytest.mark.parametrize("make", [even, jittered, bunched])
@pytest.mark.parametrize("jump", [-0.3, -900.0, 1e6])
def test_a_clock_that_jumps_makes_a_gap_and_keeps_every_sample(make, jump):
    stamps = make(1200)
    items = blocks(stamps)
    stamps[600:] += jump
    seen = play([*items, Stamped(even(1200)[1000] + jump, "a")])
    assert seen.gaps == [(600, "clock jumped", 0)]
    np.testing.assert_array_equal(seen.data[0], np.arange(1200))
    assert abs(seen.markers[0][0] - 1000) <= 1


@pytest.mark.parametrize("sfreq", [100.0, 256.0, 1000.0])
@given(size=st.integers(1, 100))
def test_bunches_of_twelve_are_no_gaps(sfreq, size):
    seen = play(blocks(bunched(360, sfreq=sfreq), size=size), sfreq)
    assert (seen.count, seen.gaps) == (360, [])


def test_samples_that_are_delayed_and_catch_up_are_no_gap():
    stamps = jittered(2000)
    stamps[500:1000] = stamps[999]  # Two seconds are stuck in a buffer, and come at once.
    seen = play(blocks(stamps))
    assert (seen.count, seen.gaps) == (2000, [])


@given(at=st.integers(10, 300), lost=st.integers(1, 3000), size=st.integers(1, 200))
def test_even_stamps_show_any_loss_exactly_whatever_the_chunking(at, lost, size):
    kept = np.r_[0:at, at + lost : 400 + lost]
    seen = play(blocks(even(4000)[kept], kept, size))
    assert seen.gaps == [(at, "samples missing", lost)]
    np.testing.assert_array_equal(seen.data[0], kept)


@pytest.mark.parametrize("make", [jittered, bunched])
def test_a_loss_shows_through_jitter(make):
    kept = np.r_[0:600, 636:1500]
    ((at, reason, lost),) = play(blocks(make(1500)[kept], kept)).gaps
    assert (at, reason) == (600, "samples missing")
    assert abs(lost - 36) <= 2


@pytest.mark.parametrize("make", [even, jittered])
@pytest.mark.parametrize("restamped", [False, True])
@given(size=st.integers(1, 300))
def test_samples_that_are_sent_again_are_used_once(make, restamped, size):
    stamps, again = make(1000), np.arange(400, 1000)
    restart = [Resumed("reconnected")] * restamped
    second = blocks(stamps[again] + 9 * restamped, again, size)
    seen = play([*blocks(stamps[:600], size=size), *restart, *second])
    np.testing.assert_array_equal(seen.data[0], np.arange(1000))
    assert seen.gaps == [(600, "samples repeated", 0)]
    assert (
        seen.said("repeated_samples")[-1] == "The device sent 200 samples twice. Each is used once."
    )


def test_a_periodic_signal_is_not_taken_for_a_repeat():
    wave = np.arange(500) % 25
    seen = play([*blocks(even(500), wave), Resumed("back"), *blocks(even(500) + 3, wave)])
    assert (seen.count, seen.gaps) == (1000, [(500, "back", 250)])


def test_an_overflow_drops_the_oldest_samples_and_keeps_markers_on_theirs():
    stamps, backlog = even(5000), Backlog(capacity=1000, batch=250)
    items = blocks(stamps)
    items[50].labels = (Marker(3, "dropped with its block"),)
    timeline, seen = Timeline(250.0), Seen()
    seen.take(timeline.push(items[0]))
    for item in [*(Stamped(stamps[row], str(row)) for row in (10, 2000, 4500)), *items[1:]]:
        backlog.put(item)
    while taken := backlog.take(0):
        for item in taken:
            seen.take(timeline.push(item))
    assert seen.gaps == [(25, TOO_SLOW, 3975)]
    np.testing.assert_array_equal(seen.data[0], np.r_[0:25, 4000:5000])
    assert [seen.data[0, sample] for sample, _ in seen.markers] == [10, 4500]
    assert seen.said("lost_marker") == [TOO_SLOW, "in a gap"]
    assert [chunk.data.shape[1] for chunk in seen.chunks] == [25, 250, 250, 250, 250]


def test_memory_is_flat_over_hours_without_a_marker():
    timeline, sizes = Timeline(10.0), []
    tracemalloc.start()
    try:
        for minute in range(180):
            stamps = even(600, 10.0) + 60 * minute
            assert len(list(timeline.push(Block(stamps[None], stamps, stamps[-1])))) == 1
            sizes.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert sizes[-1] - sizes[10] < 20_000


def test_a_rate_far_from_the_stated_one_is_named():
    (warning,) = play(blocks(even(6000, 200.0))).said("warning")
    assert "200.0 Hz, not at the stated 250 Hz" in warning


def test_stamps_that_are_no_numbers_are_refused():
    with pytest.raises(InputError, match="timestamps"):
        play([Block(np.zeros((1, 2)), np.array([1.0, np.nan]))])


@pytest.mark.parametrize("make", [even, jittered])
@pytest.mark.parametrize("step", [5, 30, 300])
@pytest.mark.parametrize("held_up", [False, True])
def test_a_step_in_the_stamps_is_a_loss_only_if_that_time_has_passed(make, step, held_up):
    """A process that was `held_up` gets the last samples before a loss just before the next."""
    stamps = make(2500) + step * (np.arange(2500) >= 1250)
    lossy, stepped = blocks(stamps), blocks(stamps)
    for block in stepped[50:]:
        block.arrived -= step
    for block in lossy[40:50] if held_up else ():
        block.arrived = lossy[50].arrived
    assert play(stepped).gaps == [(1250, "clock jumped", 0)]
    assert play(lossy).gaps == [(1250, "samples missing", pytest.approx(250 * step, abs=3))]


def test_a_source_that_returns_at_another_rate_without_saying_so_is_lost():
    before = [*blocks(even(6000)), Resumed("reconnected")]
    assert play([*before, *blocks(30 + even(3000), 6000 + np.arange(3000))]).count == 9000
    timeline = Timeline(250.0)
    faster = blocks(30 + even(6000, 500.0), 6000 + np.arange(6000))
    for block in (*before[:-1], *faster):
        block.tolerance = np.inf
    with pytest.raises(SourceLostError, match="about 500 Hz, and not 250 Hz"):
        Seen().take(event for item in (*before, *faster) for event in timeline.push(item))


@pytest.mark.parametrize("has_reconnected", [False, True])
def test_a_stray_stamp_where_a_link_returns_hides_no_outage(has_reconnected):
    stamps = 1.7e9 + even(3000)
    stamps[1500:] += 44
    arrivals = stamps - 1.7e9
    stamps[1500] = 9000.0
    items = [
        Block(np.full((1, 1), float(at)), stamps[at : at + 1], arrivals[at]) for at in range(3000)
    ]
    if has_reconnected:
        items.insert(1500, Resumed("reconnected"))
    assert [(at, lost) for at, _, lost in play(items).gaps] == [(1500, 11_000)]
