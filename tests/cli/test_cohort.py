"""The commands on cohorts, in processes of their own, as a user runs them."""

import csv
import json
import os
import signal

import pytest

from tests.cohorts import cohort, model_file, rows
from tests.support import DATA, cli, free_port, json_lines, needs_data, posix, started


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


@pytest.mark.slow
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
def test_ctrl_c_in_training_leaves_no_model(tmp_path):
    os.mkfifo(tmp_path / "cohort.csv")
    arguments = ["cohort.csv", "--method", "riemann", "--out", "m.nvm"]
    # Opening the pipe returns once the command has begun to read its cohort.
    with started("train", *arguments, cwd=tmp_path) as train, (tmp_path / "cohort.csv").open("w"):
        train.send_signal(signal.SIGINT)
        assert "Traceback" not in train.communicate(timeout=60)[1]
    assert (train.returncode, os.listdir(tmp_path)) == (130, ["cohort.csv"])  # noqa: PTH208
