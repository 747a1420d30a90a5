"""A child process, as the monitor and the study's presenter use it."""

import os
import signal
import subprocess
import sys

import pytest

from tests.support import ROOT, posix, wait_until

PROGRAM = """
import pathlib, sys
from neuroverdict.base.processes import child_process, received, send

def echo(parent, farewell):
    for message in received(parent):
        send(parent, message)
    farewell.touch()

if __name__ == "__main__":
    with child_process(echo, pathlib.Path("ended")) as child:
        for _ in range(2):
            try:
                send(child, "there")
                print(child.recv(), flush=True)
                sys.stdin.readline()
            except KeyboardInterrupt:
                pass
"""


@pytest.fixture
def parent(tmp_path):
    """A program whose child has answered, in a folder with a file that is named like a module."""
    (script := tmp_path / "program" / "parent.py").parent.mkdir()
    script.write_text(PROGRAM)
    (tmp_path / "pickle.py").write_text("raise SystemExit")
    with subprocess.Popen(
        [sys.executable, script],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as process:
        try:
            assert process.stdout.readline() == "there\n"
            yield process
        finally:
            process.kill()


@pytest.mark.windows
@pytest.mark.parametrize("killed", [False, True])
def test_the_child_ends_in_good_order_with_its_parent(parent, tmp_path, killed):
    if killed:
        parent.kill()
    else:
        parent.stdin.close()
        assert parent.wait(60) == 0
    wait_until((tmp_path / "ended").exists)


@posix
def test_the_child_outlasts_a_ctrl_c_in_the_terminal(parent):
    os.killpg(parent.pid, signal.SIGINT)
    assert parent.stdout.readline() == "there\n"
