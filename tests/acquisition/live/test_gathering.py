"""A sender that pushes its samples one by one, over real liblsl."""

import numpy as np

from neuroverdict.acquisition.live.gathering import Gathering
from neuroverdict.acquisition.live.liblsl import load_pylsl
from neuroverdict.base.stream import Chunk
from tests.live_support import Seen, live, unique_name

pylsl = load_pylsl(local=True)


def one_by_one():
    """A stream's name, and a function that pushes its samples of these numbers."""
    name, start = unique_name(), pylsl.local_clock()
    outlet = pylsl.StreamOutlet(pylsl.StreamInfo(name, "EEG", 1, 512, "float32", name))

    def push(*samples):
        for sample in samples:
            outlet.push_sample([sample], start + sample / 512)

    return name, push


def test_no_sample_is_left_waiting_when_the_sender_pauses():
    (name, push), seen = one_by_one(), Seen()
    with live(f"lsl:{name}") as source:
        events = source.events()
        for sample in range(36):
            push(sample)
            seen.take(events, lambda: seen.count > sample)  # noqa: B023
    np.testing.assert_allclose(seen.data[0], np.arange(36) * 1e-6)


def test_single_samples_are_gathered_but_not_past_an_update(monkeypatch):
    # Samples that are waited for in vain would now outlast the test.
    monkeypatch.setattr(Gathering, "PATIENCE", 1000)
    name, push = one_by_one()
    with live(f"lsl:{name}") as source:
        sizes = (event.data.shape[1] for event in source.events() if isinstance(event, Chunk))
        source.wake_after(32 + 16 + 5)
        for sample in range(32):
            push(sample)
            assert next(sizes) == 1
        push(*range(32, 48))
        assert next(sizes) == 16
        push(*range(48, 53))
        assert next(sizes) == 5
        monkeypatch.undo()
        push(*range(53, 69))


def test_whole_chunks_are_never_waited_for():
    chunked = Gathering(512)
    for _ in range(100):
        chunked.count(4)
    assert chunked.wanted() == 1
