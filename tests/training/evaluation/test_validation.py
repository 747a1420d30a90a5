import shutil
from types import SimpleNamespace

import mne
import numpy as np
import pytest
from scipy import stats
from sklearn import metrics

import neuroverdict as nv
from neuroverdict.training.evaluation.metrics import CROSS_VALIDATED_WORTH, Outcomes, wilson
from tests.cohorts import QUICK, cohort, model_file, rows
from tests.support import UNDER_WINE

SETTINGS = QUICK["riemann"][0]


def evaluate(table=None, **arguments):
    return nv.evaluate(
        table or cohort("riemann"), "riemann", folds=5, settings=SETTINGS, **arguments
    )


def test_figures_equal_scikit_learns_and_lie_in_their_intervals():
    result = evaluate(cohort("riemann", 30, 0))
    y = [s.label == "patient" for s in result.subjects]
    said = [s.predicted == "patient" for s in result.subjects]
    p = [s.probability for s in result.subjects]
    expected = {
        "accuracy": metrics.accuracy_score(y, said),
        "balanced_accuracy": metrics.balanced_accuracy_score(y, said),
        "sensitivity": metrics.recall_score(y, said),
        "specificity": metrics.recall_score(y, said, pos_label=False),
        "auc": metrics.roc_auc_score(y, p),
        "brier": metrics.brier_score_loss(y, p),
    }
    assert {name: getattr(result, name) for name in expected} == pytest.approx(expected)
    assert all(result.intervals[n][0] < v < result.intervals[n][1] for n, v in expected.items())


def test_wilsons_interval_equals_scipys():
    expected = stats.binomtest(17, 20).proportion_ci(0.95, "wilson")
    assert wilson(17 / 20, 20) == pytest.approx(expected)


@pytest.mark.slow
def test_cross_validated_intervals_cover_chance_only_because_they_are_widened():
    rng, covered = np.random.default_rng(0), []
    for _ in range(200):
        X, y = rng.normal(size=(20, 4)), np.arange(20) % 2
        scores = np.zeros(20)
        for tested in np.split(np.arange(20), 10):
            means = [
                np.delete(X, tested, 0)[np.delete(y, tested) == side].mean(0) for side in (0, 1)
            ]
            scores[tested] = (X[tested] - np.mean(means, axis=0)) @ (means[1] - means[0])
        results = [
            SimpleNamespace(
                subject=i,
                label="ab"[y[i]],
                predicted="ab"[int(score > 0)],
                score=score,
                probability=None,
                decided=False,
                first_decision=None,
            )
            for i, score in enumerate(scores)
        ]
        outcomes = Outcomes(results, ("a", "b"))
        bounds = [outcomes.intervals(worth)["auc"] for worth in (CROSS_VALIDATED_WORTH, 1)]
        covered.append([low <= 0.5 <= high for low, high in bounds])
    widened, plain = np.mean(covered, axis=0)
    assert plain < 0.88 < widened


def test_the_conclusion_says_whether_the_method_beats_chance():
    assert evaluate(cohort("riemann", 30, 0)).conclusion.startswith("The result is inconclusive")
    assert (
        "tells patient from control better than chance"
        in evaluate(cohort("riemann", 60)).conclusion
    )


def without(row, dead=(), absent=()):
    raw = mne.io.read_raw(row["path"], preload=True, verbose="error").drop_channels(absent)
    return row | {"path": raw.apply_function(lambda x: 0 * x, picks=dead) if dead else raw}


def test_subjects_without_evidence_count_as_undecided_and_are_told_why():
    new = rows(cohort("riemann", seed=1))
    everyone = nv.predict(new, model_file("riemann", 60))
    failed = [without(row, dead=["T7", "P3", "Fz", "Cz", "O1", "O2"]) for row in new[:5]]
    result = nv.predict(failed + new[5:], model_file("riemann", 60))
    assert result.decided_share == sum(s.decided for s in everyone.subjects[5:]) / 10 > 0
    assert any("5 of 10 subjects gave no evidence" in text for text in result.warnings)
    assert "cannot be rebuilt" in result.subjects[0].reason


def test_one_subject_who_lacks_half_of_the_channels_does_not_take_them_from_everyone():
    first, *others = rows(cohort("riemann"))
    names = mne.io.read_raw(first["path"], verbose="error").ch_names
    trained = nv.train([without(first, absent=names[::2]), *others], "riemann")
    assert (trained.n_subjects, trained.channels) == (9, nv.train(others, "riemann").channels)
    assert any(f"Subject {first['subject']} is left out" in text for text in trained.warnings)


def test_predict_names_the_recordings_that_the_model_was_trained_on(tmp_path):
    known, new = rows(cohort("riemann"))[:2], rows(cohort("riemann", seed=1))[2:5]
    known[1]["path"] = shutil.copy(known[1]["path"], tmp_path / "renamed_raw.fif")
    (text,) = (
        t for t in nv.predict(known + new, model_file("riemann")).warnings if "trained on" in t
    )
    assert f"2 of these 5 subjects: {known[0]['subject']}, {known[1]['subject']}." in text
    assert not any("trained on" in t for t in nv.predict(new, model_file("riemann")).warnings)


def test_repeats_average_over_seeds():
    singles = [evaluate(seed=seed).brier for seed in (3, 4)]
    assert singles[0] != singles[1]
    assert evaluate(seed=3, repeats=2).brier == pytest.approx(sum(singles) / 2)


@pytest.mark.slow
def test_the_permutation_test_finds_an_effect_and_only_an_effect():
    assert evaluate(cohort("riemann", 20), permutations=9).permutation_p == 0.1
    assert evaluate(cohort("riemann", 30, 0), permutations=9).permutation_p > 0.1


def test_features_are_cached_by_content_and_settings(tmp_path, monkeypatch):
    monkeypatch.setenv("NEUROVERDICT_CACHE", str(tmp_path / "cache"))
    listed = rows(shutil.copytree(cohort("riemann").parent, tmp_path / "copy") / "cohort.csv")

    def computed(table, **settings):
        totals = {"Features": 0}
        progress = lambda stage, _, total: totals.update({stage: total})  # noqa: E731
        trained = nv.train(table, "riemann", settings=SETTINGS | settings, progress=progress)
        return totals["Features"], nv.run(listed[0]["path"], trained).score

    count, score = computed(cohort("riemann"))
    assert (count, computed(listed)) == (10, (0, score))
    next((tmp_path / "cache").iterdir()).write_bytes(b"PK")
    assert computed(listed) == (1, score)
    assert computed(listed, overlap=0)[0] == 10
    shutil.copy(rows(cohort("riemann", seed=1))[0]["path"], listed[5]["path"])
    assert computed(listed)[0] == 1


@pytest.mark.slow
@pytest.mark.skipif(UNDER_WINE, reason="a local Dask cluster hangs under Wine")
def test_processes_and_a_dask_cluster_give_equal_results():
    from distributed import LocalCluster

    expected = evaluate(cache=False)
    assert evaluate(cache=False, jobs=2) == expected
    options = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    quiet = {"scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options, **quiet) as cluster:
        assert evaluate(cache=False, dask=cluster.scheduler_address) == expected
        assert cluster.scheduler.n_tasks > 0
