"""Random schedules of a live run, against what a run promises whatever happens to it."""

import json
import threading
from collections import defaultdict
from contextlib import ExitStack, suppress
from itertools import pairwise

import numpy as np
import pytest
import pyxdf
import zmq

import neuroverdict as nv
from neuroverdict.plugins import Chunk, Gap, Marker, Source
from tests.cohorts import messages, model
from tests.signals import make_info, scalp
from tests.support import free_port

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
