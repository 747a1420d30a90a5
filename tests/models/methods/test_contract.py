"""What every method promises. All data here is simulated."""

from functools import cache

import numpy as np
import pytest
from sklearn.base import clone

import neuroverdict as nv
from neuroverdict.base.stream import Chunk
from neuroverdict.models.methods import ENSEMBLE, METHODS
from neuroverdict.models.methods.riemann import Riemann
from neuroverdict.models.recipe import parse_recipe
from neuroverdict.training.cohorts.cohort import Cohort
from neuroverdict.training.parallel import Workers
from neuroverdict.training.prepared_cohort import prepare_cohort
from tests.cohorts import QUICK, cohort, messages, model, model_file, rows
from tests.models.classifier import MethodClassifier
from tests.models.methods.support import features, settled
from tests.signals import make_info

every_method = pytest.mark.parametrize("method", [*METHODS, ENSEMBLE])
# The promise is kept by code that the methods share, so the quick tests try it on one of them.
every_method_slowly = pytest.mark.parametrize(
    "method",
    [
        pytest.param(method, marks=() if method == "riemann" else pytest.mark.slow)
        for method in (*METHODS, ENSEMBLE)
    ],
)


def history(method, trained, **options):
    row = rows(cohort(method))[0]
    covariates = {name: row[name] for name in ("age", "sex") if name in trained.selected}
    verdicts = messages(
        row["path"], trained, options=nv.SourceOptions(**options), covariates=covariates
    )
    assert len({verdict.score for verdict in verdicts}) > 2
    return [
        (v.stream_time, v.evidence.accepted, v.score or 0, v.probability or 0) for v in verdicts
    ]


@cache
def history_in_long_chunks(method):
    return history(method, model(method), chunk=4096)


@every_method
def test_chunking_changes_nothing_and_predict_agrees(method):
    expected = history_in_long_chunks(method)
    for chunk in (1, 7):
        np.testing.assert_allclose(history(method, model(method), chunk=chunk), expected, atol=1e-6)
    (result,) = nv.predict(rows(cohort(method))[:1], model(method)).subjects
    assert (result.accepted, result.score, result.probability) == pytest.approx(
        expected[-1][1:], abs=1e-6
    )


@every_method
def test_save_and_load_change_nothing(method, tmp_path):
    loaded = nv.load_model(model_file(method))
    found = history(method, loaded, chunk=4096)
    np.testing.assert_allclose(found, history_in_long_chunks(method), atol=1e-12)
    loaded.save(tmp_path / "again.nvm")
    assert (tmp_path / "again.nvm").read_bytes() == model_file(method).read_bytes()


@every_method_slowly
def test_a_tested_subjects_label_does_not_change_their_prediction(method):
    listed = rows(cohort(method))
    other = "control" if listed[0]["label"] == "patient" else "patient"
    before, after = (
        nv.evaluate(each, method, folds="loso", settings=QUICK[method][0]).subjects
        for each in (listed, [listed[0] | {"label": other}, *listed[1:]])
    )
    assert (after[0].label, after[0].probability) == (other, before[0].probability)
    assert [s.probability for s in after[1:]] != [s.probability for s in before[1:]]


@every_method_slowly
def test_individual_signatures_with_random_labels_score_at_chance(method):
    table = cohort(method, subjects=30, effect=0)
    result = nv.evaluate(table, method, folds=3, settings=QUICK[method][0])
    # The AUC of 15 against 15 has a standard error of 0.11.
    assert 0.2 < result.auc < 0.8
    assert result.decided_share == 0


@pytest.mark.parametrize("method", METHODS)
def test_the_estimator_follows_scikit_learn(method):
    study = prepare_cohort(
        Cohort(cohort(method)), parse_recipe(method, QUICK[method][0]), Workers()
    )
    training = study.dataset.training(0, 0)
    labels = np.array(study.classes)[training.y]
    estimator = clone(MethodClassifier(study.dataset.methods[0])).fit(
        training.X, labels, training.groups
    )
    assert estimator.score(training.X, labels) >= 0.8


def band_limited(sfreq, seconds=41):
    """The same sum of sinusoids between 1 and 46 Hz, at any rate."""
    rng = np.random.default_rng(0)
    freqs = np.linspace(1, 46, 700) + rng.uniform(-0.02, 0.02, 700)
    weights = rng.normal(size=(4, 700, 2)) + rng.normal(size=(700, 2))
    waves = np.exp(2j * np.pi * np.outer(freqs, np.arange(round(seconds * sfreq)) / sfreq))
    return ((weights.view(complex)[..., 0] / np.sqrt(freqs)) @ waves).real * 1e-6


@pytest.mark.parametrize(
    "name", ["coherence-kpls", "riemann", "alpha-wavelet", "spectral-logistic"]
)
@pytest.mark.slow
def test_spectral_features_agree_within_two_percent_across_rates(name):
    method = settled(name, make_info(204.8), channels="all")
    found = [
        features(method, make_info(sfreq), [Chunk(band_limited(sfreq))])
        for sfreq in (204.8, 200.0, 512.0, 1024.0)
    ]
    # Logs and quantities between -1 and 1 agree to 0.02, and all others to 2% of themselves.
    absolute = name in ("coherence-kpls", "riemann")
    for other in found[1:]:
        np.testing.assert_allclose(
            other, found[0], atol=0.02 * absolute, rtol=0.02 * (not absolute)
        )


def test_an_ensemble_publishes_each_members_own_verdict(monkeypatch):
    # Alone, riemann would be calibrated on more folds than beside alpha-wavelet.
    monkeypatch.setattr(Riemann, "quick_fit", False)
    path, settings = rows(cohort("ensemble"))[0]["path"], QUICK["ensemble"][0]
    final = nv.run(path, model("ensemble"))
    assert [base_model.method for base_model in final.members] == ["riemann", "alpha-wavelet"]
    for base_model in final.members:
        alone = nv.train(
            cohort("ensemble"), base_model.method, settings={"channels": settings["channels"]}
        )
        assert base_model.probability == pytest.approx(nv.run(path, alone).probability)
