"""The order of the live loop's work."""

from contextlib import closing

import pytest

import neuroverdict as nv
from neuroverdict.base.stream import Chunk
from neuroverdict.inference.messages import Trial
from neuroverdict.inference.publisher import Publisher
from neuroverdict.recording.recorder import Recorder
from tests.cohorts import messages, model
from tests.signals import CAP, Scripted, make_info, make_raw, noise, scalp

ANY_PORT = "tcp://127.0.0.1:*"


def test_a_message_is_published_before_its_samples_are_recorded(tmp_path, monkeypatch):
    order = []

    def noting(function):
        return lambda self, item: (order.append(type(item)), function(self, item))

    monkeypatch.setattr(Recorder, "write", noting(Recorder.write))
    monkeypatch.setattr(Publisher, "publish", noting(Publisher.publish))
    source = Scripted(make_info(100.0), [Chunk(noise(100))])
    source.live = True
    nv.run(source, features=["welch"], publish=ANY_PORT, record=tmp_path / "run.xdf")
    assert [kind for kind in order if kind is not nv.Status] == [nv.Features, Chunk]


def test_the_samples_on_which_a_listener_fails_are_still_recorded(tmp_path):
    def fail(message):
        if isinstance(message, nv.Features):
            raise ZeroDivisionError

    source = Scripted(make_info(100.0), [Chunk(noise(60)), Chunk(noise(60))])
    source.live = True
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


def test_a_live_source_is_told_how_many_samples_complete_the_next_window():
    class Device(nv.plugins.Source):
        info, live, awaited = make_info(100.0), True, []

        def events(self):
            yield from (Chunk(noise(size)) for size in (30, 45, 25))

        def wake_after(self, n_samples):
            self.awaited.append(n_samples)

    nv.run(Device(), features=["welch"])
    assert Device.awaited[:4] == [100, 70, 25, 50]


def test_a_cohort_model_says_first_that_several_recordings_count_as_one_person():
    raws = [make_raw(scalp(600, seed=seed), 200, CAP) for seed in (0, 1)]
    first = messages(raws, model("riemann"), nv.Message)[0]
    assert first.state == "ready"
    assert "`neuroverdict predict`" in first.warnings[first.warning_kinds.index("one_person")]
    assert "one_person" not in messages(raws[0], model("riemann"), nv.Message)[0].warning_kinds
