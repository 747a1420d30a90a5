"""`tfr`: stimulus-locked power and coherence."""

import mne
import numpy as np
import pytest

import neuroverdict as nv
from tests.cohorts import messages
from tests.signals import make_raw, noise

SFREQ = 200
MARKERS = [(500 * number, "a") for number in range(1, 25)]


def bursts():
    """A locked burst at 20 Hz in the first channel, and one of any phase at 10 Hz in the second."""
    data, rng, times = noise(13_000, 2) / 5, np.random.default_rng(1), np.arange(80) / SFREQ
    for sample, _ in MARKERS:
        angles = 2 * np.pi * np.array([20 * times, 10 * times + rng.random()])
        data[:, sample + 40 : sample + 120] += 8e-6 * np.sin(angles) * np.hanning(80)
    return data


def last_epoch(data, kind="wavelet", **asked):
    raw = make_raw(data, SFREQ, ["Cz", "Pz"], MARKERS)
    return messages(raw, kind=nv.Epoch, settings={"tfr": kind, "reject": "off"}, **asked)[-1]


@pytest.mark.parametrize("kind", ["wavelet", "stockwell"])
def test_a_burst_shows_at_its_time_and_frequency_and_only_a_locked_one_is_coherent(kind):
    tfr = last_epoch(bursts(), kind).tfr
    assert (tfr.freqs, tfr.times[10]) == (list(range(4, 31)), 0)
    for row, freq in enumerate((20, 10)):
        at = np.unravel_index(tfr.power[row].argmax(), tfr.power[row].shape)
        assert tfr.freqs[at[0]] == pytest.approx(freq, abs=1)
        assert tfr.times[at[1]] == pytest.approx(0.4, abs=0.03)
        assert tfr.itc[row][at] > 0.95 if freq == 20 else tfr.itc[row][at] < 0.45


@pytest.mark.parametrize(("kind", "cycles"), [("wavelet", 5.96), ("stockwell", 2 * np.pi)])
def test_the_maps_are_mnes_on_the_whole_signal_up_to_their_edges(kind, cycles):
    """Stockwell's window is a wavelet of 2π cycles. MNE's own form of it is periodic."""
    data = bursts()
    tfr = last_epoch(data, kind).tfr
    filtered = mne.filter.filter_data(data, SFREQ, None, 30, verbose="error")
    whole = mne.time_frequency.tfr_array_morlet(filtered[None], SFREQ, np.array(tfr.freqs), cycles)
    offsets = np.rint(np.array(tfr.times) * SFREQ).astype(int)
    values = np.array([whole[0][..., sample + offsets] for sample, _ in MARKERS])
    power = np.mean(np.abs(values) ** 2, axis=0)
    decibels = 10 * np.log10(power / power[..., offsets <= 0].mean(axis=2, keepdims=True))
    # Above 20 Hz the two low-pass filters differ.
    low = np.s_[:, : tfr.freqs.index(20)]
    np.testing.assert_allclose(tfr.power[low], decibels[low], atol=0.35)
    np.testing.assert_allclose(
        tfr.itc[low], np.abs(np.mean(values / np.abs(values), 0))[low], atol=0.06
    )


def test_chunks_change_no_map_and_maps_change_no_measure():
    asked = {"measure": "Pz:0.3,0.5", "epochs": "a"}
    whole, plain = last_epoch(bursts(), **asked), last_epoch(bursts(), "off", **asked)
    cut = last_epoch(bursts(), options={"chunk": 17}, **asked)
    np.testing.assert_allclose(cut.tfr.power, whole.tfr.power, atol=1e-4)
    np.testing.assert_allclose(cut.tfr.itc, whole.tfr.itc, atol=1e-5)
    assert plain.tfr is None
    assert plain.measures[0].amplitude == pytest.approx(whole.measures[0].amplitude, rel=1e-9)


def test_a_channel_counts_only_in_the_epochs_in_which_it_was_good():
    data = bursts()
    data[0, 5800:] = 0
    last = last_epoch(data)
    assert last.counts == [11, 24]
    assert last.tfr.itc[0].max() > 0.95


def test_meg_is_mapped_as_eeg_is_and_epochs_without_margins_say_so():
    data = np.array([bursts()[:, sample - 40 : sample + 161] for sample, _ in MARKERS])
    maps = []
    for kind, scale in (("eeg", 1), ("mag", 1e-8)):
        info = mne.create_info(["A5", "A6"], SFREQ, kind)
        cut = mne.EpochsArray(scale * data, info, tmin=-0.2, verbose="error")
        found = messages(cut, kind=nv.Message, settings={"tfr": "stockwell", "reject": "off"})
        maps.append([message for message in found if isinstance(message, nv.Epoch)][-1].tfr)
        assert any("mirrors" in text for text in found[-1].warnings)
    np.testing.assert_allclose(maps[0].power, maps[1].power, atol=1e-3)
    np.testing.assert_allclose(maps[0].itc, maps[1].itc, atol=1e-4)
