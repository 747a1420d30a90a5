"""The filters, against their closed forms and against filtering in one piece."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from neuroverdict.streaming.filters import IirFilter, anti_alias, butterworth
from neuroverdict.streaming.preprocessing import FilteredStream, Preprocessing
from neuroverdict.streaming.ring import RingBuffer
from tests.signals import NAMES, make_info, noise, pieces


@pytest.mark.parametrize("sfreq", [100.0, 204.8, 512.0, 16384.0])
@pytest.mark.parametrize("band", [(0.1, 30.0), (8.0, 45.0)])
def test_the_power_gain_is_butterworths_without_the_notch(band, sfreq):
    design = Preprocessing(channels=NAMES, band=band, notch=25.0).design(make_info(sfreq))
    freqs = np.linspace(1, 49, 25)
    low, high = np.tan(np.pi * np.array(band) / sfreq)
    warped = np.tan(np.pi * freqs / sfreq)
    expected = 1 / (1 + (low / warped) ** 4) / (1 + (warped / high) ** 8)
    gain = FilteredStream(design, RingBuffer(4, 1), (0,), 0).power_gain(freqs)
    np.testing.assert_allclose(gain, expected, rtol=1e-6)


@pytest.mark.parametrize(("sfreq", "factor"), [(204.8, 2), (2048.0, 6), (16384.0, 54)])
def test_the_anti_alias_filter_keeps_the_band_and_stops_what_would_fold_onto_it(sfreq, factor):
    taps = anti_alias(40, factor, sfreq)
    kept, stopped = np.linspace(0, 40, 50), np.linspace(sfreq / factor - 40, sfreq / 2, 500)
    assert len(taps) % 2
    np.testing.assert_allclose(np.abs(signal.freqz(taps, 1, kept, fs=sfreq)[1]), 1, atol=1e-3)
    assert np.abs(signal.freqz(taps, 1, stopped, fs=sfreq)[1]).max() < 10 ** (-67 / 20)


@given(st.lists(st.integers(0, 300), max_size=4))
def test_any_chunks_are_filtered_as_the_whole_is(sizes):
    data, sos = noise(600), butterworth((1.0, 40.0), 200.0)
    found = np.hstack([*map(IirFilter(sos, 4).process, pieces(data, [*sizes, 37]))])
    np.testing.assert_array_equal(found, signal.sosfilt(sos, data))


def test_a_settled_row_does_not_ring_after_a_step():
    iir = IirFilter(butterworth((1.0, 40.0), 200.0), 4)
    iir.process(noise(100))
    iir.settle([1, 3])
    peaks = np.abs(iir.process(np.outer([1.0, 2, 3, 4], np.ones(100)))).max(axis=1)
    assert (peaks < 1e-9).tolist() == [False, True, False, True]
