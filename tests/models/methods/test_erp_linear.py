"""erp-linear's features and estimators, against closed forms and other libraries."""

import numpy as np
import pytest
from pyriemann.spatialfilters import Xdawn
from pyriemann.tangentspace import TangentSpace
from sklearn.covariance import ledoit_wolf
from sklearn.metrics import roc_auc_score

import neuroverdict as nv
from neuroverdict.base.stream import Chunk, Marker
from neuroverdict.models.estimators.discriminant import fit_discriminant
from neuroverdict.models.estimators.erp_covariances import fit_erp_covariances
from neuroverdict.models.method import Survey, TrainingSet
from neuroverdict.models.methods.erp_linear import bin_edges, bin_weights
from neuroverdict.models.recipe import parse_recipe
from tests.cohorts import QUICK, cohort
from tests.models.methods.support import features, settled
from tests.signals import make_info, noise


def responses(n_rows, share=0.5, seed=0):
    """(n_rows, 4, 16) of noise that is smooth in time, with a wave on the positive rows."""
    rng = np.random.default_rng(seed)
    y = (rng.permutation(n_rows) < share * n_rows).astype(int)
    X = rng.normal(size=(n_rows, 4, 16)).cumsum(axis=2) + rng.normal(size=(n_rows, 1, 16))
    X[y == 1, 1:3, 6:9] += 2
    return X, y


def fitted_scorer(X, y, **settings):
    method = settled("erp-linear", make_info(256.0), **({"events": "a"} | settings))
    score = method.scorer(method.fit(TrainingSet(X.reshape(len(X), -1), y, np.arange(len(y)))))
    return lambda rows: score(rows.reshape(len(rows), -1))


@pytest.mark.parametrize("sfreq", [128, 204.8, 1000])
def test_bin_means_equal_the_integral_at_any_rate(sfreq):
    times = np.arange(round(-0.2 * sfreq), round(0.8 * sfreq) + 1) / sfreq
    edges = bin_edges((-0.2, 0.8), 0.05)
    means = np.cos(20 * times) @ bin_weights(times[0], len(times), sfreq, edges)
    np.testing.assert_allclose(means, np.diff(np.sin(np.arange(17.0))), atol=0.01)


def test_each_condition_has_its_own_average_and_an_absent_one_is_nan():
    info = make_info(256.0)
    method = settled("erp-linear", info, events="a,b,c")
    chunk = Chunk(noise(round(8 * info.sfreq)))
    marks = [
        Marker(round(at * info.sfreq), label) for at, label in zip((2, 4, 6), "aba", strict=True)
    ]
    each = [features(method, info, [mark, chunk]).reshape(method.shape) for mark in marks]
    a, b, c = features(method, info, [*marks, chunk]).reshape(method.shape)
    np.testing.assert_allclose([a, b], [(each[0][0] + each[2][0]) / 2, each[1][1]], atol=1e-15)
    assert np.isnan(c).all()


@pytest.mark.parametrize("n_rows", [20, 300])
def test_the_discriminant_uses_scikit_learns_ledoit_wolf_covariance(n_rows):
    X, y = responses(n_rows, share=0.3)
    X = X.reshape(n_rows, -1)
    means = np.array([X[y == side].mean(axis=0) for side in (0, 1)])
    expected = np.linalg.solve(ledoit_wolf(X - means[y])[0], means[1] - means[0])
    weights, centre = fit_discriminant(X, y)
    np.testing.assert_allclose(weights, expected / np.std((X - means[y]) @ expected), atol=1e-9)
    np.testing.assert_allclose(centre, means.mean(axis=0))


def test_knowing_channels_from_times_helps_a_small_cohort():
    new, truth = responses(1000, seed=99)

    def auc(X, y):
        return roc_auc_score(truth, new.reshape(1000, -1) @ fit_discriminant(X, y).weights.ravel())

    cohorts = [responses(30, seed=seed) for seed in range(10)]
    assert np.mean([auc(X, y) - auc(X.reshape(30, -1), y) for X, y in cohorts]) > 0.02


def test_tangent_vectors_have_pyriemanns_inner_products():
    X, y = responses(30)
    fitted = fit_erp_covariances(X, y, 3)
    space = TangentSpace(metric={"mean": "logeuclid", "map": "riemann"})
    ours, theirs = fitted.transform(X), space.fit_transform(fitted.covariances(X))
    np.testing.assert_allclose(ours @ ours.T, theirs @ theirs.T, atol=1e-7)


def test_xdawn_finds_pyriemanns_filters():
    X, y = responses(60)
    X -= X.mean(axis=2, keepdims=True)
    ours, theirs = fit_erp_covariances(X, y, 2, xdawn=True).filters, Xdawn(2).fit(X, y).filters_
    cosines = np.sum(ours * theirs, axis=1) / np.linalg.norm(ours, axis=1)
    assert np.abs(cosines) == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("components", [0, 4])
def test_a_rare_class_is_found_as_often_as_a_common_one_in_any_unit(components):
    (X, y), (new, truth) = responses(2000, share=0.1), responses(2000, seed=1)
    scores = fitted_scorer(X * 1e-6, y, components=components)(new * 1e-6)
    specificity, sensitivity = (np.mean((scores[truth == side] > 0) == side) for side in (0, 1))
    assert min(sensitivity, specificity) > 0.8
    assert sensitivity == pytest.approx(specificity, abs=0.07)
    in_tesla = fitted_scorer(X * 1e-14, y, components=components)(new * 1e-14)
    np.testing.assert_allclose(in_tesla, scores, atol=1e-6)


def test_missing_conditions_and_constant_rows_favour_neither_class():
    X, y = responses(40)
    X = np.stack([X, X + 1], axis=1)
    X[y == 0, 1] = np.nan
    score = fitted_scorer(X, y, events="a,b")
    without = X.copy()
    without[:, 1] = np.nan
    assert roc_auc_score(y, score(without)) > 0.9
    assert score(np.full_like(X, np.nan)).tolist() == [0] * 40
    assert not fitted_scorer(np.ones((40, 64)), y)(X[:, 0]).any()


def chosen_events(*markers):
    (method,), notes = parse_recipe("erp-linear", {}).settle(
        Survey([make_info(256.0)], {}, lambda: markers)
    )
    assert f"events={','.join(method.settings.events)}." in notes[0]
    return method.settings.events


def test_unnamed_events_are_the_stimuli_that_recur_in_nearly_everyone():
    usual = {"odd": 20, "even": 80, "response": 19, "BAD_blink": 5, "start": 1}
    assert chosen_events(usual, usual | {"stray": 30}) == ("even", "odd")
    assert chosen_events({"average": 1}, {"average": 1}) == ("average",)
    with pytest.raises(nv.InputError, match=r"'1' \(30\).*'9' \(30\).*setting `events="):
        chosen_events(dict.fromkeys("123456789", 30))
    with pytest.raises(nv.InputError, match="recordings have none"):
        chosen_events({})


def test_it_needs_no_settings_and_joins_an_ensemble():
    trained = nv.train(cohort("erp-linear"), "erp-linear")
    assert [name.split("'")[1] for name in trained.selected] == [
        "auditory/standard",
        "auditory/target",
    ]
    settings = QUICK["erp-mkl"][0] | {"members": "erp-linear,erp-mkl"}
    assert nv.train(cohort("erp-linear"), "ensemble", settings=settings).validation["auc"] > 0.8
