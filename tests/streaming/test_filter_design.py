"""The closed forms against SciPy's designs."""

import numpy as np
import pytest
from scipy import signal

from neuroverdict.streaming import filter_design, filters

RATES = [100.0, 204.8, 512.0, 16384.0]


@pytest.mark.parametrize("sfreq", RATES)
@pytest.mark.parametrize("band", [(0.1, 30.0), (8.0, 45.0)])
def test_the_band_pass_its_gain_and_its_steady_state(band, sfreq):
    sos, freqs = filter_design.butterworth(band, sfreq), np.linspace(1, 49, 25)
    kinds = [(2, band[0], "highpass"), (4, band[1], "lowpass")]
    theirs = np.vstack([signal.butter(*kind, fs=sfreq, output="sos") for kind in kinds])
    expected = signal.sosfreqz(theirs, freqs, fs=sfreq)[1]
    np.testing.assert_allclose(signal.sosfreqz(sos, freqs, fs=sfreq)[1], expected, rtol=1e-7)
    gain = filter_design.power_gain(sos, freqs, sfreq)
    np.testing.assert_allclose(gain, np.abs(expected) ** 2, rtol=1e-7)
    np.testing.assert_allclose(filter_design.steady_state(sos), signal.sosfilt_zi(sos), atol=1e-6)


@pytest.mark.parametrize("sfreq", RATES[1:])
def test_the_notch_and_the_fir_filters(sfreq):
    notch = signal.tf2sos(*signal.iirnotch(50, 30, fs=sfreq))
    np.testing.assert_allclose(filter_design.notch(50, sfreq), notch, rtol=1e-10)
    taps = filter_design.hamming_band_pass((1.5, 40), 0.5, sfreq)
    expected = signal.firwin(len(taps), (1.5, 40), pass_zero=False, fs=sfreq)
    np.testing.assert_allclose(taps, expected, atol=1e-14)
    length, beta = signal.kaiserord(70, (sfreq / 2 - 80) / (sfreq / 2))
    expected = signal.firwin(length | 1, sfreq / 4, window=("kaiser", beta), fs=sfreq)
    np.testing.assert_allclose(filter_design.anti_alias(40, 2, sfreq), expected, atol=1e-14)


@pytest.mark.parametrize("name", ["hann", "hamming", ("tukey", 0.25)])
def test_windows(name):
    expected = signal.get_window(name, 205)
    np.testing.assert_allclose(filter_design.periodic_window(name, 205), expected, atol=1e-15)


def test_scipys_compiled_kernel_is_in_use():
    assert filters._sosfilt() is not filters._public_sosfilt
