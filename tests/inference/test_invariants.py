"""Random schedules of a live run, against what a run promises whatever happens to it."""

import errno
import json
import threading
import time
from collections import defaultdict
from contextlib import ExitStack, nullcontext, suppress
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest
import pyxdf
import zmq

import neuroverdict as nv
from neuroverdict.acquisition.live.items import Block, Resumed, Stamped
from neuroverdict.acquisition.live.threaded import LiveSource
from neuroverdict.base import patience
from neuroverdict.inference.run_table import RunTable
from neuroverdict.inference.stages.features import FeatureStage
from neuroverdict.plugins import Chunk, Gap, Marker, Source
from neuroverdict.recording.recorder import Recorder
from tests.acquisition.reading import read
from tests.cohorts import messages, model
from tests.signals import make_info, scalp
from tests.support import free_port, wait_until

SFREQ = 200


class Device(Source):
    """Plays a script. At any moment, the next `behind` events have arrived and are waiting."""

    live = True

    def __init__(self, info, script, behind):
        self.info, self.sent, self._behind, self._taken = info, script, behind, 0
        self._ended = False

    def events(self):
        while self._taken < len(self.sent):
            event, self._taken = self.sent[self._taken], self._taken + 1
            if callable(event):
                event()
            else:
                yield event

    def end_acquisition(self):
        if not self._ended:
            self.sent, self._ended = self.sent[: self._taken + self._behind], True
        return True

    def close(self):
        pass


def schedule(rng, data):
    """Chunks of any size with gaps between some, and markers that come up to 3 s late."""
    script, at, marker = [], 0, SFREQ
    lateness = rng.choice([0, 50, 3 * SFREQ])
    while at < data.shape[1]:
        size = int(rng.choice([1, 7, 64, 333]))
        script.append(Chunk(data[:, at : at + size]))
        at += size
        while marker + lateness < min(at, data.shape[1]):
            script.append(Marker(marker, "21"[rng.random() > 0.3]))
            marker += int(rng.integers(220, 300))
        if rng.random() < 0.04 and at < data.shape[1]:
            script.append(Gap("lost packets", int(rng.integers(1, 99))))
    return script


def by_method(found):
    courses = defaultdict(list)
    for verdict in found:
        if isinstance(verdict, nv.Verdict) and not verdict.final:
            courses[verdict.method].append(verdict)
    return courses


@pytest.mark.parametrize("seed", range(9))
def test_whatever_happens_to_a_run_its_promises_hold(seed, tmp_path):
    rng, trained = np.random.default_rng(seed), model("riemann")
    data = scalp(30 * SFREQ, trained.channels, seed)
    for at in rng.integers(4 * SFREQ, data.shape[1] - 40, 4):
        data[:, at : at + 40] += 4e-4 * np.hanning(40)
    script, stop, heard = schedule(rng, data), threading.Event(), []
    endpoint, path = f"tcp://127.0.0.1:{free_port()}", tmp_path / "run.xdf"
    ending, ends_at = [None, ZeroDivisionError, KeyboardInterrupt][seed % 3], rng.integers(40, 110)

    def listen(message):
        heard.append(message)
        if len(heard) == 1:
            assert steady.poll(60_000)
        if len(heard) == ends_at:
            if ending:
                raise ending
            stop.set()

    with zmq.Context() as context, ExitStack() as sockets:

        def subscriber(*topics):
            socket = sockets.enter_context(context.socket(zmq.SUB))
            for topic in topics:
                socket.subscribe(topic)
            socket.connect(endpoint)
            return socket

        def visit():
            visitor = subscriber("", *["display"] * rng.integers(2))
            assert visitor.poll(60_000)
            if rng.random() < 0.5:
                visitor.close(0)

        for at in rng.integers(len(script) // 2, size=3):
            script.insert(at, visit)
        steady = subscriber("status", "verdict")
        device = Device(make_info(SFREQ, trained.channels), script, rng.integers(30))
        with suppress(*[ending] if ending else []):
            arguments = {"publish": endpoint, "record": path, "stop": stop, "on_message": listen}
            nv.run(device, trained, detect="2:1", **arguments)
        published = set()
        told = [m for m in heard if isinstance(m, nv.Status | nv.Verdict)]
        while len(published) < len(told) and steady.poll(10_000):
            message = json.loads(steady.recv_multipart()[1])
            published.add((message["type"], message["seq"]))

    assert published == {(type(message).__name__.lower(), message.seq) for message in told}

    status = [message for message in heard if isinstance(message, nv.Status)][-1]
    sent = np.hstack([event.data for event in device.sent if isinstance(event, Chunk)])
    lost = sum(event.lost for event in device.sent if isinstance(event, Gap))
    assert (status.samples.received, status.samples.lost) == (sent.shape[1], lost)
    (stream,), _ = pyxdf.load_xdf(path, select_streams=[{"type": "EEG"}])
    np.testing.assert_array_equal(stream["time_series"].T, sent)

    for kind in (nv.Status, nv.Verdict, nv.Epoch):
        times = [message.stream_time for message in heard if isinstance(message, kind)]
        assert times == sorted(times)

    replayed = by_method(messages(path, trained, detect="2:1"))
    for method, verdicts in by_method(heard).items():
        for before, after in pairwise(verdicts):
            assert after.evidence.accepted > before.evidence.accepted or after.score == before.score
        # A stop rejects the epochs that it cuts short, where the replay has the rest of them.
        whole = [v for v in verdicts if "after the stream ended" not in v.evidence.reasons]
        again = replayed[method][: len(whole)]
        assert [v.evidence for v in whole] == [v.evidence for v in again]
        assert [v.score for v in whole] == pytest.approx([v.score for v in again], abs=1e-9)


class Amplifier:
    """A feed whose sender floods, pauses and returns, under a process that is now and then frozen.

    Its first channel holds each sample's number.
    """

    can_wait = False

    def __init__(self, rng, n_times):
        self.info, self.data = make_info(SFREQ), scalp(n_times, make_info(SFREQ).names)
        self.data[0] = 1e-9 * np.arange(n_times)
        self.frozen, self.n_markers, self.missed = 0.0, 0, []
        self._reads = self._script(rng)

    def _script(self, rng):
        start, at, n_times = time.perf_counter(), 0, self.data.shape[1]
        while at < n_times:
            first, stop = at, min(at + int(rng.choice([7, 64, 333])), n_times)
            trouble = rng.choice(["none", "flood", "frozen", "repeats", "away"]) if at else "none"
            if trouble == "flood":
                self.n_markers += 2500
                labels = ["x"] * 2499 + ["long" * 2000]
                yield [Stamped(start + at / SFREQ, label) for label in labels]
            elif trouble == "frozen":
                self.frozen += 1000
                yield []
            elif trouble == "repeats" and at > 20 and at - 20 not in self.missed:
                first = at - 20
                yield [Resumed("reconnected")]
            elif trouble == "away" and stop + 50 < n_times:
                self.missed += range(at, at + 50)
                first, stop = at + 50, stop + 50 + 20
                yield [Resumed("reconnected")]
            stop = min(stop, n_times)
            stamps = start + np.arange(first, stop) / SFREQ
            yield [Block(self.data[:, first:stop], stamps, time.perf_counter())]
            at = stop

    def read(self):
        if (items := next(self._reads, None)) is None:
            raise EOFError
        return items

    def close(self):
        pass


class BrokenMarkers:
    def __init__(self):
        self.reads = 0

    def read(self):
        self.reads += 1
        raise ValueError("a malformed header")

    def close(self):
        pass


def fails_after(calls, method, error):
    """`method`, until it has been called so many times."""
    left = iter(range(calls))

    def failing(*arguments):
        if next(left, None) is None:
            raise error
        return method(*arguments)

    return failing


def on_a_small_disk(size):
    begin = Recorder.__init__

    def init(self, *arguments, **keywords):
        begin(self, *arguments, **keywords)
        file = self._file

        class Small:
            def write(self, data):
                if file.tell() >= size:
                    raise OSError(errno.ENOSPC, "No space left on device")
                return file.write(data[: size - file.tell()])

            def __getattr__(self, name):
                return getattr(file, name)

            def __enter__(self):
                return self

            def __exit__(self, *_):
                file.close()

        self._file = Small()

    return init


@pytest.mark.parametrize("seed", range(8))
def test_only_a_full_disk_costs_the_recording_a_sample_and_it_is_counted(
    seed, tmp_path, monkeypatch
):
    rng, heard, path = np.random.default_rng(seed), [], tmp_path / "run.xdf"
    feed, markers = Amplifier(rng, 12 * SFREQ), BrokenMarkers()
    clock = SimpleNamespace(perf_counter=lambda: time.perf_counter() + feed.frozen)
    monkeypatch.setattr(patience, "time", clock)
    failing = [None, (FeatureStage, "take"), (RunTable, "add"), "disk"][seed % 4]
    if failing == "disk":
        monkeypatch.setattr(Recorder, "__init__", on_a_small_disk(int(rng.integers(40, 90)) * 1000))
    elif failing:
        error = nv.InputError("It broke.")
        monkeypatch.setattr(*failing, fails_after(rng.integers(3), getattr(*failing), error))
    begun, sent_all = threading.Event(), threading.Event()
    feed.close = sent_all.set
    feed.read = lambda scripted=feed.read: scripted() if begun.wait(0.05) else []
    source = LiveSource(feed, [markers], timeout=30)
    wait_until(lambda: markers.reads > 1)
    begun.set()
    if failing == "disk":
        assert sent_all.wait(60)  # The run ends there, with all that was sent.
    with pytest.raises(nv.InputError) if failing else nullcontext():
        nv.run(source, record=path, table=tmp_path / "t.csv", on_message=heard.append)

    status, sent = heard[-1], np.delete(feed.data, feed.missed, axis=1)
    assert status.state == ("failed" if failing else "ended")
    assert (status.samples.received, status.samples.lost) == (sent.shape[1], len(feed.missed))
    assert sum(status.markers.values()) + sum(status.lost_markers.values()) == feed.n_markers
    assert any("a malformed header" in text for text in status.warnings)
    assert ("part_failed" in status.warning_kinds) == (failing not in (None, "disk"))
    assert (status.recorded < sent.shape[1]) == (failing == "disk")
    recorded = read(path).data if status.recorded else sent[:, :0]
    np.testing.assert_array_equal(recorded, sent[:, : status.recorded])
