"""The order of the live loop's work."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

import neuroverdict as nv
from neuroverdict.acquisition.live.gathering import Gathering
from neuroverdict.acquisition.xdf.recorder import Recorder
from neuroverdict.base.stream import Chunk
from neuroverdict.inference.messages import Trial
from neuroverdict.inference.publisher import Publisher
from tests.cohorts import messages
from tests.live_support import Sender
from tests.signals import Scripted, make_info, noise
from tests.support import wait_until

ANY_PORT = "tcp://127.0.0.1:*"


def test_a_message_is_published_before_its_samples_are_recorded(tmp_path, monkeypatch):
    order = []

    def noting(function):
        return lambda self, item: (order.append(type(item)), function(self, item))

    monkeypatch.setattr(Recorder, "write", noting(Recorder.write))
    monkeypatch.setattr(Publisher, "publish", noting(Publisher.publish))
    source = Scripted(make_info(100.0), [Chunk(noise(100))])
    nv.run(source, features=["welch"], publish=ANY_PORT, record=tmp_path / "run.xdf")
    assert [kind for kind in order if kind is not nv.Status] == [nv.Features, Chunk]


def test_the_samples_on_which_a_listener_fails_are_still_recorded(tmp_path):
    def fail(message):
        if isinstance(message, nv.Features):
            raise ZeroDivisionError

    source = Scripted(make_info(100.0), [Chunk(noise(60)), Chunk(noise(60))])
    with pytest.raises(ZeroDivisionError):
        nv.run(source, features=["welch"], record=tmp_path / "run.xdf", on_message=fail)
    assert messages(tmp_path / "run.xdf", kind=nv.Status)[-1].samples.received == 120


def test_a_late_subscriber_gets_new_trials_and_no_old_one():
    def trial(seq):
        return Trial(seq=seq, stream_time=0, method="", marker="1", label=None, probabilities={})

    status = messages(Scripted(make_info(100.0), []), kind=nv.Status)[0]
    with closing(Publisher(ANY_PORT)) as publisher:
        publisher.publish(trial(1))
        publisher.publish(status)
        with nv.Subscriber(publisher.endpoint, topics=["trial", "status"]) as subscriber:
            assert subscriber.receive(60) == status
            publisher.publish(trial(2))
            assert subscriber.receive(20) == trial(2)


def test_gathering_single_samples_does_not_hold_a_window_back(monkeypatch):
    # Left to itself, the feed would now wait for 64 samples for longer than the test does.
    monkeypatch.setattr(Gathering, "PATIENCE", 20)
    make, feeds = Gathering.__init__, []
    monkeypatch.setattr(Gathering, "__init__", lambda g, _: (make(g, 2048.0), feeds.append(g))[0])
    sender, seen, stop = Sender(200.0), [], threading.Event()
    arguments = {"features": ["welch"], "on_message": seen.append, "stop": stop}
    with ThreadPoolExecutor() as pool:
        run = pool.submit(nv.run, f"lsl:{sender.name}", **arguments)
        try:
            wait_until(lambda: seen)
            while feeds[0].wanted() == 1:
                sender.push(1)
                wait_until(lambda: feeds[0].pulled == sender.sent)
            sender.push(150 - sender.sent)
            wait_until(lambda: feeds[0].due == 200, 10)
            sender.push(50)
            wait_until(lambda: any(isinstance(message, nv.Features) for message in seen), 10)
        finally:
            stop.set()
            monkeypatch.setattr(Gathering, "PATIENCE", 0.01)
            sender.push(64)
        run.result()
