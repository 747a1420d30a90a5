"""What becomes of samples and markers that wait for a slow reader."""

import threading
from collections import Counter
from contextlib import closing

import numpy as np

from neuroverdict.acquisition.live import backlog
from neuroverdict.acquisition.live.items import Block, Stamped
from neuroverdict.acquisition.live.threaded import LiveSource
from tests.live_support import Seen
from tests.signals import make_info


def block(start, stop):
    """Its one channel holds each sample's index."""
    index = np.arange(start, stop)
    return Block(np.array([index], float), 10 + index / 250, 10 + stop / 250)


class Burst:
    """A device that sends 3,000 samples at once, and ends."""

    info, can_wait = make_info(250.0, ["Cz"]), False

    def __init__(self):
        self.closed = threading.Event()
        self.close = self.closed.set

    def read(self):
        yield from (block(start, start + 500) for start in range(0, 3000, 500))
        raise EOFError


def test_a_reader_that_sleeps_loses_only_the_oldest_samples(monkeypatch):
    monkeypatch.setattr(backlog, "MAX_BYTES", 72 * 1500)
    with closing(LiveSource(device := Burst(), [], timeout=30)) as source:
        assert device.closed.wait(60)
        seen = Seen().take(source.events())
    assert seen.gaps == [(0, backlog.TOO_SLOW, 1500)]
    np.testing.assert_array_equal(seen.data[0], np.arange(1500, 3000))


def test_a_flood_of_markers_waits_and_pushes_no_sample_out(monkeypatch):
    monkeypatch.setattr(backlog, "MAX_WAITING_MARKERS", 50)
    queue, taken, full = backlog.Backlog(100, 100), [], threading.Event()
    queue.put(block(0, 25))

    def flood():
        for number in range(500):
            if number == 49:
                full.set()
            queue.put(Stamped(0, "x"), wait=True)

    (sender := threading.Thread(target=flood)).start()
    assert full.wait(60)
    while len(taken) < 501:
        taken += queue.take(1)
    sender.join()
    assert Counter(type(item) for item in taken) == {Stamped: 500, Block: 1}
