"""`run`, `record`, `watch`, `monitor` and `demo`, as processes."""

import contextlib
import json
import os
import re
import signal
import subprocess
import sys

import mne
import numpy as np
import pytest
import pyxdf

from tests.cohorts import model_file
from tests.support import (
    COMMAND,
    cli,
    json_lines,
    posix,
    started,
    wait_until,
)

QUIET = ("--json", "--publish", "off")


@posix
@pytest.mark.parametrize("name", ["SIGINT", "SIGHUP"])
def test_ctrl_c_or_a_closed_terminal_leaves_a_final_verdict_and_a_recording(tmp_path, name):
    options = ["--model", model_file("riemann"), "--record", tmp_path / "r.xdf", "--publish", "off"]
    with started("run", "sim:qsi", *options, "--json") as run:
        while json.loads(run.stdout.readline())["type"] != "verdict":
            pass
        run.send_signal(getattr(signal, name))
        status, final = json_lines(run.stdout.read())[-2:]
        assert run.wait(60) == 130
    assert (status["state"], final["final"]) == ("interrupted", True)
    eeg = pyxdf.load_xdf(tmp_path / "r.xdf")[0][0]
    assert len(eeg["time_stamps"]) == status["samples"]["received"]
    assert "footer" in eeg


@posix
@pytest.mark.slow
def test_the_demo_draws_its_verdict_in_a_terminal_and_says_that_it_is_simulated():
    ours, theirs = os.openpty()
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "120"}
    with subprocess.Popen(
        [*COMMAND, "demo", "--speed", "20"], stdout=theirs, env=environment
    ) as demo:
        os.close(theirs)
        screen = b""
        with os.fdopen(ours, "rb", buffering=0) as terminal, contextlib.suppress(OSError):
            while part := terminal.read(4096):
                screen += part
    assert demo.returncode == 0
    assert "╭" in screen.decode()
    assert re.search(r"Final verdict  riemann: patient, decided.*\(simulated\)", screen.decode())


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1, 2])
@pytest.mark.parametrize(
    ("flags", "label"), [((), "patient"), (("--monitor",), "patient"), (("--digits",), "7")]
)
def test_the_demo_ends_decided(flags, label, seed):
    done = cli("demo", *flags, "--seed", seed, "--speed", "max", "--json")
    final = json_lines(done.stdout, "verdict")[-1]
    assert (final["final"], final["label"], final["decided"]) == (True, label, True)
    assert final["warnings"] == []
    assert "power common to all channels differs" not in done.stdout


@pytest.mark.windows
def test_a_run_that_is_killed_leaves_all_that_it_had_reported(tmp_path):
    out = tmp_path / "a.xdf"
    with started("run", "sim:comet", "--speed", 4, "--record", out, *QUIET) as process:
        while json.loads(line := process.stdout.readline())["stream_time"] < 5:
            pass
        process.kill()
        reported = json_lines(line + process.stdout.read())[-1]["stream_time"]
    recorded = pyxdf.load_xdf(out)[0][0]["time_series"]
    assert len(recorded) >= reported * 200
    described = json.loads(cli("inspect", out, "--json").stdout)
    assert described["n_samples"] == len(recorded)
    assert any("unfinished" in text for text in described["warnings"])


@pytest.mark.skipif(sys.platform == "win32", reason="a child cannot be sent Ctrl-C alone")
def test_ctrl_c_closes_a_recording_that_exports_to_fif(tmp_path):
    out = tmp_path / "a.xdf"
    with started("record", "sim:comet", "--out", out) as process:
        wait_until(lambda: out.exists() and out.stat().st_size > 30_000)
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 130
    recorded = pyxdf.load_xdf(out)[0][0]
    assert recorded["footer"]["info"]["sample_count"] == [str(len(recorded["time_stamps"]))]
    cli("export", out, "--out", tmp_path / "a.fif")
    raw = mne.io.read_raw_fif(tmp_path / "a.fif", verbose="error")
    np.testing.assert_array_equal(raw.get_data(), recorded["time_series"].T)
    assert raw.info["description"] == "simulated"


@pytest.mark.slow
def test_the_demo_with_its_monitor_ends_by_itself_with_a_verdict_on_an_oddball_task():
    done = cli("demo", "--monitor", "--speed", "max", "--json")
    assert re.search(r"The monitor is at http://127\.0\.0\.1:\d+/", done.stderr)
    last = json_lines(done.stdout, "verdict")[-1]
    assert (last["final"], last["simulated"], last["label"]) == (True, True, "patient")
    assert set(last["evidence"]["conditions"]) == {"auditory/target", "auditory/standard"}
