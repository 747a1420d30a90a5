"""What holds for every command: its help, its errors, its outputs and its exit status."""

import json
import os
import shutil
import subprocess
import sys

import pytest
from typer.testing import CliRunner

import neuroverdict as nv
from neuroverdict.cli import COMMANDS, build_app, main
from tests.cohorts import cohort, model, model_file, rows
from tests.signals import make_raw, noise
from tests.support import cli, json_lines


def test_help_is_there_for_every_command_and_loads_nothing_heavy():
    script = (
        "import sys; from neuroverdict.cli import COMMANDS, build_app\n"
        "for name in COMMANDS: build_app()([name, '--help'], standalone_mode=False)\n"
        "print(sorted({'numpy', 'scipy', 'mne', 'zmq', 'pylsl', 'brainflow'} & set(sys.modules)))"
    )
    output = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert output.count("Usage:") == len(COMMANDS)
    assert output.endswith("[]\n")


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
        ("train any.csv --method riemann --out good.nvm", "`overwrite`"),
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


def test_an_option_that_an_error_names_is_shown_with_its_flag(tmp_path):
    (tmp_path / "taken.nvm").touch()
    done = cli("train", "any.csv", "--out", "taken.nvm", status=2, cwd=tmp_path)
    assert "--overwrite  Replace a file that exists." in done.stderr


def test_a_missing_extra_says_how_to_install_it():
    script = "import sys; sys.modules['uvicorn'] = None; from neuroverdict.cli import main; main()"
    command = [sys.executable, "-c", script, "run", "sim:qsi", "--monitor"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (done.returncode, 'pip install ".[monitor]"' in done.stderr) == (2, True)


def invoke(line):
    return CliRunner().invoke(build_app(), line.split(), catch_exceptions=False)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    shutil.copytree(cohort("riemann").parent, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    model("riemann").save("model.nvm")
    shutil.copy("model.nvm", "model.html")
    make_raw(noise(1000), 100).export("a.vhdr", verbose="error")
    (tmp_path / "a.toml").write_text("c = 1")
    (tmp_path / "events.csv").write_text("onset,label\n1,a\n")
    os.link("cohort.csv", "link.csv")
    return tmp_path


@pytest.mark.parametrize(
    "line",
    [
        "predict cohort.csv --model model.nvm --table cohort.csv",
        "predict cohort.csv --model model.nvm --table link.csv",
        "predict cohort.csv --model model.nvm --table model.nvm",
        "evaluate cohort.csv --report cohort.csv",
        "evaluate cohort.csv --table sim-003_raw.fif",
        "train cohort.csv --config a.toml --out a.toml",
        "adapt model.nvm cohort.csv --out model.nvm",
        "train-decoder a.vhdr --classes a=1,b=2 --out a.eeg",
        "run a.vhdr --events events.csv --table events.csv",
        "report sim-001_raw.fif --model model.html --out model.html",
        "export sim-001_raw.fif --out sim-001_raw.fif",
    ],
)
def test_no_output_replaces_an_input(folder, line):
    before = {path: path.read_bytes() for path in folder.iterdir()}
    with pytest.raises(nv.InputError, match="is itself an input"):
        invoke(f"{line} --overwrite")
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_python_and_a_bids_export_protect_their_inputs_too(folder):
    with pytest.raises(nv.InputError, match="is itself an input"):
        nv.evaluate("cohort.csv", report="cohort.csv", overwrite=True)
    export = "export {} --out bids --subject 1 --task a --overwrite"
    for _ in range(2):
        assert invoke(export.format("a.vhdr")).exit_code == 0
    with pytest.raises(nv.InputError, match="is itself an input"):
        invoke(export.format("bids/sub-1/eeg/sub-1_task-a_eeg.vhdr"))


def test_a_long_name_is_written_and_one_that_is_too_long_is_an_error(folder):
    name = "a" * (245 if os.name == "posix" else 100)
    assert invoke(f"export a.vhdr --out {name}.fif").exit_code == 0
    assert not list(folder.glob(".partial*"))
    with pytest.raises(nv.InputError, match="Cannot write"):
        invoke(f"export a.vhdr --out {'a' * 300}.fif")


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ("--method riemann --method=erp-linear", "--method is given as 'riemann' and as 'erp-l"),
        ("--set c=1 --set c=2", "--set gives c as '1' and as '2'"),
        ("--folds 4 --folds 4 --json --json --set c=1 --set c=1", "absent.csv does not exist"),
    ],
)
def test_an_option_with_two_values_is_refused(options, said):
    assert said in cli("evaluate", "absent.csv", *options.split(), status=2).stderr


def test_running_out_of_memory_is_an_error_and_no_traceback(monkeypatch, capsys):
    def exhausted(*_, **__):
        raise MemoryError

    monkeypatch.setattr("neuroverdict.acquisition.open.open_source", exhausted)
    monkeypatch.setattr("sys.argv", ["neuroverdict", "export", "a.edf", "--out", "absent.fif"])
    with pytest.raises(SystemExit, match="2"):
        main()
    assert "does not fit into the computer's memory" in capsys.readouterr().err


@pytest.mark.windows
def test_a_wildcard_is_expanded_in_natural_order(tmp_path):
    for number, seconds in ((1, 1), (2, 2), (10, 4)):
        nv.run("sim:comet", options={"duration": seconds}, record=tmp_path / f"run{number}.xdf")
    quiet = ("--speed", "max", "--publish", "off", "--json")
    statuses = json_lines(cli("run", "run*.xdf", *quiet, cwd=tmp_path).stdout, "status")
    assert max(s["stream_time"] for s in statuses if sum(s["gaps"].values()) < 2) == 3
    found = json.loads(cli("inspect", "run*.xdf", "--json", "--jobs", 1, cwd=tmp_path).stdout)
    assert [row["seconds"] for row in found["recordings"]] == [1, 2, 4]
