"""Each method's own features, against closed forms, other libraries and planted effects."""

import re
from collections import Counter

import numpy as np
import pytest
from pyriemann.tangentspace import TangentSpace
from scipy import signal

import neuroverdict as nv
from neuroverdict.acquisition.simulator import simulate_cohort
from neuroverdict.base.stream import Chunk, Marker
from neuroverdict.models.estimators.tangent_space import tangent_vectors
from neuroverdict.models.evidence import Evidence
from neuroverdict.models.folds import subject_folds
from neuroverdict.models.method import Survey
from neuroverdict.models.methods import erp_mkl as erp
from neuroverdict.models.methods.riemann import Riemann
from neuroverdict.models.methods.spectral_logistic import spectral_measures
from neuroverdict.models.model import ensemble_of
from neuroverdict.models.recipe import parse_recipe
from neuroverdict.streaming.front_end import FrontEnd
from neuroverdict.training.cohorts.cohort import read_cohort
from neuroverdict.training.features.checkpoints import extract_checkpoints
from neuroverdict.training.parallel import Workers
from neuroverdict.training.study import prepare_study
from tests.cohorts import QUICK, cohort, messages, model, rows
from tests.signals import NAMES, cut_all, make_info, make_raw, noise


def settled(name, info, **settings):
    survey = Survey([info], {"age": True, "sex": True})
    return parse_recipe(name, {"reject": "off"} | settings).settle(survey)[0][0]


def features(method, info, events, wanted=None):
    wanted = np.arange(method.n_features) if wanted is None else wanted
    evidence = Evidence(method, FrontEnd(info), wanted, {"age": 30, "sex": 0})
    for segment in cut_all(evidence.segmenter, events):
        evidence.take(segment)
    return evidence.features()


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


def test_coherence_features_match_scipy_and_closed_forms():
    info, data = make_info(200.0), noise(8000)
    data[1] = 0.8 * data[0] + 0.6 * data[1]
    data[2] = 2 * np.roll(data[0], 5)
    method = settled("coherence-kpls", info)
    names = [feature.name(method.montage.names, method.freqs) for feature in method.catalogue]
    got = dict(zip(names, features(method, info, [Chunk(data)]), strict=True))
    assert len(got) == method.n_features == 6 * (39 + 7 + 1) + (4 + 4 + 2 + 2) * 39
    options = {"fs": 200, "window": "hamming", "nperseg": 200, "noverlap": 120}
    power, coherence = signal.welch(data, **options)[1], signal.coherence(*data[:2], **options)[1]
    expected = {
        "coherence F3-F4 20 Hz": coherence[20],
        "correlation F3-F4": 0.8,
        "correlation F3-P4": 0,
        "lagged correlation F3-P3 +25 ms": 1,
        "mutual information F3-P4": 0,
        "power P4 40 Hz": np.log(power[3, 40]),
        "relative power P4 10 Hz": np.log(power[3, 10] / power[3, 4:43].sum()),
        "left/right P3-P4 15 Hz": np.log(power[2, 15] / power[3, 15]),
        "front/back F3-P3 15 Hz": np.log(1 / 4),
    }
    assert {name: got[name] for name in expected} == pytest.approx(expected, abs=0.03)
    # Eight bins hold a little less than the -log(1 - 0.8²)/2 = 0.51 of the Gaussian itself.
    assert 0.4 < got["mutual information F3-F4"] < 0.51
    some = np.random.default_rng(0).permutation(len(names))[:60]
    np.testing.assert_allclose(
        features(method, info, [Chunk(data)], some), [got[names[i]] for i in some]
    )


def test_a_subjects_score_is_the_mean_over_epochs_that_overlap_by_half():
    trained = model("coherence-kpls")
    base_model, path = (
        ensemble_of(trained).base_models[0],
        rows(cohort("coherence-kpls"))[0]["path"],
    )
    case = read_cohort(cohort("coherence-kpls")).cases[0]
    (trace,), _ = extract_checkpoints(case, [base_model.method], [base_model.fitted.wanted])
    scores = {v.evidence.accepted: v.score for v in messages(path, trained)}
    # An epoch of 8 s holds 18 windows.
    assert scores[18 + 2 * 9] == pytest.approx(base_model.scorer(trace.closed[:3]).mean())


def test_coherence_kpls_selects_what_was_planted_and_scales_by_the_norms():
    table, settings = cohort("coherence-kpls", 20), QUICK["coherence-kpls"][0]
    planted = re.compile(r"coherence .*(T7|P3).* (9|10|11) Hz")
    assert any(map(planted.fullmatch, model("coherence-kpls", 20).selected))
    healthy = cohort("coherence-kpls", effect=0, seed=1)
    settings = settings | {"channels": "Fz"}
    own, normed = (
        nv.train(table, "coherence-kpls", settings=settings, norms=n) for n in (None, healthy)
    )
    means = [
        ensemble_of(m).base_models[0].fitted.arrays["support"].mean(axis=0) for m in (own, normed)
    ]
    assert np.abs(means[0]).max() < 1e-9 < 0.3 < np.abs(means[1]).max()


def test_band_covariances_and_their_tangent_vectors_match_scipy_and_pyriemann():
    info, data = make_info(200.0), noise(8000) + noise(8000, 1, seed=1)
    method = settled("riemann", info, shrinkage=1e-6)
    matrices = method.covariances(features(method, info, [Chunk(data)])[None])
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


@pytest.mark.parametrize("step", [0.1, 0.0993])
def test_spectral_measures_match_closed_forms(step):
    freqs, edges = np.arange(1, 800) * step, np.array([1.5, 4, 8, 10.5, 13, 30, 40])
    line = np.arange(799) == 99
    flat, pink, pure = spectral_measures(
        np.array([0 * freqs + 1, 1 / freqs, line]), freqs, (1.5, 40)
    )
    np.testing.assert_allclose(flat, [20.75, 1, *np.diff(edges) / 38.5], rtol=1e-9)
    spread = np.log(40 / 1.5)
    entropy = (np.log(spread * np.sqrt(60)) - np.log(step)) / np.log(38.5 / step)
    np.testing.assert_allclose(
        pink, [np.sqrt(60), entropy, *np.diff(np.log(edges)) / spread], rtol=2e-3
    )
    np.testing.assert_allclose(pure, [100 * step, 0, 0, 0, 1, 0, 0, 0], atol=1e-9)


@pytest.mark.slow
def test_a_magnes_cohort_goes_from_678_hz_to_a_verdict(tmp_path):
    table = simulate_cohort("spectral-logistic", tmp_path, subjects=12, effect=2, seconds=22)
    trained = nv.train(table, "spectral-logistic", settings={"selection": "off"})
    assert (len(trained.channels), len(trained.selected)) == (148, 42)
    with pytest.raises(nv.InputError, match=r'covariates=."age"'):
        nv.run("sim:magnes", trained)
    for effect, label in (("0", "control"), ("3", "patient")):
        params = {"method": "spectral-logistic", "effect": effect, "seconds": "22"}
        options, covariates = nv.SourceOptions(params=params), {"age": 40, "sex": "F"}
        verdict = nv.run("sim:magnes", trained, options=options, covariates=covariates)
        assert (verdict.label, verdict.evidence.accepted) == (label, 2)


def test_erp_measures_of_a_known_waveform():
    times = np.arange(-51, 206) / 256
    corners = [-1, 0, 0.125, 0.1875, 0.25, 0.375, 0.5, 1], [0, 0, -4, 4, -2, 6, 0, 0]
    wave = np.interp(times, *corners)
    measured = erp.measure(wave[None], times, erp.peak_intervals(wave, times, erp.P300_PEAKS))
    got = {n: v for (_, n), v in zip(erp.measure_names(erp.P300_PEAKS), measured[0], strict=True)}
    expected = {
        "N100 amplitude": -4,
        "N100 absolute amplitude": 4,
        "N100 latency/amplitude": -0.125 / 4,
        "P300 amplitude": 6,
        "P300 latency": 0.375,
        "P300 mean absolute slope": 56,
        "P300 slope sign changes": 1,
        "N200-P300 amplitude difference": 8,
        "N200-P300 time difference": 0.125,
        "N200-P300 slope": 64,
        "total area": 0.4375,
        "total absolute area": np.trapezoid(np.abs(wave), times),
        "zero crossings": 3,
        "zero crossing density": 12,
    }
    assert {name: got[name] for name in expected} == pytest.approx(expected, rel=0.02)
    tone = erp.measure(np.sin(2 * np.pi * 8 * times)[None], times, np.array([[60, 70], [90, 99]]))
    np.testing.assert_allclose(tone[0, -3:], 8, atol=0.05)


def test_erp_mkl_has_726_named_features():
    measures = settled("erp-mkl", make_info(256.0, ("Fz", "Cz", "Pz"))).measures
    assert len({measure.name for measure in measures}) == 726
    assert Counter(m.paradigm for m in measures) == {"auditory": 282, "visual": 282, "mmn": 162}


@pytest.mark.parametrize(
    ("grouping", "groups"),
    [
        ("paradigm", {"auditory", "visual", "mmn"}),
        ("channel", {"Fz", "Cz", "Pz"}),
        ("type", {"latency and amplitude", "morphology", "frequency"}),
    ],
)
def test_erp_mkl_groups_its_kernels(grouping, groups):
    settings = {"grouping": grouping, "forests": 0, "c": 1, "widths": 5}
    summary = (
        ensemble_of(nv.train(cohort("erp-mkl"), "erp-mkl", settings=settings))
        .base_models[0]
        .fitted.summary
    )
    assert set(summary["kernel_weights"]) == groups
    assert summary["candidates"] == 726


@pytest.mark.slow
def test_erp_mkl_finds_the_planted_peak_and_falls_back_when_boruta_keeps_nothing():
    trained = nv.train(cohort("erp-mkl", 24), "erp-mkl", settings={"forests": 30, "c": 1})
    assert trained.validation["auc"] > 0.8
    assert sum("target" in name and "P300" in name for name in trained.selected) >= 3
    settings = {"forests": 5, "c": 1, "kernels": "linear", "fallback": 4}
    null = nv.train(cohort("erp-mkl", 30, 0), "erp-mkl", settings=QUICK["erp-mkl"][0] | settings)
    assert not ensemble_of(null).base_models[0].fitted.summary["confirmed"]
    assert len(null.selected) == 4


def test_stockwell_knn_fits_its_folds_together_as_it_does_one_by_one():
    recipe = parse_recipe("stockwell-knn", QUICK["stockwell-knn"][0] | {"neighbours": "5,7"})
    dataset = prepare_study(cohort("stockwell-knn"), recipe, Workers()).dataset
    # Without a fold, the classes are too small for some or all of these numbers of neighbours.
    (method,), folds = dataset.methods, subject_folds(dataset.y, dataset.groups, 3, 0)
    fits = method.fit_folds(dataset.training(0, 0), [dataset.groups[fold] for fold in folds])
    for fitted, fold in zip(fits, [np.zeros(10, bool), *folds], strict=True):
        alone = method.fit(dataset.subset(~fold).training(0, 0))
        np.testing.assert_equal(vars(fitted), vars(alone))
    assert len({len(fitted.summary["search"]["neighbours"]["values"]) for fitted in fits}) == 2


@pytest.mark.slow
def test_stockwell_knn_finds_the_planted_electrode_time_and_band(tmp_path):
    table = simulate_cohort("stockwell-knn", tmp_path, subjects=16, effect=1.5)
    settings = {"counts": "8,all", "severity": "severity"}
    trained = nv.train(table, "stockwell-knn", settings=settings)
    summary = ensemble_of(trained).base_models[0].fitted.summary
    assert summary["electrode"] == "F2"
    assert 13 <= np.mean(summary["band"]) <= 22
    assert 0.175 <= np.mean(summary["window"]) <= 0.325
    few = settings | {"channels": "F2,Fz,Cz", "ocular": "regression", "response": "response"}
    result = nv.evaluate(table, "stockwell-knn", folds=4, settings=few)
    assert result.auc > 0.8
    assert result.estimates["severity"]["correlation"] > 0.6


def test_alpha_shares_come_from_two_stretches_of_the_closed_blocks():
    info, times = make_info(204.8), np.arange(10240) / 204.8
    gains = np.array([[9, 1, 1, 1], [9, 1, 1, 1], [1, 1, 1, 1], [9, 1, 1, 1], [1, 1, 1, 3]])
    data = gains.T.repeat(2048, axis=1) * np.sin(20 * np.pi * times) * 1e-5 + noise(10240) / 100
    blocks = [Marker(2048 * i, f"eyes/{'open' if i % 2 else 'closed'}") for i in range(1, 5)]
    method = settled("alpha-wavelet", info, channels="all", stretch=6)
    mean, first, second = features(method, info, [*blocks, Chunk(data)]).reshape(3, 4)
    np.testing.assert_allclose([first, second], [[1 / 4] * 4, [1 / 12] * 3 + [9 / 12]], rtol=0.01)
    np.testing.assert_allclose(mean, (first + second) / 2)


@pytest.mark.parametrize(("share", "label"), [(0.0575, "non-responder"), (0.0585, "responder")])
def test_the_published_rule_turns_at_its_cut_off(share, label):
    names = nv.load_model("alpha-t4").channels
    amplitudes = np.sqrt([share if name == "T8" else (1 - share) / 18 for name in names])
    data = np.outer(amplitudes, np.sin(np.arange(2000) * 2 * np.pi * 10.07 / 200)) * 1e-4
    seen = messages(make_raw(data, 200.0, names), "alpha-t4", kind=nv.Message)
    assert (seen[-1].label, seen[-1].probability, seen[-1].decided) == (label, None, False)
    assert "Witkowska" in seen[0].warnings[0]
    with pytest.raises(nv.InputError, match="lacks Fp1"):
        nv.run(make_raw(data[:4], 200.0, NAMES), "alpha-t4")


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
