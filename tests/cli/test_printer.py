"""Output that nobody reads."""

import os
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
import pyxdf

from neuroverdict.acquisition.live.liblsl import load_pylsl
from neuroverdict.cli import printer
from tests.live_support import unique_name
from tests.support import json_lines, posix, started, wait_until

QUIET = ("--publish", "off")


def recorded(path):
    return pyxdf.load_xdf(path, select_streams=[{"type": "EEG"}])[0][0]


def full_pipe():
    """A pipe's two ends, and a thread that has filled it, and ends once it has been read."""
    reading, writing = os.pipe()
    filler = threading.Thread(target=os.write, args=(writing, b"\n" * 2**17))
    filler.start()
    return reading, writing, filler


@pytest.mark.windows
@pytest.mark.slow
def test_a_full_pipe_costs_a_live_recording_no_sample_and_its_reader_no_line(tmp_path):
    pylsl, name, out = load_pylsl(local=True), unique_name(), tmp_path / "a.xdf"
    outlet = pylsl.StreamOutlet(pylsl.StreamInfo(name, "EEG", 4, 250, "float32", name))
    data = np.random.default_rng(0).normal(0, 10, (500, 4)).astype("f4")
    reading, writing, filler = full_pipe()
    arguments = (f"lsl:{name}", "--local", "--duration", 2, "--record", out, "--json", *QUIET)
    with started("run", *arguments, stdout=writing, stderr=writing) as run:
        with os.fdopen(reading, encoding="utf-8") as pipe:
            assert outlet.wait_for_consumers(120)
            wait_until(out.exists)
            for block in np.split(data, 20):
                outlet.push_chunk(block)
                time.sleep(0.1)
            wait_until(lambda: b"<sample_count>500<" in out.read_bytes())
            assert filler.is_alive()
            lines = []
            for line in pipe:
                lines.append(line.strip())
                if line.startswith("The recording is saved"):
                    break
            filler.join()
            os.close(writing)
        assert run.wait(60) == 0
    np.testing.assert_allclose(recorded(out)["time_series"], data * 1e-6, rtol=1e-6)
    statuses = json_lines("\n".join(line for line in lines if line.startswith("{")), "status")
    assert [status["seq"] for status in statuses] == list(range(1, len(statuses) + 1))
    assert statuses[-1]["state"] == "ended"


@posix
def test_sigterm_ends_a_run_whose_output_nobody_reads(tmp_path):
    out, (reading, writing, filler) = tmp_path / "a.xdf", full_pipe()
    script = "from neuroverdict.cli import main, printer; printer._PATIENCE_SECONDS = 0.2; main()"
    command = [sys.executable, "-c", script, "run", "sim:comet", "--record", out, *QUIET]
    with (
        subprocess.Popen(command, stdout=writing, stderr=writing) as run,
        os.fdopen(reading, "rb") as pipe,
    ):
        try:
            wait_until(lambda: out.exists() and out.stat().st_size > 30_000)
            run.send_signal(signal.SIGTERM)
            assert run.wait(60) == 130
        finally:
            run.kill()
            pipe.read(2**17)
            filler.join()
            os.close(writing)
    assert "footer" in recorded(out)


@pytest.mark.parametrize("live", [True, False])
def test_when_too_much_waits_a_live_run_skips_the_oldest_lines_and_a_replay_waits(
    monkeypatch, live
):
    monkeypatch.setattr(printer, "_MOST_BYTES", 10)
    reader, lines, queue = threading.Event(), [], printer.Printer(threading.Event(), live)

    def put_all():
        for number in range(100):
            queue.put(lambda number=number: reader.wait() and lines.append(number), 1)

    run = threading.Thread(target=put_all)
    run.start()
    run.join(60 if live else 0.2)
    assert run.is_alive() != live
    reader.set()
    run.join()
    queue.close()
    assert lines == sorted(lines)
    assert (lines[-1], len(lines) + queue.skipped) == (99, 100)
    assert len(lines) <= 12 if live else queue.skipped == 0


@pytest.mark.windows
@pytest.mark.parametrize("command", ["inspect", "run"])
def test_a_reader_that_leaves_ends_the_command_without_a_traceback(tmp_path, command):
    more = ["--record", tmp_path / "a.xdf", *QUIET] if command == "run" else ["--duration", 2]
    with started(command, "sim:comet", *more) as process:
        process.stdout.readline()
        process.stdout.close()
        assert "Traceback" not in process.stderr.read()
        # All that `inspect` has to say may have fitted into the pipe.
        assert process.wait(60) in ((130,) if command == "run" else (0, 130))
    assert command == "inspect" or "footer" in recorded(tmp_path / "a.xdf")


NOISY_DRIVER = """
import os
from neuroverdict.recording.recorder import Recorder
from neuroverdict.cli import main

def noisy(*arguments, write=Recorder.write):
    print("from Python", flush=True)
    os.write(1, b"native\\n")
    os.write(2, b"native\\n")
    write(*arguments)

Recorder.write = noisy
main()
"""


@pytest.mark.windows
def test_what_a_library_prints_during_a_run_does_not_wait_for_a_paused_console(tmp_path):
    out, (reading, writing, filler) = tmp_path / "a.xdf", full_pipe()
    arguments = ["run", "sim:comet", "--duration", "1", "--record", out, "--json", *QUIET]
    command = [sys.executable, "-c", NOISY_DRIVER, *arguments]
    with (
        subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=writing) as run,
        os.fdopen(reading, "rb") as pipe,
    ):
        try:
            wait_until(lambda: out.exists() and b"<sample_count>200<" in out.read_bytes())
            assert filler.is_alive()
        finally:
            run.kill()
            pipe.read(2**17)
            filler.join()
            os.close(writing)
