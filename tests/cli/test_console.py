"""Which stream gets what, text that is too wide, and the browser."""

import contextlib
import json
import os
import subprocess
import sys

import pytest

from neuroverdict.cli import console
from neuroverdict.cli.console import wrap
from tests.support import (
    COMMAND,
    cli,
    posix,
)


@pytest.mark.parametrize(
    "whole",
    [
        "`neuroverdict keys DIR`",
        "--set error_target=0.2",
        'pip install ".[monitor]"',
        "neuroverdict run a/long/path/to/a/recording.edf --model MODEL --speed max",
    ],
)
def test_wrapping_keeps_words_and_commands_whole(whole):
    text = f"Final verdict  undecided. Use {whole}, or record for somewhat longer."
    for width in range(12, 130):
        lines = wrap(text, width).split("\n")
        assert " ".join(lines).split() == text.split()
        assert any(whole in line for line in lines)
        assert all(len(line) <= width or line == f"{whole}," for line in lines)
    assert wrap(text, len(text)) == text


@pytest.mark.windows
def test_a_name_that_the_code_page_of_a_pipe_lacks_is_spelled_out():
    legacy = os.environ | {"PYTHONIOENCODING": "cp1252"}
    assert "\\u8111.edf" in cli("inspect", "脑.edf", status=2, env=legacy).stderr


@posix
def test_an_error_fits_its_terminal():
    import termios

    ours, theirs = os.openpty()
    termios.tcsetwinsize(theirs, (24, 30))
    with subprocess.Popen([*COMMAND, "run", "sim:qsi", "--speed", "quick"], stderr=theirs):
        os.close(theirs)
        screen = b""
        with os.fdopen(ours, "rb", buffering=0) as terminal, contextlib.suppress(OSError):
            while part := terminal.read(4096):
                screen += part
    assert screen.decode().splitlines() == [
        "Error: --speed takes a number",
        "above 0, or max, not 'quick'.",
    ]


@pytest.mark.parametrize(
    ("terminal", "remote", "opens"), [(True, False, 1), (False, False, 0), (True, True, 0)]
)
def test_a_browser_opens_only_for_someone_at_this_screen(monkeypatch, terminal, remote, opens):
    class Now:
        def __init__(self, target, args, daemon):
            self.start = lambda: target(*args)

    opened = []
    monkeypatch.setattr(console.threading, "Thread", Now)
    monkeypatch.setattr(console.webbrowser, "open", opened.append)
    monkeypatch.setattr(console, "interactive", lambda: terminal)
    monkeypatch.setenv("DISPLAY", ":0")
    monkeypatch.delenv("SSH_CONNECTION", raising=False)
    if remote:
        monkeypatch.setenv("SSH_CONNECTION", "a b c d")
    console.open_page("http://127.0.0.1:1/")
    assert len(opened) == opens


NOISY_READER = """
import ctypes, sys
from neuroverdict.api import inspection
from neuroverdict.cli import main

def noisy(source, inspect=inspection.inspect, **keywords):
    print("from Python")
    ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None).puts(b"from C")
    return inspect(source, **keywords)

inspection.inspect = noisy
main()
"""


@pytest.mark.windows
def test_what_a_library_prints_stays_out_of_the_json():
    command = [
        sys.executable,
        "-c",
        NOISY_READER,
        "inspect",
        "sim:qsi",
        "--duration",
        "2",
        "--json",
    ]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert json.loads(done.stdout)["simulated"]
    assert {"from Python", "from C"} <= set(done.stderr.splitlines())
