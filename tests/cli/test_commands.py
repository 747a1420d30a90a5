"""The commands, in processes of their own, as a user runs them."""

import contextlib
import csv
import json
import os
import re
import signal
import subprocess
import sys

import pytest
import pyxdf

from neuroverdict.cli import COMMANDS
from tests.cohorts import cohort, model_file, rows
from tests.support import COMMAND, DATA, cli, free_port, json_lines, needs_data, posix, started


def test_help_is_there_for_every_command_and_loads_nothing_heavy():
    script = (
        "import sys; from neuroverdict.cli import COMMANDS, build_app\n"
        "for name in COMMANDS: build_app()([name, '--help'], standalone_mode=False)\n"
        "print(sorted({'numpy', 'scipy', 'mne', 'zmq', 'pylsl', 'brainflow'} & set(sys.modules)))"
    )
    output = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert output.count("Usage:") == len(COMMANDS)
    assert output.endswith("[]\n")


@pytest.mark.slow
@needs_data
def test_train_run_and_watch_on_real_eeg(tmp_path):
    moscow, out, endpoint = DATA / "moscow", tmp_path / "m.nvm", f"tcp://127.0.0.1:{free_port()}"
    options = ["--positive", "schizophrenia", "--set", "reject=off", "--jobs", 1, "--out", out]
    assert (
        "coherence"
        in cli("train", moscow / "cohort.csv", "--method", "coherence-kpls", *options).stdout
    )
    with started("watch", endpoint, "--json") as watch:
        assert "Listening" in watch.stderr.readline()
        path = rows(moscow / "cohort.csv")[0]["path"]
        shown = cli("run", path, "--model", out, "--speed", 20, "--publish", endpoint).stdout
        verdicts = json_lines(watch.communicate(timeout=60)[0], "verdict")
    assert watch.returncode == 0
    assert "1.0 s  coherence-kpls" in shown
    assert len({verdict["probability"] for verdict in verdicts}) > 50
    assert verdicts[-1]["final"]
    assert f"P(schizophrenia) = {verdicts[-1]['probability']:.3f}" in shown.splitlines()[-1]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("run missing.edf", "missing.edf"),
        ("run empty.edf", "empty"),
        ("run cut_raw.fif", "cut_raw.fif"),
        ("run sim:qsi --model empty.edf", "not a model file"),
        ("run sim:magnes --model good.nvm", "lacks T7"),
        ("run sim:qsi --model good.nvm --set reject=off", "train it again"),
        ("run sim:qsi --detect 2", "TARGET:STANDARD"),
        ("train good.nvm --method riemann --out new.nvm", "good.nvm"),
        ("train any.csv --method riemann --out good.nvm", "--overwrite"),
        ("evaluate any.csv --method rieman", "Choose from riemann"),
    ],
)
def test_bad_input_gets_a_short_message_and_status_2(tmp_path, arguments, cause):
    (tmp_path / "empty.edf").touch()
    (tmp_path / "good.nvm").write_bytes(model_file("riemann").read_bytes())
    (tmp_path / "cut_raw.fif").write_bytes(rows(cohort("riemann"))[0]["path"].read_bytes()[:50_000])
    quiet = ["--publish", "off", "--speed", "max"] if arguments.startswith("run") else []
    error = cli(*arguments.split(), *quiet, status=2, cwd=tmp_path).stderr.strip().splitlines()[-1]
    assert cause in error
    assert len(error) < 400


def test_names_stay_text_in_the_terminal_in_json_and_in_an_exported_table(tmp_path):
    names = ["=1+1", "[bold]x[/bold]", "\x1b[2Jy"]
    with (tmp_path / "c.csv").open("w", newline="") as file:
        paths = [row["path"] for row in rows(cohort("riemann"))]
        csv.writer(file).writerows([("subject", "path"), *zip(names, paths, strict=False)])
    predict = ["predict", "c.csv", "--model", model_file("riemann"), "--jobs", 1]
    shown = cli(*predict, "--table", "out.csv", cwd=tmp_path).stdout
    assert "\x1b" not in shown
    assert all(name in shown for name in ("=1+1", "[bold]x[/bold]", "\\x1b[2Jy"))
    assert (tmp_path / "out.csv").read_text().splitlines()[1].startswith("'=1+1,")
    result = json.loads(cli(*predict, "--json", cwd=tmp_path).stdout)
    assert ([s["subject"] for s in result["subjects"]], result["auc"]) == (names, None)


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
def test_ctrl_c_in_training_leaves_no_model(tmp_path):
    os.mkfifo(tmp_path / "cohort.csv")
    arguments = ["cohort.csv", "--method", "riemann", "--out", "m.nvm"]
    # Opening the pipe returns once the command has begun to read its cohort.
    with started("train", *arguments, cwd=tmp_path) as train, (tmp_path / "cohort.csv").open("w"):
        train.send_signal(signal.SIGINT)
        assert "Traceback" not in train.communicate(timeout=60)[1]
    assert (train.returncode, os.listdir(tmp_path)) == (130, ["cohort.csv"])  # noqa: PTH208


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


def test_a_missing_extra_says_how_to_install_it():
    script = "import sys; sys.modules['uvicorn'] = None; from neuroverdict.cli import main; main()"
    command = [sys.executable, "-c", script, "run", "sim:qsi", "--monitor"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (done.returncode, 'pip install ".[monitor]"' in done.stderr) == (2, True)
