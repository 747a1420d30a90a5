"""What tests in several folders need."""

import ctypes
import json
import os
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
DATA = ROOT.parent / "shared" / "data"
UNDER_WINE = sys.platform == "win32" and hasattr(ctypes.windll.ntdll, "wine_get_version")
COMMAND = [sys.executable, "-m", "neuroverdict"]

# In CI a missing folder fails these tests, so that they cannot go unnoticed.
needs_data = pytest.mark.skipif(
    not DATA.is_dir() and not os.environ.get("CI"), reason="../shared/data is absent"
)
posix = pytest.mark.skipif(os.name != "posix", reason="the test itself needs signals or a pty")


def cli(*args, status=0, **kwargs):
    """Run a command to its end and check its exit status."""
    done = subprocess.run(
        [*COMMAND, *map(str, args)], capture_output=True, encoding="utf-8", timeout=400, **kwargs
    )
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done


@contextmanager
def started(*args, **kwargs):
    """Run a command in the background, and kill it if it outlives the block."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "encoding": "utf-8"}
    with subprocess.Popen([*COMMAND, *map(str, args)], **pipes | kwargs) as process:
        try:
            yield process
        finally:
            process.kill()


def json_lines(text, kind=None):
    messages = [json.loads(line) for line in text.splitlines()]
    return [message for message in messages if kind in (None, message["type"])]


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_until(condition, timeout=60):
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.01)
    return result
