"""Where Windows differs: wildcards, file names, held files, keys and the console."""

import ctypes
import json
import subprocess
import sys
from pathlib import PureWindowsPath
from types import SimpleNamespace

import pytest
import pyxdf

import neuroverdict as nv
from neuroverdict.base import windows
from neuroverdict.base.output import atomic_path
from neuroverdict.inference.keys import create_keys
from tests.cohorts import cohort
from tests.support import cli, json_lines

pytestmark = pytest.mark.windows
only_windows = pytest.mark.skipif(sys.platform != "win32", reason="tests a rule of Windows")


def test_a_wildcard_is_expanded_in_natural_order(tmp_path):
    for number, seconds in ((1, 1), (2, 2), (10, 4)):
        nv.run("sim:comet", options={"duration": seconds}, record=tmp_path / f"run{number}.xdf")
    quiet = ("--speed", "max", "--publish", "off", "--json")
    statuses = json_lines(cli("run", "run*.xdf", *quiet, cwd=tmp_path).stdout, "status")
    assert max(s["stream_time"] for s in statuses if sum(s["gaps"].values()) < 2) == 3
    found = json.loads(cli("inspect", "run*.xdf", "--json", cwd=tmp_path).stdout)
    assert found["n_samples"] == 7 * found["sfreq"]


@pytest.mark.parametrize(
    ("path", "reserved"),
    [
        ("s 10:30.xdf", True),
        (r"C:\data\nul.xdf", True),
        (r"data\Com3.csv", True),
        (r"data\aux", True),
        (r"data\day 1.", True),
        ("why?.xdf", True),
        (".", False),
        ("..", False),
        (r"C:\data\..\control.xdf", False),
        (r"\\server\share\com10.xdf", False),
        (r"\\?\C:\data\pü 1.xdf", False),
    ],
)
def test_the_names_that_windows_reserves_are_refused_only_there(monkeypatch, path, reserved):
    for platform, expected in (("win32", reserved), ("linux", False)):
        monkeypatch.setattr(windows, "sys", SimpleNamespace(platform=platform))
        assert windows.has_reserved_name(PureWindowsPath(path)) == expected


@only_windows
def test_a_recording_is_not_hidden_in_an_alternate_stream(tmp_path):
    with pytest.raises(nv.InputError, match=r"s 10:30\.xdf: Windows does not allow"):
        nv.run("sim:comet", options={"duration": 1}, record=tmp_path / "s 10:30.xdf")
    assert not list(tmp_path.iterdir())


@only_windows
def test_a_file_that_another_program_holds_is_refused_before_the_work(tmp_path):
    (path := tmp_path / "a.csv").write_text("kept")
    with path.open(), pytest.raises(nv.InputError, match="no other program has the file open"):
        nv.run("absent.edf", table=path, overwrite=True)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["kept"]


@only_windows
@pytest.mark.parametrize("rescue", [True, False])
def test_finished_work_is_saved_beside_a_file_that_is_held_by_then(tmp_path, rescue):
    (path := tmp_path / "a.csv").write_text("kept")
    with (
        path.open(),
        pytest.raises(nv.InputError, match="other program") as refusal,
        atomic_path(path, overwrite=True, rescue=rescue) as partial,
    ):
        partial.write_text("new")
    assert path.read_text() == "kept"
    others = [each for each in tmp_path.iterdir() if each != path]
    assert [(each.suffix, each.read_text()) for each in others] == (
        [(".csv", "new")] if rescue else []
    )
    assert all(str(each) in str(refusal.value) for each in others)


def readers(path):
    """Those who have any access to a file, as Windows's security descriptors name them."""
    security, access_list = ctypes.windll.advapi32, 4
    descriptor, size, text = ctypes.create_string_buffer(4096), ctypes.c_ulong(), ctypes.c_wchar_p()
    assert security.GetFileSecurityW(str(path), access_list, descriptor, 4096, ctypes.byref(size))
    assert security.ConvertSecurityDescriptorToStringSecurityDescriptorW(
        descriptor, 1, access_list, ctypes.byref(text), None
    )
    return {entry.rpartition(";")[2] for entry in text.value.split(")")[:-1]}


def test_secret_keys_are_private_in_a_folder_that_exists(tmp_path):
    assert create_keys(tmp_path, overwrite=False)
    secret = tmp_path / "publisher.key_secret"
    assert "secret-key" in secret.read_text()
    if sys.platform == "win32":
        assert not readers(secret) & {"WD", "BU", "AU"}  # Everyone, users, authenticated users
    else:
        assert secret.stat().st_mode & 0o077 == 0


CLOSE_THE_CONSOLE = """
import ctypes, os, pathlib, threading, time
from neuroverdict.cli import main

def close():
    out = pathlib.Path("a.xdf")
    while not out.exists() or out.stat().st_size < 30_000:
        time.sleep(0.05)
    # Windows calls this on a new thread with CTRL_CLOSE_EVENT, and then ends the process.
    ctypes.windll.kernelbase.CtrlRoutine(2)
    os._exit(99)

threading.Thread(target=close, daemon=True).start()
main()
"""


@only_windows
def test_closing_the_console_leaves_a_final_verdict_and_the_footers(tmp_path):
    run = ("run", "sim:qsi", "--model", "alpha-t4", "--record", "a.xdf", "--publish", "off")
    command = [sys.executable, "-c", CLOSE_THE_CONSOLE, *run]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=200)
    assert done.returncode == 130, done.stderr
    streams = pyxdf.load_xdf(tmp_path / "a.xdf")[0]
    assert all("footer" in stream for stream in streams)
    assert json.loads(streams[3]["time_series"][-1][0])["final"]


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
