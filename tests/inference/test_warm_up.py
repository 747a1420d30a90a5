"""The work that a live run does just before its samples arrive. All data here is simulated."""

import math
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import msgspec
import numpy as np
import pytest

import neuroverdict as nv
from neuroverdict.acquisition.live.liblsl import load_pylsl
from neuroverdict.acquisition.live.warm_up import WarmUp
from neuroverdict.acquisition.open import open_source
from neuroverdict.base.stream import Chunk, Gap
from neuroverdict.inference.messages import Trial
from neuroverdict.inference.stages.stage import Stage
from neuroverdict.models.evidence import Evidence
from neuroverdict.models.methods import ENSEMBLE, METHODS
from tests.cohorts import cohort, messages, model, rows
from tests.live_support import Sender
from tests.signals import Scripted
from tests.support import wait_until


class Paced:
    """A sender of 10 samples every 0.1 s, on a clock that the test sets."""

    def __init__(self, job_seconds):
        self.now, self._job_seconds, self._pushes = 0.0, job_seconds, 0
        self.warm_up, self.ends = WarmUp(100, lambda: self.now), []

    def _job(self):
        self.now += self._job_seconds
        self.ends.append(self.now)

    def push(self, late=0.0, needed=10):
        self._pushes += 1
        arrival = self._pushes / 10 + late
        if self.warm_up.at < arrival:
            assert not self.warm_up.run()
            self.now = self.warm_up.at
            assert self.warm_up.run()
        self.now = max(self.now, arrival)
        self.warm_up.observe(10, arrival)
        self.warm_up.plan(self._job, needed)


def test_the_job_ends_just_before_the_earliest_time_at_which_samples_come():
    sender = Paced(0.003)
    for late in [0, 0.02, 0.01] * 7:
        sender.push(late)
    # The first job's duration is not known in advance.
    early = np.arange(3, 22) / 10 - sender.ends[1:]
    assert ((early > 0) & (early < 0.002)).all()


def test_the_pace_is_found_again_soon_after_a_pause():
    sender = Paced(0.001)
    for late in (0, 0, 0, 5, 5, 5, 5):
        sender.push(late)
    assert sender.ends[-1] == pytest.approx(5.7, abs=0.002)


@pytest.mark.parametrize(("seconds", "passes"), [(0.001, 2), (0.002, 1)])
def test_only_a_quick_job_runs_twice(seconds, passes):
    sender = Paced(seconds)
    sender.push()
    sender.push()
    assert len(sender.ends) == passes


@pytest.mark.parametrize("needed", [0, 11])
def test_nothing_is_planned_unless_the_next_block_completes_an_update(needed):
    sender = Paced(0.001)
    sender.push(needed=needed)
    assert sender.warm_up.at == math.inf


def test_the_job_gets_a_twentieth_of_the_time_at_most():
    sender = Paced(0.008)
    for _ in range(200):
        sender.push()
    assert 0.02 < 0.008 * len(sender.ends) / sender.now <= 0.051


def test_a_slow_job_is_given_up():
    sender = Paced(0.02)
    for _ in range(200):
        sender.push()
    assert len(sender.ends) == 5


class Hurried(Scripted):
    """A source that never has time for the warm-up.

    Its samples are filtered in the same pieces as `Eager`'s, so even the rounding must agree.
    """

    def wake_after(self, samples, warm_up):
        pass


class Eager(Scripted):
    """A source that always has time for the warm-up."""

    def wake_after(self, samples, warm_up):
        warm_up()


def troubled(path):
    """A recording's events, with a channel that fails for a while, a lost value and a gap."""
    with closing(open_source(path, nv.SourceOptions(chunk=16))) as source:
        info, events = source.info, list(source.events())
    places = [i for i, event in enumerate(events) if isinstance(event, Chunk)]
    for number, i in enumerate(places):
        events[i] = Chunk(data := events[i].data.copy())
        if 0.5 < number / len(places) < 0.6:
            data[info.names.index("Cz") if "Cz" in info.names else 0] = 0
        if number % 97 == 96:
            data[:, -1] = np.nan
    events.insert(places[len(places) // 3], Gap("samples missing", 5))
    return info, events


def assert_same_results(path, trained, monkeypatch, **arguments):
    rehearsed, rehearse = [], Evidence.rehearse
    monkeypatch.setattr(
        Evidence, "rehearse", lambda e: rehearsed.append(rehearse(e)) or rehearsed[-1]
    )
    script = troubled(path)
    plain, warmed = (
        [
            msgspec.to_builtins(message) | {"run": "", "latency_ms": 0}
            for message in messages(kind(*script), trained, nv.Verdict | Trial, **arguments)
        ]
        for kind in (Hurried, Eager)
    )
    assert warmed == plain
    assert any(rehearsed)


@pytest.mark.parametrize("method", [*METHODS, ENSEMBLE])
def test_warming_up_changes_no_verdict(method, monkeypatch):
    row, trained = rows(cohort(method))[0], model(method)
    covariates = {name: row[name] for name in ("age", "sex") if name in trained.selected}
    assert_same_results(row["path"], trained, monkeypatch, covariates=covariates)


def test_warming_up_changes_no_trial(monkeypatch):
    tested, *others = (row["path"] for row in rows(cohort("erp-mkl"))[:4])
    decoder = nv.train_decoder(others, {"rare": "auditory/target", "usual": "auditory/standard"})
    assert_same_results(tested, decoder, monkeypatch)


@pytest.mark.parametrize("with_markers", [False, True])
def test_a_steady_lsl_stream_is_warmed_up_for_and_loses_nothing(with_markers, monkeypatch):
    warmed, seen, stop, sender = [], [], threading.Event(), Sender(200.0)
    monkeypatch.setattr(Stage, "warm_up", lambda *_: warmed.append(sender.sent))
    arguments = {"features": ["welch"], "on_message": seen.append, "stop": stop}
    if with_markers:
        name, pylsl = f"{sender.name}-cues", load_pylsl(local=True)
        cues = pylsl.StreamOutlet(pylsl.StreamInfo(name, "Markers", 1, 0, "string", name))
        arguments["options"] = {"markers": f"lsl:{cues.get_info().name()}"}

    def windows():
        return sum(isinstance(message, nv.Features) for message in seen)

    with ThreadPoolExecutor() as pool:
        run = pool.submit(nv.run, f"lsl:{sender.name}", **arguments)
        try:
            wait_until(lambda: seen)
            start = time.perf_counter()
            # The sleep is the sender's pace. It goes on until the condition holds.
            while len(warmed) < 2 or sender.sent % 100:
                assert sender.sent < 60 * 200
                time.sleep(max(0, start + sender.sent / 200 - time.perf_counter()))
                sender.push(20)
            wait_until(lambda: windows() == sender.sent // 100 - 1)
        finally:
            stop.set()
        run.result()
    assert (seen[-1].samples.received, seen[-1].gaps) == (sender.sent, {})
