"""The Stockwell transform, against its definition and MNE."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mne.time_frequency import tfr_array_stockwell

from neuroverdict.transforms import Stockwell
from tests.signals import noise
from tests.transforms.support import chunk_sizes, mapped, precisions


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
