"""However a run on real LSL ends, all that has arrived is counted and recorded."""

import signal
import subprocess
import sys
import threading
from contextlib import suppress

import mne
import numpy as np
import pylsl
import pytest
import pyxdf

import neuroverdict as nv
from neuroverdict.inference import loop
from tests.cohorts import cohort, model, rows
from tests.live_support import Sender, unique_name
from tests.support import posix, wait_until


def recorded(path):
    (stream,), _ = pyxdf.load_xdf(path, select_streams=[{"type": "EEG"}])
    return np.round(stream["time_series"][:, 0] * 1e6).tolist(), stream["footer"]["info"]


@pytest.fixture
def acquired(monkeypatch):
    """Counts the samples that the run has taken from LSL."""
    counts, pull = [], pylsl.StreamInlet.pull_chunk

    def counting(*arguments):
        rows, stamps = pull(*arguments)
        counts.append(len(stamps))
        return rows, stamps

    monkeypatch.setattr(pylsl.StreamInlet, "pull_chunk", counting)
    return counts


@pytest.mark.parametrize(
    ("ending", "state"),
    [
        ("stop", "interrupted"),
        ("stop, far behind", "interrupted"),
        ("Ctrl-C", "interrupted"),
        ("error", "failed"),
    ],
)
def test_the_backlog_of_a_run_that_is_behind_is_recorded(
    ending, state, tmp_path, acquired, monkeypatch
):
    monkeypatch.setattr(loop, "_GRACE_SECONDS", 0 if "far" in ending else 60)
    sender, stop, seen = Sender(100.0), threading.Event(), []

    def listen(message):
        seen.append(message)
        if len(seen) == 1:
            sender.push(2000)
            wait_until(lambda: sum(acquired) == 2000)
        elif isinstance(message, nv.Features) and message.seq == 1:
            if ending == "error":
                raise ZeroDivisionError
            if ending == "Ctrl-C":
                signal.raise_signal(signal.SIGINT)
            else:
                stop.set()

    path = tmp_path / "run.xdf"
    with suppress(ZeroDivisionError, KeyboardInterrupt):
        nv.run(
            f"lsl:{sender.name}", record=path, stop=stop, on_message=listen, features=["bandpower"]
        )
        assert ending not in ("error", "Ctrl-C")
    numbers, footer = recorded(path)
    assert numbers == list(range(2000))
    assert (seen[-1].samples.received, seen[-1].samples.lost) == (2000, 0)
    assert (seen[-1].state, footer["run_state"], seen[-1].recording) == (state, [state], "run.xdf")
    analysed = max(m.stream_time for m in seen if isinstance(m, nv.Features)) == 20
    assert analysed == (ending in ("stop", "Ctrl-C")) != ("not_analysed" in seen[-1].warning_kinds)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_the_backlog_is_recorded_after_a_decision(tmp_path, acquired):
    trained, path = model("riemann", 60), tmp_path / "run.xdf"
    patient = next(row for row in rows(cohort("riemann", 60)) if row["label"] == "patient")
    raw, name = mne.io.read_raw(patient["path"], verbose="error"), unique_name()
    description = pylsl.StreamInfo(
        name, "EEG", len(raw.ch_names), raw.info["sfreq"], "double64", name
    )
    description.set_channel_labels(raw.ch_names)
    outlet, seen = pylsl.StreamOutlet(description), []

    def listen(message):
        seen.append(message)
        if len(seen) == 1:
            outlet.push_chunk(np.ascontiguousarray(raw.get_data().T * 1e6))
            wait_until(lambda: sum(acquired) == raw.n_times)

    final = nv.run(f"lsl:{name}", trained, record=path, stop_when_decided=True, on_message=listen)
    assert final.decided
    assert final.stream_time < raw.times[-1] - 2
    assert len(recorded(path)[0]) == seen[-2].samples.received == raw.n_times


SCRIPT = """
import sys, time
import neuroverdict as nv

def listen(message):
    print(message.stream_time, flush=True)
    time.sleep(0.3)

nv.run(sys.argv[1], features=["bandpower"], record=sys.argv[2], on_message=listen)
"""


@posix
@pytest.mark.slow
def test_sigterm_ends_a_program_only_once_its_backlog_is_recorded(tmp_path):
    sender, path = Sender(100.0), tmp_path / "run.xdf"
    command = [sys.executable, "-c", SCRIPT, f"lsl:{sender.name}", path]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        sender.push(2000)
        while float(process.stdout.readline()) < 1:
            pass
        process.terminate()
        process.communicate()
    assert (process.returncode, recorded(path)[0]) == (-signal.SIGTERM, list(range(2000)))
