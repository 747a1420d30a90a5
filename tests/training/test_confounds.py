"""Confounds that cannot come from a brain. All data here is simulated."""

from datetime import UTC, datetime, timedelta

import mne
import numpy as np
import pytest
from scipy import signal

import neuroverdict as nv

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


def later(raw, rng):
    return raw.set_meas_date(raw.info["meas_date"] + timedelta(days=400))


def filtered(raw, rng):
    return raw.filter(0.05, None, method="iir", verbose="error")


def without_eog(raw, rng):
    return raw.drop_channels("EOG")


def confounds(change):
    """The warnings on a cohort whose class `b` has had the `change`."""
    rng, cohort = np.random.default_rng(0), []
    for subject in range(16):
        info = mne.create_info(["Fz", "Cz", "Pz", "EOG"], SFREQ, ["eeg"] * 3 + ["eog"])
        raw = mne.io.RawArray(rng.normal(0, 1e-5, (4, 4 * SFREQ)), info, verbose="error")
        raw.set_meas_date(datetime(2020, 3, 1 + subject, tzinfo=UTC))
        path = change(raw, rng) if subject % 2 else raw
        cohort.append({"subject": subject, "label": "ab"[subject % 2], "path": path})
    return [text for text in nv.train(cohort, "riemann").warnings if "confound" in text]


@pytest.mark.parametrize(
    ("change", "named"),
    [
        (humming, "mains power at 60 Hz"),
        (hissing, "noise floor above the band"),
        (
            later,
            "recording date differs between the classes (a: median March 2020; b: median April",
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
