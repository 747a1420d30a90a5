import numpy as np
import pytest
from scipy.special import expit

from neuroverdict.models.decision.calibration import fit_calibration
from neuroverdict.models.decision.out_of_distribution import fit_distribution_check, signal_traits

LEVELS = np.array([1, 4, 16, 64])


def people(n, separation, rng):
    """Each has a bias of SD 1 that no evidence averages away, and window noise of SD 2."""
    y = np.arange(n) % 2
    windows = (separation * (y - 0.5) + rng.normal(size=n))[:, None] + rng.normal(0, 2, (n, 64))
    return (windows.cumsum(axis=1) / np.arange(1, 65))[:, LEVELS - 1], y


def calibrated(scores, y):
    return fit_calibration(LEVELS, scores.T, [y] * len(LEVELS))


def test_probabilities_approach_the_closed_form_at_each_amount_of_evidence():
    calibration = calibrated(*people(4000, 2.0, np.random.default_rng(0)))
    for count in (1, 2, 4, 16, 64):
        for score in (-1.5, -0.5, 0, 1):
            exact = expit(2.0 * score / (1 + 4 / count))
            assert calibration.probability(score, count) == pytest.approx(exact, abs=0.035)


def test_a_score_is_looked_up_as_numpy_interpolates():
    calibration = calibrated(*people(40, 2.0, np.random.default_rng(0)))
    knots, log_odds = calibration.scores[1], calibration.log_odds[1]
    scores = [-np.inf, np.inf, np.nan, *knots, *np.linspace(-20, 20, 99)]
    found = [calibration.log_odds_at(score, 4) for score in scores]
    np.testing.assert_allclose(found, np.interp(scores, knots, log_odds), atol=1e-12)


def test_no_more_is_claimed_for_more_evidence_than_the_cohort_had():
    calibration = calibrated(*people(60, 2.0, np.random.default_rng(0)))
    assert calibration.probability(1, 10**6) == calibration.probability(1, 64)
    assert calibration.probability(1, 1) < calibration.probability(1, 64)


def test_constant_scores_give_even_odds():
    calibration = calibrated(np.ones((10, 4)), np.arange(10) % 2)
    assert calibration.probability(5.0, 8) == 0.5


def test_the_distribution_check_passes_people_like_the_cohort_and_names_what_differs():
    rng = np.random.default_rng(0)
    known = fit_distribution_check(LEVELS, rng.normal(0, 0.2, (20, 4, 11)))
    assert not any(known.findings(8, row[:3], row[3:]) for row in rng.normal(0, 0.2, (500, 11)))
    larger = known.mean[1, :3] + np.log([20, 1, 1])
    assert "amplitude is 20 times" in str(known.findings(8, larger, np.zeros(8))[0].reason)
    assert "another reference" in str(
        known.findings(8, np.array([0, -3.0, 0]), np.zeros(8))[0].reason
    )
    assert "features are far" in str(
        known.findings(8, np.zeros(3), np.r_[np.nan, np.ones(7)])[0].reason
    )


def test_the_distribution_check_passes_over_features_without_evidence():
    values = np.random.default_rng(0).normal(1, 0.2, (20, 4, 11))
    values[:6, 0, 5] = np.nan
    known, counts = fit_distribution_check(LEVELS, values), np.isfinite(values).sum(axis=0)
    np.testing.assert_allclose(known.mean, np.nanmean(values, axis=0))
    widened = np.nanvar(values, axis=0) * (counts + 1) / (counts - 3)
    np.testing.assert_allclose(known.spread, np.sqrt(widened))
    assert not known.findings(1, np.ones(3), np.r_[np.nan, np.ones(7)])


@pytest.mark.parametrize("sfreq", [128, 2048])
def test_the_traits_of_a_sinusoid(sfreq):
    wave = 2 * np.sin(2 * np.pi * 20 * np.arange(4 * sfreq) / sfreq)
    traits = np.exp(signal_traits(np.array([wave, 0 * wave]), sfreq))
    np.testing.assert_allclose(traits, [1, 1, 20], rtol=0.005)


def test_two_subjects_who_count_as_half_tell_as_much_as_one():
    y = np.arange(20) % 2
    scores, level = np.random.default_rng(0).normal(2 * y), np.array([1])
    whole = fit_calibration(level, [scores], [y])
    halves = fit_calibration(level, [np.tile(scores, 2)], [np.tile(y, 2)], worth=0.5)
    np.testing.assert_allclose(halves.log_odds, whole.log_odds)
    fewer = fit_calibration(level, [scores], [y], worth=0.5)
    assert 0.5 < fewer.probability(3, 1) < whole.probability(3, 1)
