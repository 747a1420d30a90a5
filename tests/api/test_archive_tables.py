"""What the rows of the three tables say."""

import hashlib

import mne
import numpy as np
import pytest

import neuroverdict as nv
from tests.archives import BIPOLAR, SFREQ, table_rows, tidy, write_edf
from tests.cohorts import cohort, model_file, rows
from tests.signals import CAP, scalp


def test_the_quality_table_holds_what_was_planted(tmp_path):
    data = scalp(20 * SFREQ) + 20e-6 * np.sin(2 * np.pi * 50 * np.arange(20 * SFREQ) / SFREQ)
    data[CAP.index("Cz")] = 0
    data[:, 5 * SFREQ : 7 * SFREQ] *= 8
    notes = [(1, None, "=tone"), (2, None, "=tone"), (10, 3, "BAD_movement")]
    write_edf(tmp_path / "a.edf", labels=[f"EEG {name}-LE" for name in CAP], data=data, notes=notes)
    raw = mne.io.read_raw_edf(write_edf(tmp_path / "b.edf", 1, 30), preload=True, verbose="error")
    raw.crop(0, 25).apply_function(lambda x: 2 * x).save(tmp_path / "c_raw.fif", verbose="error")
    halves = [mne.io.RawArray(scalp(256, seed=n), raw.info, verbose="error") for n in (2, 3)]
    mne.concatenate_raws(halves).save(tmp_path / "d_raw.fif", verbose="error")
    frame = nv.inspect(tmp_path, table=tmp_path / "out.csv")
    expected = {"seconds": 20, "sfreq": SFREQ, "channels": 19, "reference": "linked ears"}
    expected |= {"bad_channels": "Cz (flat)", "clean_share": 15 / 20, "mains": 50, "markers": 3}
    assert frame.iloc[0][list(expected)].to_dict() == expected
    assert (frame["clean_share"][1], np.isnan(frame["mains"][1])) == (1, True)
    assert list(frame["gaps"]) == [0, 0, 0, 1]
    written = table_rows(tmp_path / "out.csv")
    assert [row["copy_of"] for row in written] == ["", "", "b.edf", ""]
    assert written[0]["marker_names"] == "'=tone (2), BAD_movement (1)"


@pytest.mark.slow
def test_a_verdicts_row_names_its_model_and_the_time_of_a_live_runs_decision(tmp_path):
    trained, people = model_file("riemann", 60), rows(cohort("riemann", 6, seed=5))
    nv.predict([person["path"] for person in people], trained, table=tmp_path / "out.csv")
    written = table_rows(tmp_path / "out.csv")
    digest = hashlib.sha256(trained.read_bytes()).hexdigest()
    assert {(row["model"], row["model_digest"]) for row in written} == {("model.nvm", digest)}
    row = next(row for row in written if row["first_decision"])
    live = nv.run(row["path"], trained, stop_when_decided=True)
    assert row["first_decision"] == live.label
    assert float(row["seconds_to_decision"]) == pytest.approx(live.stream_time, abs=1)


def test_odd_recordings_do_not_narrow_the_features_of_the_others(tmp_path):
    expected = nv.features(tidy(tmp_path, 3), "riemann")
    write_edf(tmp_path / "x.edf", 7, labels=CAP[:11])
    write_edf(tmp_path / "y.edf", 8, labels=BIPOLAR)
    found = nv.features(tmp_path, "riemann")
    assert found.iloc[:3, 2:-1].equals(expected.iloc[:, 2:-1])
    assert list(found["error"].notna()) == [False] * 3 + [True] * 2
    asked = nv.features(tmp_path, "riemann", settings={"channels": "Fp1-F7,F7-T7"})
    assert list(asked["error"].notna()) == [True] * 4 + [False]
