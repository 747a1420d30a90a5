"""The commands on an archive whose files crash and hang their reader, and on a bad day."""

import json
import os
import signal

import pytest

from tests.archives import table_rows, tidy, untidy, write_edf
from tests.support import cli, posix, started, wait_until

COMMANDS = {
    "inspect": ["--table"],
    "predict": ["--model", "alpha-t4", "--table"],
    "features": ["--method", "riemann", "--out"],
}
# As native code would: the first ends the process, and the second never lets another thread run.
# The third holds a batch at one recording, once its table has begun.
FAULTY_READER = """
import itertools, os, pathlib, sys, time

HERE = pathlib.Path(__file__).parents[1]

def on_open(event, arguments):
    name = os.path.basename(str(arguments[0])) if event == "open" else ""
    if name == "crash.edf":
        os.abort()
    if name == "hang.edf":
        sum(itertools.repeat(0))
    while name == "m.edf" and (HERE / "wait").exists() and (HERE / "out.csv").exists():
        time.sleep(0.01)

sys.addaudithook(on_open)
"""


@pytest.fixture
def faulty(tmp_path):
    (hooks := tmp_path / "hooks").mkdir()
    (hooks / "sitecustomize.py").write_text(FAULTY_READER)
    path = os.pathsep.join(filter(None, [str(hooks), os.environ.get("PYTHONPATH")]))
    return {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": path}}


def has_rows(table, count):
    return table.exists() and len(table_rows(table)) >= count


@pytest.mark.slow
@pytest.mark.windows
def test_a_reader_that_crashes_or_hangs_costs_only_its_own_row(tmp_path, faulty):
    for name in ("crash", "hang", "z"):
        write_edf(tmp_path / "in" / f"{name}.edf")
    done = cli("inspect", "in", "--json", "--timeout", 4, "--jobs", 2, status=4, **faulty)
    crash, hang, good = json.loads(done.stdout)["recordings"]
    assert ("crashed" in crash["error"], "hung" in hang["error"]) == (True, True)
    assert (good["error"], good["seconds"]) == (None, 6)


@pytest.mark.slow
@pytest.mark.parametrize("command", COMMANDS)
def test_a_kill_in_the_middle_ends_with_the_table_of_an_undisturbed_run(tmp_path, faulty, command):
    untidy(tmp_path / "in")
    words = command, "in", "--jobs", 1, *COMMANDS[command]
    shown = cli(*words, "whole.csv", status=4, **faulty).stderr
    assert ": 10 rows, of which" in shown
    (wait := tmp_path / "wait").touch()
    with started(*words, "out.csv", **faulty):
        wait_until(lambda: has_rows(tmp_path / "out.csv", 6))
    wait.unlink()
    assert len(table_rows(tmp_path / "out.csv")) == 6
    cli(*words, "out.csv", "--resume", status=4, **faulty)
    assert (tmp_path / "out.csv").read_bytes() == (tmp_path / "whole.csv").read_bytes()


@posix
def test_ctrl_c_ends_a_batch_at_once_and_says_how_to_go_on(tmp_path, faulty):
    write_edf(tmp_path / "in" / "a.edf")
    write_edf(tmp_path / "in" / "m.edf")
    (tmp_path / "wait").touch()
    words = "inspect", "in", "--table", "out.csv", "--jobs", 1, "--timeout", 1000
    with started(*words, **faulty) as batch:
        wait_until(lambda: has_rows(tmp_path / "out.csv", 1))
        batch.send_signal(signal.SIGINT)
        shown = batch.communicate(timeout=60)[1]
    assert (batch.returncode, "--resume" in shown, "Traceback" in shown) == (130, True, False)


@pytest.mark.slow
@posix
def test_a_full_disk_is_explained_and_can_be_resumed(tmp_path):
    import resource

    def fill_up():
        resource.setrlimit(resource.RLIMIT_FSIZE, (150_000, 150_000))

    words = "inspect", tidy(tmp_path / "in", 12), "--jobs", 1, "--table"
    shown = cli(*words, tmp_path / "out.csv", status=2, preexec_fn=fill_up).stderr
    assert "free space" in shown
    assert 0 < len(table_rows(tmp_path / "out.csv")) < 12
    cli(*words, tmp_path / "out.csv", "--resume")
    cli(*words, tmp_path / "whole.csv")
    assert (tmp_path / "out.csv").read_bytes() == (tmp_path / "whole.csv").read_bytes()
