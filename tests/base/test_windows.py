"""Where Windows differs: file names, keys and the console."""

import ctypes
import json
import subprocess
import sys
from pathlib import PureWindowsPath
from types import SimpleNamespace

import pytest
import pyxdf

from neuroverdict.base import windows
from neuroverdict.inference.keys import create_keys

only_windows = pytest.mark.skipif(sys.platform != "win32", reason="tests a rule of Windows")


@pytest.mark.windows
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


def readers(path):
    """Those who have any access to a file, as Windows's security descriptors name them."""
    security, access_list = ctypes.windll.advapi32, 4
    descriptor, size, text = ctypes.create_string_buffer(4096), ctypes.c_ulong(), ctypes.c_wchar_p()
    assert security.GetFileSecurityW(str(path), access_list, descriptor, 4096, ctypes.byref(size))
    assert security.ConvertSecurityDescriptorToStringSecurityDescriptorW(
        descriptor, 1, access_list, ctypes.byref(text), None
    )
    return {entry.rpartition(";")[2] for entry in text.value.split(")")[:-1]}


@pytest.mark.windows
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


@pytest.mark.windows
@only_windows
def test_closing_the_console_leaves_a_final_verdict_and_the_footers(tmp_path):
    run = ("run", "sim:qsi", "--model", "alpha-t4", "--record", "a.xdf", "--publish", "off")
    command = [sys.executable, "-c", CLOSE_THE_CONSOLE, *run]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=200)
    assert done.returncode == 130, done.stderr
    streams = pyxdf.load_xdf(tmp_path / "a.xdf")[0]
    assert all("footer" in stream for stream in streams)
    assert json.loads(streams[3]["time_series"][-1][0])["final"]
