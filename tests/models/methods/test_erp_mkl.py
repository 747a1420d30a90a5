"""erp-mkl, against closed forms, other libraries and planted effects."""

from collections import Counter

import numpy as np
import pytest

import neuroverdict as nv
from neuroverdict.models.methods import erp_mkl as erp
from neuroverdict.models.methods.evoked import time_grid
from tests.cohorts import QUICK, cohort
from tests.models.methods.support import settled
from tests.signals import make_info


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
        nv.train(cohort("erp-mkl"), "erp-mkl", settings=settings).ensemble.members[0].fitted.summary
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
    assert not null.ensemble.members[0].fitted.summary["confirmed"]
    assert len(null.selected) == 4


@pytest.mark.parametrize("peaks", [erp.P300_PEAKS, erp.MMN_PEAKS])
@pytest.mark.parametrize("span", [(-0.2, 0.8), (-0.1, 0.25), (0.3, 1), (0, 0.05)])
def test_peak_intervals_are_in_order_and_never_overlap(peaks, span):
    times = time_grid(span, 256)
    for wave in np.random.default_rng(0).normal(size=(100, len(times))):
        intervals = erp.peak_intervals(wave, times, peaks)
        assert (np.diff([0, *intervals.ravel(), len(times)]) >= 0).all()
        assert np.diff(intervals).min() >= 3


def test_zero_crossings_are_counted_between_the_peaks_only():
    times = time_grid((-0.2, 0.8), 256)
    wave = np.interp(times, [-0.2, 0, 0.1, 0.2, 0.25, 0.4, 0.6], [-1, 1, -4, 4, -2, 6, -1])
    intervals = erp.peak_intervals(wave, times, erp.P300_PEAKS)
    at = erp.measure_names(erp.P300_PEAKS).index(("morphology", "zero crossings"))
    assert erp.measure(wave[None], times, intervals)[0, at] == 3
    assert erp.measure(wave[None], times, intervals, between_peaks=False)[0, at] == 6
