"""riemann, against closed forms, other libraries and planted effects."""

import tracemalloc

import numpy as np
import pytest
from pyriemann.tangentspace import TangentSpace
from scipy import signal
from sklearn.metrics import roc_auc_score

import neuroverdict as nv
from neuroverdict.base.stream import Chunk
from neuroverdict.models.estimators.linear import fit_logistic, logistic_scores
from neuroverdict.models.estimators.tangent_space import covariances, tangent_vectors
from neuroverdict.models.method import SignalInfo, Survey, TrainingSet
from neuroverdict.models.recipe import parse_recipe
from neuroverdict.streaming.segment import Segment
from tests.cohorts import cohort
from tests.models.methods.support import features, settled
from tests.signals import make_info, make_raw, noise


def names(n_channels):
    return tuple(f"E{number}" for number in range(n_channels))


def riemann(n_channels, **settings):
    survey = Survey([make_info(128.0, names(n_channels))], {})
    return parse_recipe("riemann", settings).settle(survey)[0][0]


def recording(subject, n_channels, seconds=4):
    """Six sources, of which the first is stronger in odd subjects, and noise on each channel."""
    rng = np.random.default_rng(subject)
    mixing = np.random.default_rng(999).normal(size=(n_channels, 6))
    sources = rng.normal(size=(6, 128 * seconds))
    sources[0] *= 1 + subject % 2
    return 1e-6 * (mixing @ sources + rng.normal(size=(n_channels, 128 * seconds)))


def training_set(method, count):
    rows, signal_info = [], SignalInfo(128.0, np.ones_like, {})
    for subject in range(count):
        accumulator = method.accumulator(signal_info, np.arange(method.n_features))
        for window in np.hsplit(recording(subject, len(method.montage.channels)), 4):
            accumulator.add(Segment(window, 0, 128, 128))
        rows.append(accumulator.features())
    return TrainingSet(np.array(rows), np.arange(count) % 2, np.arange(count))


@pytest.mark.parametrize("rank", [5, "full"])
def test_scores_equal_those_of_principal_components_and_pyriemann(rank):
    method = riemann(12, rank=rank, edges="8,13,30")
    training = training_set(method, 16)
    vectors = []
    for band in covariances(training.X, len(method.montage.names)).swapaxes(0, 1):
        shapes = band / np.trace(band, axis1=1, axis2=2)[:, None, None]
        leading = np.linalg.svd(shapes.mean(axis=0))[0][:, : 12 if rank == "full" else rank]
        space = TangentSpace(metric={"mean": "logeuclid", "map": "riemann"})
        vectors.append(space.fit_transform(1e12 * leading.T @ band @ leading))
    X = np.hstack(vectors)
    expected = logistic_scores(fit_logistic(X, training.y, 1.0), X)
    np.testing.assert_allclose(method.scorer(method.fit(training))(training.X), expected, atol=1e-3)


@pytest.mark.parametrize("n_channels", [3, 19, 70])
def test_features_do_not_depend_on_how_often_they_are_asked_for(n_channels):
    method, signal_info = riemann(n_channels), SignalInfo(128.0, np.ones_like, {})
    live, batched = (method.accumulator(signal_info, np.arange(method.n_features)) for _ in "ab")
    for window in np.hsplit(recording(0, n_channels, 90), 90):
        for accumulator in (live, batched):
            accumulator.add(Segment(window, 0, 128, 128))
        latest = live.features()
    np.testing.assert_allclose(batched.features(), latest, atol=1e-12)


def test_one_loud_subject_does_not_choose_the_components():
    method = riemann(24, rank=6)
    training = training_set(method, 16)
    accumulator = method.accumulator(SignalInfo(128.0, np.ones_like, {}), np.arange(0))
    accumulator.add(Segment(np.random.default_rng(0).normal(0, 1e-3, (24, 128)), 0, 128, 128))
    training.X[0] = accumulator.features()
    kept = np.linalg.qr(method.fit(training).arrays["whiteners"][3].T)[0]
    mixing = np.random.default_rng(999).normal(size=(24, 6))
    assert np.linalg.norm(kept.T @ mixing) > 0.99 * np.linalg.norm(mixing)


def test_a_dense_cap_is_fitted_in_little_memory_and_scores_new_subjects():
    method = riemann(148)
    cohort = training_set(method, 100)
    training = TrainingSet(cohort.X[:80].astype(np.float32), cohort.y[:80], cohort.groups[:80])
    method.fit(TrainingSet(cohort.X[:2], cohort.y[:2], cohort.groups[:2]))  # Imports count too.
    tracemalloc.start()
    fitted = method.fit(training)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 80 * 5 * 148**2 * 8 / 4  # A quarter of the subjects' covariance matrices.
    assert roc_auc_score(cohort.y[80:], method.scorer(fitted)(cohort.X[80:])) > 0.95


def test_a_projected_model_is_saved_and_runs_in_any_chunks(tmp_path):
    raws = [make_raw(recording(subject, 40), 128.0, names(40)) for subject in range(9)]
    cohort = [{"subject": i, "label": i % 2, "path": raw} for i, raw in enumerate(raws[:8])]
    model = nv.train(cohort, "riemann", cache=False)
    model.save(tmp_path / "dense.nvm")
    loaded = nv.load_model(tmp_path / "dense.nvm")
    assert loaded.ensemble.members[0].fitted.arrays["whiteners"].shape == (5, 24, 40)
    singly = nv.run(raws[8], loaded, options=nv.SourceOptions(chunk=1))
    assert singly.score == pytest.approx(nv.run(raws[8], model).score, abs=1e-9)
    assert singly.score < 0


def test_band_covariances_and_their_tangent_vectors_match_scipy_and_pyriemann():
    info, data = make_info(200.0), noise(8000) + noise(8000, 1, seed=1)
    method = settled("riemann", info, shrinkage=1e-6)
    matrices = covariances(features(method, info, [Chunk(data)])[None], len(data))
    cross = signal.csd(data[:, None], data, fs=200, nperseg=200)[1]
    np.testing.assert_allclose(matrices[0, 3], cross[..., 13:30].real.sum(axis=2), rtol=0.01)
    space = TangentSpace().fit(matrices[0] * 1e10)
    values, vectors = np.linalg.eigh(space.reference_ / 1e10)
    whitener = vectors / np.sqrt(values) @ vectors.T
    expected = space.transform(matrices[0] * 1e10).ravel()
    np.testing.assert_allclose(tangent_vectors(matrices, whitener)[0], expected, atol=1e-9)


def test_riemann_trains_on_average_referenced_data():
    trained = nv.train(cohort("riemann", 20), "riemann", settings={"reference": "average"})
    assert trained.validation["auc"] > 0.85
