"""The feature table: its values against closed forms, and against what `evaluate` scores."""

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import neuroverdict as nv
from neuroverdict.models.methods import METHODS
from tests.cohorts import QUICK, cohort, rows
from tests.signals import make_raw, noise
from tests.support import cli

SFREQ = 256
TIMES = np.arange(30 * SFREQ) / SFREQ


def one_row(data, method, markers=(), **settings):
    person = {"subject": "one", "path": make_raw(data, SFREQ, markers=markers)}
    return nv.features([person], method, settings=settings, cache=False).iloc[0]


def by_hand(table, evaluation, pipeline):
    """Each subject's score from scikit-learn alone, on the folds that `evaluate` reports."""
    results = evaluation.to_dataframe().set_index("subject").loc[table["subject"]]
    X = table.drop(columns=["subject", "label"]).to_numpy()
    y, folds = (table["label"] == evaluation.positive).to_numpy(), results["fold"].to_numpy()
    scores = np.empty(len(y))
    for fold in set(folds):
        tested = folds == fold
        scores[tested] = pipeline.fit(X[~tested], y[~tested]).decision_function(X[tested])
    return scores, results["score"].to_numpy()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.slow
def test_the_table_reproduces_an_estimators_scores_on_the_same_folds(method):
    people, settings = cohort(method), QUICK[method][0]
    table = nv.features(people, method, settings=settings)
    assert table.columns.is_unique
    assert not table.columns.str.match(r"feature \d").any()
    pipeline = make_pipeline(StandardScaler(), LogisticRegression())
    evaluation = nv.evaluate(people, method, settings=settings, estimator=pipeline, folds=3)
    np.testing.assert_allclose(*by_hand(table, evaluation, pipeline), atol=1e-6)


def test_the_table_reproduces_a_built_in_methods_scores():
    method, settings = "spectral-logistic", {"epoch": 2, "selection": "off"}
    table = nv.features(cohort(method), method, settings=settings)
    evaluation = nv.evaluate(cohort(method), method, settings=settings, folds=3)
    regression = LogisticRegression(class_weight="balanced", tol=1e-8)
    pipeline = make_pipeline(StandardScaler(), regression)
    np.testing.assert_allclose(*by_hand(table, evaluation, pipeline), atol=1e-3)


def test_resting_columns_hold_what_their_names_and_units_say():
    data = noise(len(TIMES))
    data[2] += 40e-6 * np.sin(2 * np.pi * 10 * TIMES)
    data[3] -= 40e-6 * np.sin(2 * np.pi * 10 * TIMES)
    floor = 10**2 / (SFREQ / 2)  # The noise, in µV² per hertz.
    row = one_row(data, "riemann", shrinkage=1e-6)
    assert np.exp(row["power P3 8-13 Hz (ln µV²)"]) == pytest.approx(40**2 / 2, rel=0.02)
    assert np.exp(row["power F4 13-30 Hz (ln µV²)"]) == pytest.approx(17 * floor, rel=0.15)
    assert row["correlation P3-P4 8-13 Hz"] < -0.98
    row = one_row(data, "coherence-kpls", epoch=8)
    assert np.exp(row["power F3 20 Hz (ln µV²/Hz)"]) == pytest.approx(floor, rel=0.4)
    assert row["coherence P3-P4 10 Hz"] > 0.98 > 0.3 > row["coherence P3-P4 20 Hz"]
    assert one_row(data, "alpha-wavelet")["share of power P4 10 Hz"] == pytest.approx(0.5, abs=0.03)
    row = one_row(data, "spectral-logistic")
    assert row["median frequency posterior (Hz)"] == pytest.approx(10, abs=0.1)


def test_a_row_covers_the_whole_recording_where_a_method_scores_stretches():
    data = noise(len(TIMES))
    data[:, len(TIMES) // 2 :] *= 3
    row = one_row(data, "coherence-kpls", epoch=4, reject="off")
    power = np.mean([row[f"power F3 {freq} Hz (ln µV²/Hz)"] for freq in range(10, 30)])
    assert power == pytest.approx(np.log(3 * 10**2 / (SFREQ / 2)), abs=0.3)


def test_evoked_columns_hold_what_their_names_and_units_say():
    data, onsets = noise(len(TIMES)) / 5, range(2, 28, 2)
    for onset in onsets:
        data[2] += 20e-6 * np.exp(-(((TIMES - onset - 0.35) / 0.04) ** 2))
    markers = [(onset * SFREQ, "go") for onset in onsets]
    common = {"events": "go", "channels": "all", "reject": "off"}
    row = one_row(data, "erp-mkl", markers, **common)
    assert row["go P3 P300 amplitude (µV)"] == pytest.approx(20, rel=0.1)
    assert row["go P3 P300 latency (s)"] == pytest.approx(0.35, abs=0.03)
    row = one_row(data, "erp-linear", markers, bin_seconds=0.1, **common)
    assert row["go P3 300-400 ms (µV)"] == pytest.approx(13.1, rel=0.15)
    assert abs(row["go F3 300-400 ms (µV)"]) < 1
    for onset in onsets:
        burst = np.exp(-(((TIMES - onset - 0.65) / 0.08) ** 2))
        data[3] += 20e-6 * burst * np.sin(2 * np.pi * 18 * TIMES)
    row = one_row(data, "stockwell-knn", markers, counts="all", **common)
    assert (
        row.filter(like="P4").astype(float).idxmax().startswith("magnitude P4 16-20 Hz 600 to 700")
    )


def test_a_subject_without_evidence_keeps_an_empty_row_and_is_named():
    data = {"good": noise(2000), "short": noise(100, seed=1)}
    people = [{"subject": name, "path": make_raw(d, SFREQ)} for name, d in data.items()]
    table = nv.features(people, "ensemble", settings={"members": "riemann,alpha-wavelet"})
    assert table.iloc[:, 2:].isna().mean(axis=1).tolist() == [0, 1]
    assert "alpha-wavelet: share of power F3 10 Hz" in table
    assert any(text.startswith("Subject short:") for text in table.attrs["warnings"])
    with pytest.raises(nv.InputError, match="no evidence"):
        nv.features(people[1:], "riemann")


@pytest.mark.slow
def test_the_command_writes_the_same_table_and_keeps_names_as_text(tmp_path):
    people = rows(cohort("riemann"))[:2]
    people[0]["subject"] = "=1+1"
    listing, out = tmp_path / "cohort.csv", tmp_path / "features.csv"
    pd.DataFrame(people).to_csv(listing, index=False)
    command = ("features", listing, "--method", "riemann", "--set", "channels=O1,O2", "--jobs", 1)
    assert "2 simulated subjects" in cli(*command, "--out", out).stdout
    written = pd.read_csv(out)
    table = nv.features(listing, "riemann", settings={"channels": "O1,O2"})
    assert written["subject"][0] == "'=1+1"
    pd.testing.assert_frame_equal(written.iloc[:, 1:], table.iloc[:, 1:])
    assert "is itself an input" in cli(*command, "--out", listing, "--overwrite", status=2).stderr
