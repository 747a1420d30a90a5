import numpy as np
import pytest
from scipy.signal import detrend

from neuroverdict.base.stream import Channel
from neuroverdict.streaming.quality import assess, qualities
from tests.signals import CAP, make_info, noise, scalp


@pytest.mark.parametrize("sfreq", [204.8, 512.0])
def test_each_fault_is_named_despite_offset_and_drift(sfreq):
    times = np.arange(round(sfreq)) / sfreq
    eeg = np.random.default_rng(0).normal(0, 2e-5, len(times)) + 0.02 + 1e-3 * times
    rows = [
        ("good", "eeg", eeg),
        ("noisy", "eeg", eeg * 20 - 0.4),
        ("line noise", "eeg", eeg + 1e-4 * np.sin(2 * np.pi * 50.05 * times)),
        ("line noise", "eeg", eeg + 1e-4 * np.cos(2 * np.pi * 60 * times)),
        ("flat", "eeg", np.full(len(times), 0.02)),
        ("railed", "eeg", np.where(times < 0.1, -0.26, eeg)),
        ("good", "mag", eeg * 2e-8),
        ("good", "stim", np.full(len(times), 255.0)),
        ("missing", "eeg", np.where(times == 0, np.nan, eeg)),
        ("missing", "eeg", np.where(times > 0.5, np.inf, eeg)),
    ]
    raw = np.array([values for _, _, values in rows])
    states, rms = assess(raw, sfreq, [Channel("", "", kind, "") for _, kind, _ in rows], 0.26)
    assert states == [state for state, _, _ in rows]
    expected = detrend(raw[:-2]).std(axis=1)
    np.testing.assert_allclose(np.delete(rms[:-2], [4, 7]), np.delete(expected, [4, 7]), rtol=1e-6)
    assert np.isnan(rms[-2:]).all()


@pytest.mark.parametrize(("n_times", "state"), [(0, "missing"), (1, "flat")])
def test_too_few_samples_do_not_raise(n_times, state):
    assert assess(np.ones((1, n_times)), 128, [Channel("", "", "eeg", "V")], None)[0] == [state]


@pytest.mark.parametrize(
    ("data", "state"),
    [
        (scalp(200) * 40, "good"),
        (noise(200, len(CAP)) * 40, "noisy"),
        (scalp(200) * 1e4, "noisy"),
        (scalp(200) + 0.1 * np.sin(np.arange(200) * np.pi / 2), "noisy"),
    ],
)
def test_a_large_signal_is_good_if_the_channels_share_it_and_it_could_be_eeg(data, state):
    assert set(qualities(data[None], make_info(200.0, CAP), [{}])[0][0]) == {state}
