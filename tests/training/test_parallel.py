"""Ctrl-C among the workers."""

import subprocess
import sys

import pytest

from tests.cohorts import cohort

INTERRUPT_THE_WORKERS = """
import ctypes, os, signal, sys, threading, time
from multiprocessing import active_children
from neuroverdict.cli import main

def interrupt():
    while not active_children() or signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
        time.sleep(0.01)
    time.sleep(0.2)  # The workers take seconds to import what they need.
    if sys.platform == "win32":
        ctypes.windll.kernel32.GenerateConsoleCtrlEvent(signal.CTRL_C_EVENT, 0)
    else:
        os.killpg(0, signal.SIGINT)

signal.signal(signal.SIGINT, signal.default_int_handler)
threading.Thread(target=interrupt, daemon=True).start()
main()
"""


@pytest.mark.windows
def test_ctrl_c_while_workers_start_prints_no_traceback(tmp_path):
    train = ("train", cohort("riemann"), "--method", "riemann", "--jobs", "2", "--out", "m.nvm")
    own_console = getattr(subprocess, "CREATE_NO_WINDOW", 0)
    with (log := tmp_path / "log").open("w") as file:
        done = subprocess.run(
            [sys.executable, "-c", INTERRUPT_THE_WORKERS, *train],
            cwd=tmp_path,
            stdin=subprocess.DEVNULL,
            stdout=file,
            stderr=file,
            start_new_session=True,
            creationflags=own_console,
            timeout=200,
        )
    assert "Traceback" not in log.read_text("utf-8")
    assert done.returncode == 130
