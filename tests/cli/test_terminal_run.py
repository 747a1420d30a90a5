"""What a run in the terminal adds: band powers, the monitor, and a quiet screen."""

import contextlib
import os
import re
import signal
import subprocess
import sys
import threading
from contextlib import suppress

import numpy as np
import pytest
from scipy.signal import welch

from neuroverdict.base.loopback import LOOPBACK
from neuroverdict.cli.terminal_run import run_in_terminal
from neuroverdict.monitor.server import serving
from tests.monitor.made import fed, first_event, pink, raw_of, verdict
from tests.support import (
    cli,
    started,
    wait_until,
)


@pytest.mark.windows
@pytest.mark.slow
def test_run_and_record_name_their_file_and_a_monitor_ends_with_nobody_there(tmp_path):
    quick = ("sim:comet", "--duration", 2, "--speed", "max")
    summary = "2.0 s, 0 markers (0 lost), 0 gaps (0 samples lost)."
    done = cli("record", *quick, "--out", "ü.xdf", "--monitor", cwd=tmp_path)
    assert done.stdout == f"ü.xdf: {summary}\n"
    assert "The monitor is at http://127.0.0.1:" in done.stderr
    assert "simulated channels at 200 Hz to ü.xdf." in done.stderr
    # Windows calls its null device a terminal.
    nobody = {"stdin": subprocess.DEVNULL, "stdout": subprocess.DEVNULL, "cwd": tmp_path}
    watched = ("--monitor", "--publish", "tcp://127.0.0.1:*")
    with started("run", *quick, "--record", "b.xdf", *watched, **nobody) as run:
        notes = run.communicate(timeout=120)[1]
    assert notes.splitlines()[-1] == f"The recording is saved in b.xdf: {summary}"


def test_a_run_without_a_model_shows_band_powers_the_alpha_peak_and_poor_electrodes(capsys):
    names = ["Fz", "Cz", "O1", "O2"]
    data = pink(names, 12)
    data[2:] += 8e-6 * np.sin(2 * np.pi * 9.6 * np.arange(data.shape[1]) / 128)
    data[0] = 0
    run_in_terminal(raw_of(data, names, 128), as_json=False, monitor=False)
    out = capsys.readouterr().out
    alpha, peak = re.findall(r"delta .* alpha (\d+)%.*; alpha peak at ([\d.]+) Hz", out)[-1]
    assert float(peak) == pytest.approx(9.6, abs=0.15)
    power = welch(data[1:, -10 * 128 :], 128, "hamming", 128)[1]
    shares = np.trapezoid(power[:, 8:14]) / np.trapezoid(power[:, 1:41])
    assert int(alpha) == pytest.approx(100 * shares.mean(), abs=2)
    assert "Check the electrodes: Fz (flat)" in out


def test_a_stream_without_electrodes_still_runs(capsys):
    run_in_terminal(raw_of(pink("x", 2), "x", 128, "misc"), as_json=False, monitor=False)
    assert "ENDED" in capsys.readouterr().out


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
@pytest.mark.slow
def test_the_log_of_liblsl_stays_out_of_the_panel(tmp_path):
    config = tmp_path / "lsl.cfg"
    config.write_text(LOOPBACK + "[log]\nlevel = 0\n")
    script = (
        "import os, pylsl\n"
        "from neuroverdict.cli.terminal_run import native_log_set_aside\n"
        "from neuroverdict.cli.view import viewer\n"
        "def log(): pylsl.StreamOutlet(pylsl.StreamInfo(str(os.getpid()), source_id='x'))\n"
        "with native_log_set_aside(), viewer(False, 'a run'):\n"
        "    log()\n"
        "    os.write(2, b'(1.0s) data_receiver.cpp:344 ERR| Stream transmission broke off\\n')\n"
        "    os.write(2, b'[board_logger] [error] it broke\\n')\n"
    )

    def screen_of(text):
        ours, theirs = os.openpty()
        environment = os.environ | {"TERM": "xterm", "LSLAPICFG": str(config)}
        command = [sys.executable, "-c", text]
        with subprocess.Popen(command, stdout=theirs, stderr=theirs, env=environment):
            os.close(theirs)
            screen = b""
            with os.fdopen(ours, "rb", buffering=0) as terminal, contextlib.suppress(OSError):
                while part := terminal.read(4096):
                    screen += part
        return screen.decode()

    assert "INFO|" in screen_of(script.replace("native_log_set_aside(), ", ""))
    screen = screen_of(script)
    assert "INFO|" not in screen
    assert "ERR|" not in screen
    assert screen.rindex("╯") < screen.index(
        "Logged during the run: [board_logger] [error] it broke"
    )


def test_a_live_run_leaves_the_signal_handlers_as_it_found_them():
    before = signal.getsignal(signal.SIGINT), signal.getsignal(signal.SIGTERM)
    run_in_terminal("brainflow:synthetic", as_json=True, monitor=False, options={"duration": 0.2})
    assert (signal.getsignal(signal.SIGINT), signal.getsignal(signal.SIGTERM)) == before


@pytest.fixture(scope="module")
def url():
    with serving(fed([verdict()]), 0) as url:
        yield url


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
@pytest.mark.slow
def test_in_a_terminal_the_page_stays_after_the_run_until_ctrl_c():
    ours, theirs = os.openpty()
    terminal = {"stdin": theirs, "stdout": theirs, "env": os.environ | {"SSH_CONNECTION": "x"}}
    arguments = ("--duration", 1, "--speed", "max", "--publish", "tcp://127.0.0.1:*", "--json")
    with started("run", "sim:qsi", "--monitor", *arguments, **terminal) as run:
        os.close(theirs)
        screen = threading.Thread(target=drain, args=(ours,))
        screen.start()
        url = re.search(r"http://\S+", run.stderr.readline())[0]
        assert "until you press Ctrl-C" in run.stderr.readline()
        wait_until(lambda: first_event(url)["status"]["state"] == "ended")
        run.send_signal(signal.SIGINT)
        assert run.wait(60) == 0
    screen.join()


def drain(terminal):
    with suppress(OSError):
        while os.read(terminal, 4096):
            pass
    os.close(terminal)
