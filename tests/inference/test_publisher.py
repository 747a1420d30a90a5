"""Real ZeroMQ sockets, on loopback."""

import json
import secrets
import shutil
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager

import numpy as np
import pylsl
import pytest
import zmq
from msgspec.structs import replace

import neuroverdict as nv
from neuroverdict.base.endpoint import parse_endpoint
from neuroverdict.base.notices import Notice
from neuroverdict.base.stream import Chunk
from neuroverdict.inference.keys import create_keys
from neuroverdict.inference.messages import TimeFrequency
from neuroverdict.inference.publisher import Publisher
from tests.cohorts import cohort, messages, model, rows
from tests.monitor.made import verdict
from tests.signals import Scripted, make_info, noise
from tests.support import free_port, wait_until


@pytest.fixture
def endpoint():
    return f"tcp://127.0.0.1:{free_port()}"


@contextmanager
def held_run(endpoint, **arguments):
    """A run that has given its first verdicts, and waits to end until the block does."""
    names, release, holding = model("riemann").channels, threading.Event(), threading.Event()

    def script():
        yield Chunk(noise(410, len(names)))
        holding.set()
        release.wait(60)

    with ThreadPoolExecutor() as pool:
        source = Scripted(make_info(204.8, names), script())
        run = pool.submit(nv.run, source, model("riemann"), publish=endpoint, **arguments)
        try:
            wait_until(lambda: holding.is_set() or run.done())
            yield release
        finally:
            release.set()
        run.result()


def test_a_waiting_subscriber_gets_every_message_once_with_its_arrays(endpoint):
    path, release = rows(cohort("riemann"))[0]["path"], threading.Event()
    with nv.Subscriber(endpoint) as subscriber, ThreadPoolExecutor() as pool:
        sent = []

        def on_message(message):
            sent.append(message)
            release.wait(60)

        arguments = {"features": ["welch"], "publish": endpoint, "on_message": on_message}
        run = pool.submit(nv.run, path, model("riemann"), **arguments)
        received = [subscriber.receive(60)]
        release.set()
        received += list(subscriber)
        assert received[-1] == run.result()
    assert [(type(m), m.seq) for m in received] == [(type(m), m.seq) for m in sent]
    ours, theirs = (next(m for m in ms if isinstance(m, nv.Features)) for ms in (sent, received))
    np.testing.assert_allclose(theirs.welch.power, ours.welch.power, rtol=1e-6)


def test_a_late_plain_subscriber_gets_the_current_state_and_then_the_final_verdict(endpoint):
    with held_run(endpoint) as release, zmq.Context() as context, context.socket(zmq.SUB) as plain:
        plain.rcvtimeo = 60_000
        plain.subscribe("")
        plain.connect(endpoint)
        frames = [plain.recv_multipart() for _ in range(2)]
        release.set()
        frames += [plain.recv_multipart() for _ in range(2)]
    assert [topic for topic, _ in frames] == [b"status", b"verdict"] * 2
    assert [json.loads(text).get("final") for _, text in frames] == [None, False, None, True]


@pytest.mark.parametrize("joins_at", [0, 2])
@pytest.mark.windows
def test_a_stuck_subscriber_is_reported_and_holds_nothing_up(endpoint, joins_at):
    seen = []

    def congested():
        return any("too slow" in text for text in seen[-1].warnings)

    def script():
        # Each second makes two messages, so 150 s exceed the queue and the sockets' own buffers.
        for seed in range(joins_at + 15):
            if seed == joins_at:
                stuck.connect(endpoint)
                assert stuck.poll(60_000)
            yield Chunk(noise(1280, 64, seed))
        deadline = time.monotonic() + 60
        while not congested() and time.monotonic() < deadline:
            yield Notice("idle")

    source = Scripted(make_info(128.0, [f"E{i}" for i in range(64)]), script())
    with zmq.Context() as context, context.socket(zmq.SUB) as stuck:
        stuck.rcvhwm = 1
        stuck.subscribe("")
        on_message = lambda m: isinstance(m, nv.Status) and seen.append(m)  # noqa: E731
        nv.run(source, features=["stockwell"], publish=endpoint, on_message=on_message)
    assert congested()
    assert (seen[-1].state, seen[-1].samples.lost) == ("ended", 0)


@pytest.mark.windows
def test_a_stuck_subscriber_costs_bounded_memory_and_one_that_keeps_up_nothing(endpoint):
    status = messages(Scripted(make_info(100.0), []), kind=nv.Status)[0]
    maps = TimeFrequency(freqs=[], times=[], power=np.zeros((256, 40, 25), "f4"))
    large = nv.Features(stream_time=0, channels=[], fault=None, stockwell=maps)
    with (
        closing(Publisher(endpoint)) as publisher,
        zmq.Context() as context,
        context.socket(zmq.SUB) as steady,
        context.socket(zmq.SUB) as stuck,
    ):
        publisher.publish(status)
        stuck.rcvhwm = 1
        for subscriber in (stuck, steady):
            subscriber.rcvtimeo = 60_000
            subscriber.subscribe("")
            subscriber.connect(endpoint)
            subscriber.recv_multipart()
        for _ in range(400):
            publisher.publish(large)
            assert steady.recv_multipart()[0] == b"features"
        assert publisher.congested
        kept = 0
        # What was kept for it comes before any later message.
        while (topic := stuck.recv_multipart()[0]) != b"verdict":
            kept += topic == b"features"
            publisher.publish(verdict())
    assert 64 <= kept < 128 + 32  # The sockets' own buffers take a few.


def test_a_subscriber_that_was_too_far_behind_still_gets_the_final_verdict(endpoint):
    publisher, final = Publisher(endpoint), verdict(run="r", seq=2, final=True)
    filler = nv.Features(stream_time=0, channels=["x" * 100_000], fault=None)
    with nv.Subscriber(endpoint) as subscriber, ThreadPoolExecutor() as pool:
        publisher.publish(verdict(run="r", seq=1))
        assert subscriber.receive(60)
        while not publisher.congested:
            publisher.publish(replace(filler, run="r"))
        publisher.publish(final)
        pool.submit(publisher.close)
        assert list(subscriber)[-1] == final


def test_a_monitor_gets_what_it_draws_without_changing_the_runs_own_output(endpoint):
    got = []
    with nv.Subscriber(endpoint, topics=["features", "display"]) as subscriber:

        def script():
            for _ in range(600):
                yield from (Chunk(noise(200)), Notice("idle"))
                if message := subscriber.receive(0.1):
                    return got.append(message)
            return None

        own = messages(Scripted(make_info(200.0), script()), kind=nv.Features, publish=endpoint)
    assert own == []
    assert None not in (got[0].signal, got[0].welch, got[0].stockwell, got[0].wavelet)


def test_a_taken_port_is_named_before_the_source_is_opened():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        endpoint = f"tcp://127.0.0.1:{taken.getsockname()[1]}"
        with pytest.raises(nv.InputError, match=f"{endpoint}: the port is taken"):
            nv.run("no-such-file.edf", publish=endpoint)


@pytest.mark.parametrize("host", ["*", "0.0.0.0", "[::]", "eth0"])
def test_publishing_beyond_loopback_needs_keys_or_consent(host, monkeypatch):
    bound = []
    real = zmq.Socket.bind

    def bind_on_loopback(self, address):
        bound.append(address)
        real(self, "tcp://127.0.0.1:*")

    monkeypatch.setattr(zmq.Socket, "bind", bind_on_loopback)
    with pytest.raises(nv.InputError, match=r"`keys`.*`insecure`"):
        Publisher(f"tcp://{host}:5577")
    with pytest.raises(nv.InputError, match="`insecure`"):
        Publisher(f"tcp://{host}:5577", insecure="no")
    with closing(Publisher(f"tcp://{host}:5577", insecure=True)):
        assert bound == [f"tcp://{host}:5577"]


def test_loopback_has_several_spellings():
    assert parse_endpoint("tcp://localhost:1") == ("tcp://127.0.0.1:1", True)
    assert parse_endpoint("tcp://[::1]:1")[1]
    with pytest.raises(nv.InputError, match="no endpoint"):
        parse_endpoint("5577")


def test_only_the_right_curve_keys_receive_anything(endpoint, tmp_path):
    right, wrong, half = (tmp_path / name for name in ("right", "wrong", "half"))
    for folder in (right, wrong, half):
        create_keys(folder, overwrite=False)
    shutil.copy(right / "publisher.key", half)
    with held_run(endpoint, keys=right) as release:
        outsiders = [nv.Subscriber(endpoint, keys=keys) for keys in (wrong, half, None)]
        with nv.Subscriber(endpoint, keys=right) as insider:
            assert insider.receive(60).state == "streaming"
            assert outsiders[1].receive(0.5) is None
            release.set()
            assert list(insider)[-1].final
    for outsider in outsiders:
        with outsider:
            assert outsider.receive(0) is None
    with pytest.raises(nv.InputError, match="option `overwrite`"):
        create_keys(right, overwrite=False)


def test_verdicts_also_go_out_on_lsl():
    name, inlets = f"verdicts-{secrets.token_hex(4)}", []

    def connect(message):
        if not inlets:
            inlets.append(pylsl.StreamInlet(pylsl.resolve_byprop("name", name, 1, 60)[0]))
            inlets[0].open_stream(60)

    path = rows(cohort("riemann"))[0]["path"]
    final = nv.run(path, model("riemann"), verdict_stream=name, on_message=connect)
    got = [json.loads(inlets[0].pull_sample(60)[0][0]) for _ in range(final.seq)]
    assert [each["seq"] for each in got] == list(range(1, final.seq + 1))
    assert (got[-1]["final"], got[-1]["probability"]) == (True, final.probability)


def test_iterating_does_not_wait_for_ever_on_a_silent_run(endpoint):
    with held_run(endpoint), nv.Subscriber(endpoint, timeout=0.3) as subscriber:
        heard = []
        with pytest.raises(nv.SourceLostError, match="silent"):
            heard.extend(subscriber)
    assert [type(message) for message in heard] == [nv.Status, nv.Verdict]
