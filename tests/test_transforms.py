"""The public transforms, against SciPy, MNE and closed forms."""

import doctest
import importlib
import subprocess
import sys
import tracemalloc

import mne
import numpy as np
import pytest
import pywt
from hypothesis import given, settings
from hypothesis import strategies as st
from mne.time_frequency import tfr_array_morlet, tfr_array_stockwell
from scipy import signal

from neuroverdict import InputError
from neuroverdict.streaming.running import RunningMean
from neuroverdict.transforms import Morlet, Stockwell, Welch
from tests.signals import noise, pieces
from tests.support import DATA, needs_data

chunk_sizes = st.lists(st.integers(0, 900), max_size=4).map(lambda sizes: [*sizes, 37])
precisions = st.sampled_from([np.float32, np.float64])
every_transform = pytest.mark.parametrize("kind", [Welch, Stockwell, Morlet])


def mapped(transform, data, sizes):
    """The map and its times, from `data` in chunks of the given sizes."""
    found = [(transform.push(piece), transform.times) for piece in pieces(data, sizes)]
    if isinstance(transform, Morlet):
        found.append((transform.finish(), transform.times))
    return [np.concatenate(parts, axis=-1) for parts in zip(*found, strict=True)]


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


def test_a_huge_value_leaves_no_residue_in_a_sliding_mean():
    mean = RunningMean((1,), span=5)
    for value in [1, 1e30, *[1] * 8]:
        mean.add(np.array([float(value)]))
    assert mean.mean[0] == 1


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-7), (np.float32, 3e-6)])
@pytest.mark.parametrize(
    ("highest", "decim"),
    [(30, 41), (30, 26.7), (30, 1), (100, 1)],
    ids=["matrix", "bands", "dense", "fft"],
)
def test_stockwell_equals_its_defining_integral(dtype, tolerance, highest, decim):
    sfreq, length = 512.0, 615
    data, freqs = noise(length), np.array([1, 2.5, 10, 17.3, highest])
    stockwell = Stockwell(sfreq, freqs, n_per_seg=length, decim=decim, dtype=dtype)
    some = np.s_[..., :: round(27 / decim)]
    got = stockwell.transform(data)[some]
    # The segment is periodic, so the integral runs over its repetitions.
    t = np.arange(-8 * length, 9 * length) / sfreq
    f, tau = freqs[:, None, None], stockwell.times[some][None, :, None]
    kernel = f / np.sqrt(2 * np.pi) * np.exp(-((tau - t) ** 2) * f**2 / 2 - 2j * np.pi * f * t)
    expected = np.einsum("ct,fut->cfu", np.tile(data, 17), kernel) / sfreq
    np.testing.assert_allclose(got, expected, atol=tolerance * np.abs(expected).max())


@settings(max_examples=15)
@given(chunk_sizes, st.integers(1, 9), precisions)
def test_stockwell_equals_mnes_for_any_chunking(sizes, decim, dtype):
    data = noise(3 * 512 + 100)
    options = {"fmin": 6, "fmax": 30, "width": 1 / 2, "decim": decim, "verbose": "error"}
    theirs = [tfr_array_stockwell(s[None], 256.0, **options) for s in np.hsplit(data[:, :1536], 3)]
    expected = np.concatenate([power for power, _, _ in theirs], axis=2)
    stockwell = Stockwell(256, theirs[0][2], n_per_seg=512, decim=decim, dtype=dtype)
    power, times = mapped(stockwell, data, sizes)
    np.testing.assert_allclose(power, expected, atol=5e-6 * expected.max())
    np.testing.assert_allclose(times, np.arange(1536).reshape(3, -1)[:, ::decim].ravel() / 256)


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


@every_transform
def test_any_leading_axes_and_integers_are_taken_and_left_unchanged(kind):
    data = np.round(noise(400) * 1e7)
    before, expected = data.copy(), kind(100, [10, 20]).push(data)
    np.testing.assert_array_equal(data, before)
    np.testing.assert_allclose(kind(100, [10, 20]).push(data[0].astype(int).tolist()), expected[0])
    np.testing.assert_allclose(kind(100, [10, 20]).push(data.reshape(2, 2, -1))[1], expected[2:])


@every_transform
def test_memory_does_not_grow_with_the_signal(kind):
    transform, chunk = kind(100, [10]), noise(130, 16)
    tracemalloc.start()
    for _ in range(200):
        transform.push(chunk)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < 30 * chunk.nbytes


@every_transform
@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (noise(50, 3), r"earlier data had shape \(4, n_times\)"),
        (np.full((4, 50), np.nan), "NaN"),
        (noise(50) * 1j, "real numbers"),
        ([[1, 2], [3]], "real numbers"),
        ("EEG", "real numbers"),
        (1.0, "single number"),
    ],
)
def test_a_bad_chunk_is_refused_and_changes_nothing(kind, bad, cause):
    spoilt, clean = kind(100, [10]), kind(100, [10])
    for transform in (spoilt, clean):
        transform.push(noise(50))
    with pytest.raises(InputError, match=cause):
        spoilt.push(bad)
    np.testing.assert_array_equal(spoilt.push(noise(300)), clean.push(noise(300)))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: Welch("256"), "sfreq"),
        (lambda: Morlet(np.nan, [10]), "sfreq"),
        (lambda: Stockwell(-1, [10]), "sfreq"),
        (lambda: Welch(100, [10, 51]), "51 Hz"),
        (lambda: Morlet(100, [0, 10]), "0 Hz does not"),
        (lambda: Morlet(100, []), "one or more"),
        (lambda: Stockwell(100, None), "freqs"),
        (lambda: Welch(100, n_per_seg=0.5), "n_per_seg"),
        (lambda: Welch(100, n_overlap=100), "n_overlap .* 0 to 99"),
        (lambda: Welch(100, window="square wave"), "window"),
        (lambda: Welch(100, window=1.0), "window"),
        (lambda: Welch(100, max_windows=0), "max_windows"),
        (lambda: Welch(100, pairs=[0, 1, 2]), "pairs"),
        (lambda: Welch(100, pairs=[(0, 4)]).push(noise(5)), "row 4"),
        (lambda: Welch(100).coherence, r"pairs=\["),
        (lambda: Welch(100).add(noise(99)), "use push"),
        (lambda: Stockwell(100, [10]).transform(noise(99)), "n_per_seg = 100"),
        (lambda: Stockwell(100, [10], dtype=int), "dtype"),
        (lambda: Morlet(100, [10], decim=1.5), "decim"),
        (lambda: Morlet(100, [10, 20], [3, 4, 5]), "n_cycles"),
        (lambda: Morlet(100, [10], 0), "n_cycles"),
        (lambda: Morlet(100, [1e-9]), "longest wavelet"),
    ],
)
def test_a_bad_argument_is_named(call, cause):
    with pytest.raises(InputError, match=cause):
        call()


@every_transform
def test_the_example_in_the_docstring_is_right(kind):
    result = doctest.testmod(importlib.import_module(kind.__module__))
    assert result.attempted
    assert not result.failed


def test_the_package_loads_the_transforms_only_when_they_are_asked_for():
    script = (
        "import sys, neuroverdict as nv; print('numpy' in sys.modules, end=' '); "
        "print(nv.transforms.Welch.__name__, 'mne' in sys.modules or 'sklearn' in sys.modules)"
    )
    assert (
        subprocess.check_output([sys.executable, "-c", script]).split()
        == b"False Welch False".split()
    )
