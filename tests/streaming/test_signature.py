"""The signature of a set-up, against SciPy and closed forms."""

import numpy as np
import pytest
from scipy import signal

from neuroverdict.streaming.signature import NEIGHBOUR_LIKENESS, SignatureMeter
from tests.signals import make_info

NAMES = ["F3", "F4", "C3", "C4", "P3", "P4", "O1", "O2"]


def signature(data, sfreq, names=NAMES):
    """The mean over the seconds of the data."""
    meter = SignatureMeter(make_info(sfreq, names).channels, sfreq, 1.0)
    return meter.measure(np.hsplit(data, data.shape[1] // sfreq)).mean(axis=0)


def noise(sfreq, seconds=40, rows=8, seed=0):
    return np.random.default_rng(seed).normal(0, 1e-5, (rows, sfreq * seconds))


def test_an_edge_band_is_scipys_periodogram_over_that_of_the_yardstick():
    data = signal.lfilter([1], [1, -0.8], noise(100, 1))
    power = signal.periodogram(data, 100, "hann", return_onesided=False)[1]
    yardstick = np.log(power[:, 20:29].mean(axis=1)).mean()
    bands = ((0, 1), (1, 2), (2, 4), (30, 34), (34, 38), (38, 42), (42, 45))
    expected = [np.log(power[:, low:high].mean(axis=1)).mean() - yardstick for low, high in bands]
    found = signature(data, 100)
    np.testing.assert_allclose(found[:7], expected, atol=0.02)
    assert np.isnan(found[7:15]).all()


def test_the_spatial_numbers_of_noise_follow_from_its_mixing():
    # Of eight independent channels, the mean has 1/8 of the power, and the rest has 7/8.
    independent = signature(noise(256), 256)
    assert independent[16] == pytest.approx(np.log(1 / 7), abs=0.15)
    assert np.tanh(independent[NEIGHBOUR_LIKENESS] / 2) == pytest.approx(-1 / 7, abs=0.03)
    common = signature(noise(256) + noise(256, rows=1, seed=1), 256)
    assert common[16] == pytest.approx(np.log(9 / 7), abs=0.15)
    assert common[NEIGHBOUR_LIKENESS] == pytest.approx(independent[NEIGHBOUR_LIKENESS])


@pytest.mark.parametrize("mains", [50, 49.9, 60])
def test_the_gain_an_offset_and_strong_hum_change_nothing(mains):
    data = noise(256)
    hum = 2e-4 * np.sin(2 * np.pi * mains * np.arange(data.shape[1]) / 256)
    changed = 1e-7 * (data + hum * np.arange(8)[:, None] / 8 + 0.02)
    np.testing.assert_allclose(signature(changed, 256), signature(data, 256), atol=0.02)


def test_a_bad_channel_counts_as_absent_and_batches_change_nothing():
    data, meter = noise(256, 4), SignatureMeter(make_info(256, NAMES).channels, 256, 1.0)
    data[0, 512:] = np.nan
    seconds = np.hsplit(data, 4)
    together = meter.measure(seconds)
    np.testing.assert_allclose(together, [meter.measure([each])[0] for each in seconds])
    np.testing.assert_allclose(together[2:].mean(axis=0), signature(data[1:, 512:], 256, NAMES[1:]))
