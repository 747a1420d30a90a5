"""What the monitor remembers stays bounded."""

import tracemalloc

import msgspec
import numpy as np

from neuroverdict.inference.verdict_history import MOST_POINTS
from neuroverdict.monitor import run_history
from neuroverdict.monitor.panels import MOST_TRACES
from tests.monitor.made import drawn, fed, verdict, window


def test_memory_does_not_grow_with_the_run_nor_a_pages_share_with_the_channels():
    relay, held = fed([]), []
    tracemalloc.start()
    try:
        for number in range(240):
            relay.add(window(number, 256))
            held.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert held[-1] < 1.1 * held[80] < 100e6
    shown = drawn(relay, "E255")
    assert len(msgspec.json.encode(shown)) < 160_000
    names = shown["features"]["traces"]["names"]
    assert names[-1] == "E255"
    assert len(names) <= MOST_TRACES


def test_the_recent_signal_gives_up_history_rather_than_memory(monkeypatch):
    monkeypatch.setattr(run_history, "_MOST_BYTES", 2000)
    kept = run_history.RecentSignal()
    for second in range(8):
        kept.add(second, 0.01, np.full((1, 100), float(second)))
    np.testing.assert_equal(kept.read([0], np.arange(4.5, 9)), [[np.nan, np.nan, 6, 7, np.nan]])


def test_a_long_course_keeps_its_whole_span_evenly():
    relay = fed(verdict(stream_time=t / 2, probability=t / 20_000) for t in range(1, 20_001))
    (course,) = drawn(relay)["verdict"]["courses"]
    times, values = np.array([point[:2] for point in course["points"]]).T
    assert MOST_POINTS / 2 <= len(times) <= MOST_POINTS
    assert (times[0], times[-1]) == (0.5, 10_000)
    assert np.diff(times).max() < 3 * 10_000 / len(times)
    np.testing.assert_allclose(values, times / 10_000)
