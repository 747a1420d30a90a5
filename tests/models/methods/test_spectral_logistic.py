"""spectral-logistic, against closed forms, other libraries and planted effects."""

import numpy as np
import pytest

import neuroverdict as nv
from neuroverdict.acquisition.simulator import simulate_cohort
from neuroverdict.models.methods.spectral_logistic import spectral_measures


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
    with pytest.raises(nv.InputError, match="`covariates` age=VALUE"):
        nv.run("sim:magnes", trained)
    for effect, label in (("0", "control"), ("3", "patient")):
        params = {"method": "spectral-logistic", "effect": effect, "seconds": "22"}
        options, covariates = nv.SourceOptions(params=params), {"age": 40, "sex": "F"}
        verdict = nv.run("sim:magnes", trained, options=options, covariates=covariates)
        assert (verdict.label, verdict.evidence.accepted) == (label, 2)
