"""The AUC with confounds held equal, and folds by site. All data here is simulated."""

import mne
import numpy as np
import pytest
from scipy import optimize, signal, stats
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score

import neuroverdict as nv
from neuroverdict.models.estimators.folds import subject_folds
from neuroverdict.models.estimators.linear import fit_logistic, logistic_scores
from neuroverdict.training.adjustment import adjust, auc_interval, overlap_weights
from neuroverdict.training.evaluation.metrics import CROSS_VALIDATED_WORTH

SFREQ = 128
SHARES = np.array([0.15, 0.5, 0.85])
"""Of patients, at each of three sites."""


@pytest.mark.parametrize(("n_rows", "n_columns"), [(30, 400), (300, 5), (12, 12)])
def test_the_fit_equals_scikit_learns_on_all_columns(n_rows, n_columns):
    y = (np.arange(n_rows) % 3 == 0).astype(int)
    X = np.random.default_rng(0).normal(3, 1, (n_rows, n_columns)) + y[:, None] / 2
    X[1] = X[2]
    peer = LogisticRegression(class_weight="balanced", solver="newton-cholesky", tol=1e-12)
    expected = peer.fit(X, y).decision_function(X)
    np.testing.assert_allclose(logistic_scores(fit_logistic(X, y, 1.0), X), expected, atol=1e-7)


def test_the_weights_make_the_classes_alike_and_give_scikit_learns_weighted_auc():
    rng, y = np.random.default_rng(0), np.arange(90) % 3 // 2
    age, site = rng.normal(40 + 10 * y, 10), np.where(rng.random(90) < 0.2 + 0.6 * y, "A", "B")
    age[:4], scores = np.nan, rng.normal(y).round(1)
    weights = overlap_weights([age, site], y)
    for values in (np.nan_to_num(age), site == "A", np.isnan(age)):
        means = [np.average(values[y == side], weights=weights[y == side]) for side in (0, 1)]
        assert means[0] == pytest.approx(means[1], abs=0.01)
    confounds = {"age": age, "sex": np.repeat(["F", "M"], 45), "site": site}
    adjusted = adjust(confounds, y, scores, worth=1)
    assert adjusted.names == ["age", "site"]
    assert adjusted.auc == pytest.approx(roc_auc_score(y, scores, sample_weight=weights))


def test_the_interval_leaves_out_chance_where_the_mann_whitney_test_does():
    spread = np.sqrt((12 + 20 + 1) / (12 * 12 * 20))
    least = optimize.brentq(lambda area: auc_interval(area, 12, 20)[0] - 0.50005, 0.5, 1)
    assert least == pytest.approx(0.5 + stats.norm.ppf(0.975) * spread, abs=1e-3)
    assert auc_interval(1.0, 3, 10)[0] < 0.7


def people(rng, n, offsets, effect, shares=SHARES, sizes=None):
    site = rng.choice(3, n, p=sizes)
    y = (rng.random(n) < shares[site]).astype(int)
    X = rng.normal(size=(n, offsets.shape[1])) + offsets[site]
    X[:, 0] += effect * y
    return X, y, site


@pytest.mark.slow
@pytest.mark.parametrize("effect", [0, 1.5])
@pytest.mark.parametrize("known", ["site", "noise floor"])
def test_on_three_sites_only_the_adjusted_interval_covers_the_truth(known, effect):
    """The truth is the AUC in new people whose site does not tell their class.

    The sites are named in the table, or show only in a noisy measure.
    """
    rng, n, covered = np.random.default_rng(0), 60, []
    overlap = SHARES * (1 - SHARES) / (SHARES @ (1 - SHARES))
    for _ in range(100):
        offsets = rng.normal(size=(3, 12))
        X, y, site = people(rng, n, offsets, effect)
        scores = np.zeros(n)
        for tested in subject_folds(y, np.arange(n), 5, 0):
            scores[tested] = logistic_scores(fit_logistic(X[~tested], y[~tested], 0.1), X[tested])
        new, classes, _ = people(rng, 2000, offsets, effect, np.full(3, 0.5), overlap)
        truth = roc_auc_score(classes, logistic_scores(fit_logistic(X, y, 0.1), new))
        confounds = {known: site.astype(str) if known == "site" else rng.normal(5 * site)}
        confounds["age"] = rng.normal(size=n)
        found = [
            adjust(each, y, scores, CROSS_VALIDATED_WORTH).interval for each in (confounds, {})
        ]
        covered.append([low <= truth <= high for low, high in found])
    adjusted, plain = np.mean(covered, axis=0)
    assert adjusted >= 0.93
    assert plain <= 0.8


def recordings(patients, size=30, effect=0.0, seed=0):
    """Each site has a mix of its own at 20 Hz. Patients share the `effect` at 10 Hz."""
    rng, rows = np.random.default_rng(seed), []
    info = mne.create_info(["Fz", "Cz", "Pz", "Oz"], SFREQ, "eeg")
    alpha, beta = (signal.butter(2, b, "band", fs=SFREQ, output="sos") for b in ((9, 11), (15, 25)))
    for site, count in enumerate(patients):
        for patient in np.arange(size) < count:
            data, sources = rng.normal(size=(4, 7 * SFREQ)), rng.normal(size=(2, 7 * SFREQ))
            data[site] += 3 * signal.sosfilt(beta, sources[0])
            data[2:] += effect * patient * signal.sosfilt(alpha, sources[1])
            raw = mne.io.RawArray(1e-5 * data, info, verbose="error")
            label = "patient" if patient else "control"
            rows.append({"subject": len(rows), "label": label, "site": "ABC"[site], "path": raw})
    return rows


def without_site(rows):
    return [{key: value for key, value in row.items() if key != "site"} for row in rows]


def test_a_model_that_has_learned_the_site_does_not_decide(tmp_path):
    rows, settings = recordings([3, 27]), {"error_target": 0.25}
    report = tmp_path / "report.html"
    result = nv.evaluate(rows, "riemann", folds=3, settings=settings, report=report)
    low, high = result.intervals["adjusted_auc"]
    assert low < 0.5 < high
    assert result.adjusted_auc < 0.65 < result.intervals["auc"][0]
    assert result.stopped_share == 0
    assert result.conclusion.startswith("A confound may explain")
    assert f"<td>Adjusted AUC</td><td>{result.adjusted_auc:.3f}" in report.read_text("utf-8")
    model = nv.train(rows, "riemann", settings=settings)
    assert model.threshold is None
    assert any("never decides. With the site held equal" in text for text in model.warnings)
    # Nothing else stops it.
    assert nv.train(without_site(rows), "riemann", settings=settings).threshold


def test_a_real_effect_stands_with_the_site_held_equal_and_at_a_site_left_out():
    rows = recordings([4, 10, 16], 20, effect=2.5)
    result = nv.evaluate(rows, "riemann", folds="site", settings={"error_target": 0.25})
    assert [subject.fold for subject in result.subjects] == [0] * 20 + [1] * 20 + [2] * 20
    model = nv.train(rows[20:], "riemann", settings={"error_target": 0.25})
    assert [s.score for s in result.subjects[:20]] == [
        s.score for s in nv.predict(rows[:20], model).subjects
    ]
    result = nv.evaluate(rows, "riemann", folds=3, settings={"error_target": 0.25})
    assert result.adjusted_auc > 0.9
    assert result.stopped_share > 0.5
    assert "The result stands with the site held equal" in result.conclusion


def test_classes_that_hardly_overlap_cannot_tell_even_with_a_real_effect():
    rows = recordings([1, 15], 16, effect=2.5)
    model = nv.train(rows, "riemann", settings={"error_target": 0.25})
    assert model.threshold is None
    assert any("hardly overlap in the site" in text for text in model.warnings)
    others = recordings([1, 15], 16, effect=2.5, seed=1)
    for result in (nv.evaluate(rows, "riemann", folds=2), nv.predict(others, model)):
        assert (result.adjusted_auc, result.intervals.get("adjusted_auc")) == (None, None)
        assert result.auc > 0.9
        assert "cannot tell" in result.conclusion


def test_without_a_confound_the_adjusted_auc_is_the_auc():
    result = nv.evaluate(recordings([6], 12), "riemann", folds=2)
    assert result.adjusted_auc == result.auc
    assert result.intervals["adjusted_auc"] == result.intervals["auc"]


def test_folds_by_site_say_what_is_missing():
    rows = recordings([4, 1], 8)
    moved = [*rows, recordings([0], 17)[-1] | {"subject": 0, "site": "B"}]
    for given, message in (
        (without_site(rows), "none for 0, 1, .* column named site"),
        (rows, "Without the site 'A', the class 'patient' has too few"),
        (rows[:8], "Without the site 'A'"),
        (moved, "at two sites: 0"),
    ):
        with pytest.raises(nv.InputError, match=message):
            nv.evaluate(given, "riemann", folds="site")


def test_two_of_three_groups_are_compared():
    rows = [row | {"label": "ACF"[row["subject"] % 3]} for row in recordings([0], 15)]
    result = nv.evaluate(rows, "riemann", folds=3, positive="A", negative="C")
    two = nv.evaluate([r for r in rows if r["label"] != "F"], "riemann", folds=3, negative="C")
    assert (result.positive, result.n_subjects, result.subjects) == ("A", 10, two.subjects)
    assert "Subjects with other labels are left out: 5 × F." in result.warnings
    assert nv.train(rows, "riemann", positive="C", negative="F").classes == ("F", "C")
    for named, message in (
        ({"positive": "A"}, "A, C, F. Name two with .*`positive` and `negative`"),
        ({"positive": "A", "negative": "c"}, "negative` is 'c'. Choose from A, C, F"),
        ({"positive": "A", "negative": "A"}, "both 'A'"),
    ):
        with pytest.raises(nv.InputError, match=message):
            nv.train(rows, "riemann", **named)
