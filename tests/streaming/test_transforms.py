import mne
import numpy as np
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st
from mne.time_frequency import tfr_array_morlet, tfr_array_stockwell
from scipy import signal

from neuroverdict.streaming.morlet import CYCLES, Morlet
from neuroverdict.streaming.running import RunningMean
from neuroverdict.streaming.stockwell import Stockwell
from neuroverdict.streaming.welch import Welch, WindowSpectrum
from tests.signals import noise, pieces
from tests.support import DATA, needs_data


@pytest.mark.parametrize("span", [None, 1, 7])
@pytest.mark.parametrize(("length", "sfreq"), [(200, 200.0), (205, 204.8)])
@pytest.mark.parametrize("exact", [False, True])
def test_welch_and_coherence_equal_scipys_after_every_window(span, length, sfreq, exact):
    data = noise(3000) + noise(3000, 1, seed=1) + 1e-3
    freqs = np.fft.rfftfreq(length, 1 / sfreq) if exact else None
    welch = Welch(WindowSpectrum(length, sfreq, freqs), 4, np.array([[0, 1], [3, 2]]), span)
    options = {"fs": sfreq, "window": "hamming", "nperseg": length, "noverlap": length - 80}
    for k in range(24):
        welch.add(data[:, 80 * k : 80 * k + length])
        covered = data[:, 80 * max(0, k + 1 - (span or 99)) : 80 * k + length]
        pairs = covered[[0, 3]], covered[[1, 2]]
        np.testing.assert_allclose(welch.power, signal.welch(covered, **options)[1], rtol=1e-6)
        np.testing.assert_allclose(welch.cross, signal.csd(*pairs, **options)[1], rtol=1e-6)
        np.testing.assert_allclose(
            welch.coherence, signal.coherence(*pairs, **options)[1], rtol=1e-6
        )


def test_a_huge_value_leaves_no_residue_in_a_sliding_mean():
    mean = RunningMean((1,), span=5)
    for value in [1, 1e30, *[1] * 8]:
        mean.add(np.array([float(value)]))
    assert mean.mean[0] == 1


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-7), (np.float32, 2e-6)])
def test_stockwell_equals_its_defining_integral(dtype, tolerance):
    sfreq, length = 512.0, 615
    data, freqs, times = noise(length), np.array([1, 2.5, 10, 17.3, 30]), np.linspace(0, 1.19, 23)
    # The segment is periodic, so the integral runs over its repetitions.
    t = np.arange(-8 * length, 9 * length) / sfreq
    f, tau = freqs[:, None, None], times[None, :, None]
    kernel = f / np.sqrt(2 * np.pi) * np.exp(-((tau - t) ** 2) * f**2 / 2 - 2j * np.pi * f * t)
    expected = np.einsum("ct,fut->cfu", np.tile(data, 17), kernel) / sfreq
    got = Stockwell(length, sfreq, freqs, times, dtype).transform(data)
    np.testing.assert_allclose(got, expected, atol=tolerance * np.abs(expected).max())


def test_stockwell_equals_mnes_where_the_conventions_coincide():
    data = noise(512)
    # MNE's window has the defined width when `width` is one over the segment's duration.
    options = {"fmin": 6, "fmax": 30, "width": 1 / 2, "verbose": "error"}
    power, _, freqs = tfr_array_stockwell(data[None], 256.0, **options)
    got = Stockwell(512, 256.0, freqs, np.arange(512) / 256, np.float64).magnitude(data) ** 2
    np.testing.assert_allclose(got, power, atol=1e-6 * power.max())


@given(st.lists(st.integers(0, 900), max_size=4), st.integers(1, 40))
def test_morlet_does_not_depend_on_chunking_or_step(sizes, step):
    data, freqs = noise(1500), np.arange(4.0, 41, 3)
    whole = Morlet(128.0, freqs, 4, dtype=float).power(data)
    morlet = Morlet(128.0, freqs, 4, step, dtype=float)
    got = np.concatenate([morlet.power(piece) for piece in pieces(data, [*sizes, 37])], axis=2)
    np.testing.assert_allclose(got, whole[:, :, ::step], rtol=1e-9, atol=1e-30)


@pytest.mark.parametrize("sfreq", [200.0, 204.8, 512.0])
def test_morlet_gives_a_sinusoids_power_and_states_its_delay(sfreq):
    times = np.arange(round(6 * sfreq)) / sfreq
    morlet = Morlet(sfreq, np.array([4.0, 10.0]), 2)
    power = morlet.power(np.array([3 * np.sin(20 * np.pi * times), np.arange(len(times)) == 500]))
    np.testing.assert_allclose(power[0, 1, 2 * morlet.delay :], 4.5, rtol=1e-3)
    assert list(power[1].argmax(axis=1)) == [500 + morlet.delay] * 2
    assert morlet.delay / sfreq == pytest.approx(3.8 / 4, abs=0.01)


@needs_data
def test_morlet_power_matches_mne_and_pywavelets_on_real_eeg():
    raw = mne.io.read_raw_edf(DATA / "eegmat" / "Subject00_1.edf", verbose="error")
    data, freqs = raw.get_data(range(19), stop=10_000), np.arange(4.0, 41)
    morlet = Morlet(500.0, freqs, 19)
    got = np.concatenate([morlet.power(piece) for piece in pieces(data, [61])], axis=2)
    got = got[:, :, 1000 + morlet.delay : 9000 + morlet.delay]
    theirs = tfr_array_morlet(data[None], 500.0, freqs, CYCLES, output="power", verbose="error")[0]
    # MNE scales a wavelet to a norm of √2, and we to a gain of √2.
    widths = CYCLES / (2 * np.pi * freqs[:, None]) * 500
    expected = theirs[:, :, 1000:9000] / (2 * np.sqrt(np.pi) * widths)
    np.testing.assert_allclose(got.mean(axis=2), expected.mean(axis=2), rtol=0.001)
    assert (
        np.abs(got - expected) <= 0.01 * np.maximum(expected, expected.mean(2)[..., None])
    ).all()
    alpha = (np.abs(pywt.cwt(data, [50], "cmor1.8-1.0")[0][0, :, 1000:9000]) ** 2).mean(axis=1)
    ours = got[:, 6].mean(axis=1)
    np.testing.assert_allclose(ours / ours.sum(), alpha / alpha.sum(), rtol=0.01)
