"""The Morlet transform, against MNE, PyWavelets and closed forms."""

import mne
import numpy as np
import pytest
import pywt
from hypothesis import given, settings
from hypothesis import strategies as st
from mne.time_frequency import tfr_array_morlet

from neuroverdict.transforms import Morlet
from tests.signals import noise
from tests.support import DATA, needs_data
from tests.transforms.support import chunk_sizes, mapped, precisions


@settings(max_examples=30)
@given(chunk_sizes, st.sampled_from([1, 2, 3, 8, 40, 700]), precisions, st.booleans())
def test_morlet_equals_mnes_for_any_chunking(sizes, decim, dtype, few_cycles):
    data, freqs = noise(1500), np.array([*np.arange(4.0, 41, 4), 60, 3])
    cycles = np.maximum(freqs / 10, 1.5) if few_cycles else 7
    expected = tfr_array_morlet(data[None], 128.0, freqs, cycles, output="power", decim=decim)[0]
    power, times = mapped(Morlet(128, freqs, cycles, decim=decim, dtype=dtype), data, sizes)
    np.testing.assert_allclose(power, expected, atol=1e-5 * expected.max())
    np.testing.assert_allclose(times, np.arange(0, 1500, decim) / 128)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("size", [100, 300, 700, 2100, 6000])
def test_morlet_equals_mnes_with_blocks_of_any_length(size, dtype):
    data, freqs = noise(6000, 2), np.arange(2.0, 12)
    expected = tfr_array_morlet(data[None], 256.0, freqs, 7, output="power")[0]
    power = mapped(Morlet(256, freqs, dtype=dtype), data, [size])[0]
    np.testing.assert_allclose(power, expected, atol=1e-5 * expected.max())


def test_morlet_equals_mnes_on_more_channels_than_fit_the_cache():
    data, freqs = noise(1200, 37), np.arange(2.0, 12)
    expected = tfr_array_morlet(data[None], 256.0, freqs, 5, output="power")[0]
    power = mapped(Morlet(256, freqs, 5), data, [1200])[0]
    np.testing.assert_allclose(power, expected, atol=1e-5 * expected.max())


def test_morlet_by_blocks_and_by_single_samples_differs_only_by_rounding():
    data, morlet = noise(700) + 1e-3, Morlet(128, [4, 10, 30], truncate=4)
    whole, singly = (mapped(morlet, data, [size])[0] for size in (700, 1))
    np.testing.assert_allclose(singly, whole, rtol=1e-8)


@pytest.mark.parametrize("sfreq", [200.0, 204.8, 512.0])
def test_morlet_states_its_gain_and_its_delay(sfreq):
    times = np.arange(round(6 * sfreq)) / sfreq
    morlet = Morlet(sfreq, [4, 10], 6, truncate=4)
    power = morlet.push(np.array([3 * np.sin(20 * np.pi * times), np.arange(len(times)) == 500]))
    np.testing.assert_allclose(power[0, 1, morlet.delay :] / morlet.gain[1], 4.5, rtol=1e-3)
    assert list(power[1].argmax(axis=1)) == [500, 500]
    assert power.shape[2] == len(times) - morlet.delay
    assert morlet.delay / sfreq == pytest.approx(4 * 6 / (2 * np.pi * 4), abs=0.01)


@needs_data
def test_morlet_power_matches_mne_and_pywavelets_on_real_eeg():
    raw = mne.io.read_raw_edf(DATA / "eegmat" / "Subject00_1.edf", verbose="error")
    data, freqs = raw.get_data(range(8), stop=10_000), np.arange(4.0, 41, 2)
    cycles = 2 * np.pi * np.sqrt(1.8 / 2)
    got = mapped(Morlet(500, freqs, cycles, dtype=np.float32), data, [61, 500])[0]
    expected = tfr_array_morlet(data[None], 500.0, freqs, cycles, output="power")[0]
    assert (np.abs(got - expected) <= 1e-4 * expected.max(axis=2, keepdims=True)).all()
    alpha = (np.abs(pywt.cwt(data, [50], "cmor1.8-1.0")[0][0, :, 1000:9000]) ** 2).mean(axis=1)
    ours = got[:, 3, 1000:9000].mean(axis=1)
    np.testing.assert_allclose(ours / ours.sum(), alpha / alpha.sum(), rtol=0.01)
