"""Where erp-mkl and stockwell-knn must follow their papers. All data here is simulated."""

import numpy as np
import pytest

import neuroverdict as nv
from neuroverdict.base.stream import Chunk, Marker
from neuroverdict.models.evidence import Evidence
from neuroverdict.models.methods import erp_mkl as erp
from neuroverdict.models.methods.evoked import time_grid
from neuroverdict.models.methods.stockwell_knn import horizontal_eog
from neuroverdict.streaming.front_end import FrontEnd
from tests.models.methods.test_methods import settled
from tests.signals import cut_all, make_info

WITH_EOG = ("Fz", "Cz", "VEOG", "HEOGL", "HEOGR")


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


@pytest.mark.parametrize(
    ("settings", "reasons"),
    [
        ({"ocular": "off"}, {"saccade": 1}),
        ({"ocular": "regression"}, {"saccade": 1}),
        ({"ocular": "off", "heog": "off"}, {}),
        ({"ocular": "off", "saccade": 80}, {}),
    ],
)
def test_an_epoch_with_a_saccade_is_dropped_and_one_with_a_blink_or_drift_is_not(settings, reasons):
    info, times = make_info(256.0, WITH_EOG), np.arange(2560) / 256
    data = np.random.default_rng(0).normal(0, 5e-6, (5, 2560))
    data[2:] += 1e-4 * np.exp(-(((times - 2.3) / 0.08) ** 2))
    data[3] += 6e-5 * np.clip(times - 4, 0, 1)
    data[3:, times > 8.4] += [[25e-6], [-25e-6]]
    method = settled("stockwell-knn", info, events="go", **settings)
    evidence = Evidence(method, FrontEnd(info), np.arange(method.n_features), {})
    markers = [Marker(256 * at, "go") for at in (2, 4, 6, 8)]
    for segment in cut_all(evidence.segmenter, [*markers, Chunk(data)]):
        evidence.take(segment)
    assert (evidence.tally.accepted, evidence.tally.reasons) == (4 - len(reasons), reasons)


def test_the_horizontal_eog_is_known_by_its_name():
    assert horizontal_eog(["VEOG", "HEOG"]) == ("HEOG",)
    assert horizontal_eog(["IO1", "LO1", "LO2"]) == ("LO1", "LO2")
    assert horizontal_eog(["EOGU", "EOGL"]) == horizontal_eog(["EOG1", "EOG2"]) == ()
    with pytest.raises(nv.InputError, match=r"heog names Fz.*VEOG, HEOGL, HEOGR"):
        settled("stockwell-knn", make_info(256.0, WITH_EOG), heog="Fz")
