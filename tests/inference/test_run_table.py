"""What a run leaves in files: `--table` and `--evoked`."""

import csv
from dataclasses import replace

import mne
import numpy as np
import pandas as pd
import pytest

import neuroverdict as nv
from neuroverdict.base.stream import Marker
from tests.cohorts import cohort, messages, model, rows
from tests.signals import Scripted, chunks, make_info, make_raw, noise
from tests.support import cli
from tests.training.decoders.test_fitting import epoch_decoder
from tests.training.decoders.test_fitting import oddball as digits


def test_each_verdict_and_each_window_has_a_row(tmp_path):
    person, path = rows(cohort("riemann"))[0]["path"], tmp_path / "run.csv"
    named = replace(model("riemann"), classes=("=A1", "@B1"))
    seen = messages(person, named, nv.Verdict | nv.Features, features="bandpower", table=path)
    table = pd.read_csv(path)
    assert table["type"].tolist() == [type(message).__name__.lower() for message in seen]
    assert table["stream_time"].tolist() == pytest.approx([m.stream_time for m in seen])
    verdicts, windows = table[table["type"] == "verdict"], table[table["type"] == "features"]
    assert verdicts["score"].tolist() == pytest.approx(
        [m.score for m in seen if hasattr(m, "score")]
    )
    assert verdicts["label"].iloc[-1] == f"'{seen[-1].label}"
    assert verdicts["final"].tolist() == [False] * (len(verdicts) - 1) + [True]
    alpha = [m.bandpower.power[m.channels.index("O1"), 2] for m in seen if hasattr(m, "channels")]
    np.testing.assert_allclose(windows["O1 alpha (µV²)"], 1e12 * np.array(alpha), rtol=1e-6)


def test_a_missing_label_reads_no_verdict_and_says_why(tmp_path):
    raw = mne.io.read_raw(rows(cohort("riemann"))[0]["path"], preload=True, verbose="error")
    raw.apply_function(lambda data: 0 * data)
    final = nv.run(raw, model("riemann"), table=tmp_path / "run.tsv")
    with (tmp_path / "run.tsv").open(encoding="utf-8", newline="") as file:
        last = list(csv.DictReader(file, delimiter="\t"))[-1]
    assert (last["label"], last["probability"]) == ("no verdict", "")
    assert last["reason"] == final.reason


def test_a_decoders_trials_and_candidates_have_their_columns(tmp_path):
    source, path = digits(2, size=4, rounds=3), tmp_path / "run.csv"
    seen = messages(source, epoch_decoder(), nv.Trial | nv.Verdict, choose=[6, 7, 8], table=path)
    table = pd.read_csv(path, dtype={"marker": str, "label": str})
    trials = [message for message in seen if isinstance(message, nv.Trial)]
    written = table[table["type"] == "trial"]
    assert written["marker"].tolist() == [trial.marker for trial in trials] != []
    expected = [trial.probabilities["target"] for trial in trials]
    assert written["probability target"].tolist() == pytest.approx(expected)
    assert table["probability 7"].iloc[-1] == pytest.approx(seen[-1].probabilities["7"])


@pytest.mark.parametrize(("name", "separator"), [("run.csv", ","), ("run.tsv", "\t")])
def test_candidates_that_hold_commas_have_their_columns(tmp_path, name, separator):
    cues, path = ["cué,1", "cué,2", "cué,3"], tmp_path / name
    source, asked = digits(3, "cué,2", 4, markers=cues), {"features": ["bandpower"], "table": path}
    seen = messages(source, epoch_decoder(), nv.Verdict, choose=cues, **asked)
    table = pd.read_csv(path, sep=separator)
    verdicts = table[table["type"] == "verdict"]
    expected = [verdict.probabilities.get("cué,2", np.nan) for verdict in seen]
    assert verdicts["probability cué,2"].tolist() == pytest.approx(expected, nan_ok=True)
    assert verdicts["reason"].iloc[0] == seen[0].reason
    assert table[table["type"] == "features"].iloc[:, -1].notna().all()


def test_rows_can_be_read_while_the_run_goes_on(tmp_path):
    path, lengths = tmp_path / "run.csv", []

    def look(message):
        if isinstance(message, nv.Features):
            lengths.append(len(pd.read_csv(path)))

    nv.run(make_raw(noise(600), 200), table=path, on_message=look)
    assert lengths == [1, 2, 3, 4, 5]


def test_no_file_is_lost_to_a_table(tmp_path):
    source, options = tmp_path / "signal.csv", {"sfreq": 200, "unit": "V"}
    np.savetxt(source, noise(600).T, delimiter=",", header="F3,F4,P3,P4", comments="")
    before = source.read_bytes()
    with pytest.raises(nv.InputError, match="is itself an input"):
        nv.run(source, options=options, table=source, overwrite=True)
    with pytest.raises(nv.InputError, match="exists"):
        nv.run("sim:qsi", table=source)
    with pytest.raises(nv.InputError, match="absent"):
        nv.run(tmp_path / "absent.edf", table=source, overwrite=True)
    assert source.read_bytes() == before


def oddball(sfreq):
    times = np.arange(20 * sfreq) / sfreq
    data, markers = noise(len(times)) / 5, []
    for onset in range(2, 18):
        markers.append((onset * sfreq, "rare" if onset % 4 == 0 else "often"))
        data[2] += (onset % 4 == 0) * 20e-6 * np.exp(-(((times - onset - 0.3) / 0.05) ** 2))
    return data, markers


@pytest.mark.parametrize("sfreq", [250, 1000])
def test_mne_reads_the_averages_that_the_run_published(sfreq, tmp_path):
    data, markers = oddball(sfreq)
    path, raw = tmp_path / "run-ave.fif", make_raw(data, sfreq, markers=markers)
    seen = messages(raw, kind=nv.Epoch, epochs="rare,often", evoked=path, settings={"reject": 100})
    often, rare = mne.read_evokeds(path, verbose="error")
    assert [(each.comment, each.nave) for each in (often, rare)] == [("often", 12), ("rare", 4)]
    last = [message for message in seen if message.label == "rare"][-1]
    np.testing.assert_allclose(rare.data, last.mean, atol=1e-11)
    np.testing.assert_allclose(rare.times, last.times, atol=1e-6)
    channel, latency, amplitude = rare.get_peak(return_amplitude=True)
    assert (channel, latency) == ("P3", pytest.approx(0.31, abs=0.02))
    assert amplitude == pytest.approx(20e-6, rel=0.15)
    assert (rare.info["highpass"], rare.info["lowpass"]) == pytest.approx((0.1, 30))
    assert rare.get_montage().ch_names == ["F3", "F4", "P3", "P4"]


def test_averages_are_saved_when_the_source_is_lost(tmp_path):
    data, markers = oddball(250)
    script = [*(Marker(*marker) for marker in markers), *chunks(data), nv.SourceLostError("Gone.")]
    source, path = Scripted(make_info(250), script), tmp_path / "lost-ave.fif"
    with pytest.raises(nv.SourceLostError):
        nv.run(source, epochs="rare", settings={"reject": 100}, evoked=path)
    assert mne.read_evokeds(path, verbose="error")[0].nave == 4


def test_the_command_writes_both_files(tmp_path):
    data, markers = oddball(250)
    make_raw(data, 250, markers=markers).save(tmp_path / "in_raw.fif", verbose="error")
    files = ("--table", "run.csv", "--evoked", "run-ave.fif", "--speed", "max", "--publish", "off")
    cli("run", "in_raw.fif", "--detect", "rare:often", "--set", "reject=off", *files, cwd=tmp_path)
    assert len(mne.read_evokeds(tmp_path / "run-ave.fif", verbose="error")) == 2
    assert pd.read_csv(tmp_path / "run.csv")["e_value"].iloc[-1] > 0


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"evoked": "a-ave.fif"}, "Give one of them"),
        ({"evoked": "a.csv", "epochs": "rare"}, "saved as FIF"),
        ({"evoked": "a-ave.fif", "epochs": "rare", "settings": {"reject": 1}}, "No epoch was"),
        ({"table": "a.xlsx"}, "written as text"),
    ],
)
def test_a_file_that_cannot_be_made_is_refused(arguments, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data, markers = oddball(250)
    with pytest.raises(nv.InputError, match=cause):
        nv.run(make_raw(data, 250, markers=markers), **arguments)
    assert not list(tmp_path.iterdir())
