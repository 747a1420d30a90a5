"""Welch's spectra and coherence, against SciPy."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from neuroverdict.transforms import Welch
from tests.signals import noise, pieces
from tests.transforms.support import chunk_sizes


@pytest.mark.parametrize("span", [None, 1, 7])
@pytest.mark.parametrize(("length", "sfreq"), [(200, 200.0), (205, 204.8)])
@pytest.mark.parametrize("exact", [False, True])
def test_welch_and_coherence_equal_scipys_after_every_window(span, length, sfreq, exact):
    data = noise(3000) + noise(3000, 1, seed=1) + 1e-3
    freqs = np.fft.rfftfreq(length, 1 / sfreq) if exact else None
    welch = Welch(sfreq, freqs, pairs=[(0, 1), (3, 2)], max_windows=span)
    options = {"fs": sfreq, "window": "hamming", "nperseg": length, "noverlap": length - 80}
    for k in range(16):
        welch.add(data[:, 80 * k : 80 * k + length])
        covered = data[:, 80 * max(0, k + 1 - (span or 99)) : 80 * k + length]
        pairs = covered[[0, 3]], covered[[1, 2]]
        np.testing.assert_allclose(welch.power, signal.welch(covered, **options)[1], rtol=1e-6)
        np.testing.assert_allclose(welch.cross, signal.csd(*pairs, **options)[1], rtol=1e-6)
        np.testing.assert_allclose(
            welch.coherence, signal.coherence(*pairs, **options)[1], rtol=1e-6
        )


@settings(max_examples=25)
@given(chunk_sizes, st.integers(0, 120), st.sampled_from(["hann", "boxcar", ("tukey", 0.25)]))
def test_welch_equals_scipys_for_any_chunking(sizes, overlap, window):
    data = noise(1500) + 1e-4
    welch = Welch(100, n_per_seg=150, n_overlap=overlap, window=window)
    times = [(welch.push(piece), welch.times)[1] for piece in pieces(data, sizes)]
    freqs, centres, power = signal.spectrogram(data, 100, window, 150, overlap)
    np.testing.assert_allclose(welch.power, power.mean(axis=2), atol=1e-12 * power.max())
    np.testing.assert_allclose(welch.freqs, freqs)
    np.testing.assert_allclose(np.concatenate(times), centres)


@pytest.mark.parametrize("window", ["hann", "boxcar", "blackman", ("tukey", 0.25)])
@pytest.mark.parametrize(
    ("length", "first"), [(512, 0), (512, 4), (512, 217), (405, 163), (256, 0), (256, 89)]
)
def test_welch_at_many_of_the_ffts_frequencies_equals_scipys(length, first, window):
    data, bins = noise(length, 32) + 1e-3, np.arange(first, first + 40)
    expected = signal.welch(data, length, window, length)[1]
    got = Welch(length, bins, window=window).push(data)
    np.testing.assert_allclose(got, expected[:, bins], atol=1e-9 * expected.max())


def test_welch_is_unknown_until_a_window_is_complete():
    welch = Welch(100, [5, 10], pairs=[(0, 1)])
    np.testing.assert_array_equal(welch.push(noise(99)), np.full((4, 2), np.nan))
    assert np.isnan(welch.coherence).all()
    assert np.isfinite(welch.push(noise(1))).all()
