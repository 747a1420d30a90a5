"""`inspect` and `report`."""

import itertools
import json
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression
from typer.testing import CliRunner

import neuroverdict as nv
from neuroverdict.acquisition.open import open_source
from neuroverdict.api.inspection import inspect
from neuroverdict.base.stream import Chunk
from neuroverdict.cli import build_app
from tests.acquisition.reading import make_raw
from tests.cohorts import cohort, rows
from tests.models.test_custom import train
from tests.support import ROOT, cli


def test_json_describes_channels_markers_gaps_and_quality(tmp_path):
    notes = [(1, "go"), (2, "go"), (5, "boundary")]
    raw = make_raw(names=("T3", "CZ", "ECG"), annotations=notes)
    raw[1, :700] = 0
    raw.save(tmp_path / "a_raw.fif", verbose="error")
    found = json.loads(cli("inspect", tmp_path / "a_raw.fif", "--json").stdout)
    assert (found["sfreq"], found["n_samples"], found["gaps"]) == (100, 1000, 1)
    assert (found["markers"], found["warnings"]) == ({"go": 2, "boundary": 1}, [])
    keys = "name", "original", "kind", "unit", "quality", "good"
    assert [tuple(channel[key] for key in keys) for channel in found["channels"]] == [
        ("T7", "T3", "eeg", "V", "good", 1),
        ("Cz", "CZ", "eeg", "V", "flat", 0.3),
        ("ECG", "ECG", "ecg", "V", "good", 1),
    ]
    assert abs(found["channels"][0]["rms"] - 20e-6) < 2e-6


def test_a_missing_file_exits_with_status_2(tmp_path):
    done = cli("inspect", tmp_path / "a.edf", "--json", status=2)
    assert not done.stdout
    assert "does not exist" in done.stderr


def test_names_stay_text_in_the_terminal(tmp_path):
    (tmp_path / "a.csv").write_text("[red]Cz,Pz,Marker\n1,2,\x1b[2Jgo\n3,5,0\n4,9,0\n")
    done = CliRunner().invoke(build_app(), ["inspect", str(tmp_path / "a.csv"), "--sfreq", "100"])
    assert "2 channels at 100 Hz" in done.stdout
    assert "[red]Cz" in done.stdout
    assert "\\x1b[2Jgo" in done.stdout


def test_an_endless_source_is_sampled_and_closed():
    raw, closed = make_raw(50), []
    source = SimpleNamespace(
        info=replace(open_source(raw).info, n_samples=None),
        events=lambda: itertools.repeat(Chunk(np.array(raw.get_data()))),
        close=lambda: closed.append(True),
    )
    found = inspect(source)
    assert (found.sampled, found.n_samples, closed) == (True, 300, [True])


def inspected(*arguments):
    done = CliRunner().invoke(
        build_app(), ["inspect", *map(str, arguments)], env={"COLUMNS": "150"}
    )
    assert done.exit_code == 0, done.output
    return done.stdout


def test_bad_channels_and_spans_are_shown(tmp_path):
    raw = make_raw(names=("Fz", "Cz", "Pz"))
    raw.info["bads"] = ["Fz"]
    raw.annotations.append(1, 2.5, "BAD_move")
    raw.save(path := tmp_path / "a_raw.fif", verbose="error")
    found = json.loads(inspected(path, "--bad", "pz", "--types", "Cz=EOG", "--json"))
    assert [(c["kind"], c["bad"]) for c in found["channels"]] == [
        ("eeg", True),
        ("eog", False),
        ("eeg", True),
    ]
    assert "marked as bad: Fz.\nSpans marked as bad cover 2.5 s." in inspected(path)


def test_the_last_stored_verdict_of_a_recording_is_listed(tmp_path):
    path = tmp_path / "a.xdf"
    verdict = nv.run("sim:qsi", "alpha-t4", options={"duration": 5}, record=path)
    (stored,) = json.loads(inspected(path, "--json"))["verdicts"]
    assert (stored["final"], stored["seq"], stored["label"]) == (True, verdict.seq, verdict.label)
    assert f"{verdict.method}: no verdict" in inspected(path).partition("Stored verdict")[2]


class Own(LogisticRegression):
    pass


@pytest.mark.slow
def test_inspect_and_report_open_a_model_once_its_type_is_trusted(tmp_path):
    model, page = tmp_path / "own.nvm", tmp_path / "own.html"
    train(Own()).save(model)
    trust = "--trust", f"{Own.__module__}.Own"
    assert "--trust" in cli("inspect", model, status=2).stderr
    assert "Own(" in cli("inspect", model, *trust, cwd=ROOT).stdout
    person = rows(cohort("riemann"))[0]["path"]
    done = cli("report", person, "--model", model, "--out", page, *trust, cwd=ROOT)
    assert "riemann:" in done.stdout
