"""The one rule for Ctrl-C."""

import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from neuroverdict.base.interrupts import ENDINGS, interruptible

pytestmark = pytest.mark.windows


def press():
    signal.raise_signal(signal.SIGINT)


def handlers():
    return [signal.getsignal(number) for number in ENDINGS]


@pytest.fixture(autouse=True)
def _handlers_are_restored():
    before = handlers()
    yield
    assert handlers() == before


@pytest.mark.parametrize(("seconds", "finishes"), [(0.1, True), (2, False)])
def test_the_first_ctrl_c_and_its_echo_wait_for_the_work_and_a_later_one_does_not(
    monkeypatch, seconds, finishes
):
    steps = []

    def work():
        with monkeypatch.context() as clock, interruptible() as stop:
            clock.setattr("time.monotonic", lambda: 100)
            press()
            steps.append(stop.is_set())
            clock.setattr("time.monotonic", lambda: 100 + seconds)
            press()
            steps.append("finished")

    with pytest.raises(KeyboardInterrupt):
        work()
    assert steps == ([True, "finished"] if finishes else [True])


def test_until_the_work_has_begun_ctrl_c_acts_at_once():
    with interruptible(deferring=False) as stop, pytest.raises(KeyboardInterrupt):
        press()
    assert not stop.is_set()


def test_an_error_after_ctrl_c_is_not_hidden():
    def work():
        with interruptible():
            press()
            raise OSError("The disk is full.")

    with pytest.raises(OSError, match="full"):
        work()


def test_the_programs_own_handler_is_left_alone():
    calls = []
    before = signal.signal(signal.SIGINT, lambda *_: calls.append("own"))
    try:
        with interruptible() as stop:
            press()
    finally:
        signal.signal(signal.SIGINT, before)
    assert (calls, stop.is_set()) == (["own"], False)


def test_off_the_main_thread_only_the_callers_event_counts():
    def work():
        event = threading.Event()
        with interruptible(event) as stop:
            event.set()
            return stop.is_set(), handlers()

    with ThreadPoolExecutor() as pool:
        assert pool.submit(work).result() == (True, handlers())
