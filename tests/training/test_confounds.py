"""Confounds that cannot come from a brain. All data here is simulated."""

from contextlib import closing
from datetime import UTC, datetime, timedelta

import mne
import numpy as np
import pytest
from scipy import signal

import neuroverdict as nv
from neuroverdict.acquisition.open import open_source
from neuroverdict.models.recipe import parse_recipe
from neuroverdict.training.cohorts.cohort import Cohort
from neuroverdict.training.features.nuisance import NuisanceMeter
from neuroverdict.training.parallel import Workers
from neuroverdict.training.prepared_cohort import prepare_cohort
from tests.signals import make_raw, noise

SFREQ = 250


def plain(raw, rng):
    return raw


def humming(raw, rng):
    return raw.apply_function(lambda row: row + 1e-5 * np.sin(2 * np.pi * 60 * raw.times))


def hissing(raw, rng):
    above = signal.butter(8, 70, "high", fs=SFREQ, output="sos")
    return raw.apply_function(
        lambda row: row + signal.sosfilt(above, rng.normal(0, 2e-5, len(row)))
    )


def notched(raw, rng):
    return raw.apply_function(lambda row: signal.filtfilt(*signal.iirnotch(60, 10, SFREQ), row))


def sloping(raw, rng):
    """The spectrum falls steeply to a floor that it reaches at about 60 Hz."""
    below = signal.butter(16, 46, fs=SFREQ, output="sos")
    return raw.apply_function(
        lambda row: signal.sosfilt(below, row) + rng.normal(0, 1e-7, len(row))
    )


def later(raw, rng):
    return raw.set_meas_date(raw.info["meas_date"] + timedelta(days=400))


def filtered(raw, rng):
    return raw.filter(0.05, None, method="iir", verbose="error")


def without_eog(raw, rng):
    return raw.drop_channels("EOG")


def confounds(change, **columns):
    """The warnings on a cohort whose class 1 has had the `change`."""
    rng, cohort = np.random.default_rng(0), []
    for subject in range(16):
        info = mne.create_info(["Fz", "Cz", "Pz", "EOG"], SFREQ, ["eeg"] * 3 + ["eog"])
        raw = mne.io.RawArray(rng.normal(0, 1e-5, (4, 4 * SFREQ)), info, verbose="error")
        raw.set_meas_date(datetime(2020, 3, 1 + subject, tzinfo=UTC))
        path = change(raw, rng) if subject % 2 else raw
        cohort.append({"subject": subject, "label": subject % 2, "path": path})
        cohort[-1] |= {name: value(subject) for name, value in columns.items()}
    return [text for text in nv.train(cohort, "riemann").warnings if "confound:" in text]


@pytest.mark.parametrize(
    ("change", "named"),
    [
        (humming, "mains power at 60 Hz"),
        (notched, "mains power at 60 Hz"),
        (hissing, "noise floor above the band"),
        (
            later,
            "recording date differs between the classes (0: median March 2020; 1: median April",
        ),
        (filtered, "filter setting"),
        (without_eog, "8 × without EOG"),
    ],
)
def test_each_is_named_with_how_well_it_separates_the_classes(change, named):
    (text,) = (text for text in confounds(change) if named in text)
    assert "with an AUC of 1.00" in text


def test_classes_that_were_recorded_alike_get_no_warning():
    assert confounds(plain) == []


def test_the_slope_of_a_low_pass_filter_is_not_taken_for_mains():
    (text,) = (text for text in confounds(sloping) if "mains" in text or "floor" in text)
    assert "noise floor" in text


def test_the_noise_floor_is_the_density_that_scipy_gives():
    raw = make_raw(noise(10 * SFREQ), SFREQ)
    with closing(open_source(raw)) as source:
        meter = NuisanceMeter(source.info)
        for event in source.events():
            meter.push(event)
    seconds = raw.get_data().reshape(-1, 10, SFREQ)
    freqs, power = signal.periodogram(seconds, SFREQ, "blackmanharris")
    chosen = (freqs >= 54) & (freqs < 120) & (abs(freqs - 60) > 3)
    expected = np.median(10 * np.log10(np.median(np.median(power, axis=0), axis=0))[chosen])
    assert meter.result(45)[2] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("codes", "shown"),
    [("21", "0: 8 × 2; 1: 8 × 1"), ("10", "0: 8 × 1; 1: 8 × 0"), ("mF", "0: 8 × M; 1: 8 × F")],
)
def test_sex_codes_are_printed_as_typed(codes, shown):
    (text,) = (text for text in confounds(plain, sex=lambda i: codes[i % 2]) if "confound:" in text)
    assert shown in text


def test_a_cached_noise_floor_does_not_depend_on_the_methods_that_were_run_with_it():
    raws = [make_raw(noise(8 * SFREQ, seed=seed), SFREQ) for seed in range(900, 908)]
    rows = [{"subject": i, "label": i % 2, "path": raw} for i, raw in enumerate(raws)]

    def floors(method, settings, **more):
        study = prepare_cohort(Cohort(rows), parse_recipe(method, settings), Workers(), **more)
        return study.dataset.confounds["noise floor above the band"].tolist()

    wide = {"members": "riemann,alpha-wavelet", "alpha-wavelet.band": "1,90"}
    together = floors("ensemble", wide)
    assert floors("riemann", {}) == floors("riemann", {}, cache=False) != together
    assert together == floors("alpha-wavelet", {"band": "1,90"}, cache=False)
