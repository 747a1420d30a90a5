"""`--epochs`: averages against a known truth and against MNE, and their settings."""

import mne
import numpy as np
import pytest

import neuroverdict as nv
from tests.cohorts import messages
from tests.signals import make_raw, noise, pieces
from tests.support import DATA, needs_data


def waves(times):
    """An N100 of 5 µV and a P300 of 10 µV."""
    bumps = [
        np.exp(-0.5 * ((times - at) / width) ** 2) for at, width in ((0.1, 0.018), (0.4, 0.07))
    ]
    return -5e-6 * bumps[0] + 1e-5 * bumps[1]


def evoking(sfreq, interval, count=12):
    """With a trace of noise, as a channel without any is flat."""
    times = np.arange(round((count + 2) * interval * sfreq)) / sfreq
    onsets = [round(sfreq * interval * number) for number in range(1, count + 1)]
    data = sum(waves(times - onset / sfreq) for onset in onsets) + noise(len(times), 1) / 1e4
    return data, [(onset, "a") for onset in onsets]


def epochs_of(raw, **asked):
    return messages(raw, kind=nv.Epoch, **asked)


@pytest.mark.parametrize(
    ("sfreq", "interval", "asked"),
    [(500, 1.2, {"epochs": "a"}), (204.8, 3, {"epochs": "a"}), (2048, 1.5, {"detect": "a:b"})],
)
def test_an_average_is_the_true_wave_whatever_the_offset_and_drift(sfreq, interval, asked):
    data, markers = evoking(sfreq, interval)
    data += 0.02 + 1e-7 * np.arange(data.shape[1]) / sfreq
    raw = make_raw(data, sfreq, ["Pz"], [*markers, (markers[-1][0] + 5, "b")])
    last = [each for each in epochs_of(raw, **asked) if each.label == "a"][-1]
    times, (mean,) = np.array(last.times), last.mean
    assert last.count == len(markers)
    assert np.abs(mean - waves(times)).max() < 0.015 * 1e-5
    for peak in (np.argmin, np.argmax):
        at, true = peak(mean), peak(waves(times))
        assert abs(times[at] - times[true]) <= 0.004
        assert mean[at] == pytest.approx(waves(times)[true], rel=0.03)


def test_epochs_that_were_cut_in_advance_keep_their_wave():
    times = np.arange(-50, 201) / 250
    data = waves(times) + noise(20 * len(times), 1).reshape(20, 1, -1) / 1e4 + 1e-3
    cut = mne.EpochsArray(data, mne.create_info(["Pz"], 250, "eeg"), tmin=-0.2, verbose="error")
    last = epochs_of(cut, epochs="1")[-1]
    assert last.count == 20
    assert np.abs(last.mean[0] - waves(times)).max() < 0.015 * 1e-5


def test_an_epoch_waits_half_a_second_but_not_beyond_a_gap_however_it_is_pushed():
    data, found = noise(1000), []
    for sizes in ((1,), (1000,)):
        pipeline = nv.Pipeline(make_raw(data, 100).info, epochs="a")
        seen = [m for sample in (100, 400, 910) for m in pipeline.mark("a", sample)]
        for part in np.hsplit(data, [490]):
            seen += [m for piece in pieces(part, sizes) for m in pipeline.push(piece)]
            seen += pipeline.gap()
        found.append([message for message in seen if isinstance(message, nv.Epoch)])
    for epochs in found:
        assert [(e.onset, e.stream_time, e.count) for e in epochs] == [
            (1, 2.31, 1),
            (4, 4.9, 2),
            (9.1, 10, 3),
        ]
    np.testing.assert_allclose(found[0][-1].mean, found[1][-1].mean, atol=1e-15)


@pytest.mark.parametrize("baseline", ["-0.1,0", (0.6, 0.8), "off"])
def test_the_baseline_is_the_one_that_is_set(baseline):
    raw = make_raw(noise(2000), 200, markers=[(400, "a"), (900, "a")])
    usual, found = (
        epochs_of(raw, epochs="a", settings=settings)[-1]
        for settings in ({}, {"baseline": baseline})
    )
    shifts = found.mean - usual.mean
    assert np.ptp(shifts, axis=1).max() < 1e-15 < np.abs(shifts).min()
    if baseline != "off":
        first, last = (-0.1, 0) if isinstance(baseline, str) else baseline
        evoked = mne.EvokedArray(
            usual.mean, raw.info, -0.2, baseline=(first, last), verbose="error"
        )
        np.testing.assert_allclose(found.mean, evoked.data, atol=1e-15)


def test_a_fast_stream_keeps_all_that_a_wide_band_passes():
    data = 1e-5 * np.sin(2 * np.pi * 200 * np.arange(4 * 2048) / 2048) + noise(4 * 2048, 1) / 1e3
    raw = make_raw(data, 2048, ["Cz"], [(4096, "a")])
    last = epochs_of(raw, epochs="a", settings={"band": (1, 300), "baseline": "off"})[-1]
    np.testing.assert_allclose(
        last.mean[0], 1e-5 * np.sin(400 * np.pi * np.array(last.times)), atol=5e-7
    )


def test_blinks_are_regressed_out_of_the_average_and_its_maps():
    data, markers = evoking(200, 1.5, count=20)
    blinks = np.zeros(data.shape[1])
    for sample, _ in markers:
        blinks[sample + 120 : sample + 160] = 1e-4 * np.hanning(40)
    rows = np.vstack((data + 0.3 * blinks, blinks)) + noise(len(blinks), 2, seed=1) / 20
    raw = make_raw(rows, 200, ["Pz", "VEOG"], markers)
    asked = {"epochs": "a", "measure": "Pz:0.65,0.75"}
    plain, corrected = (
        epochs_of(raw, settings={"ocular": kind, "tfr": "wavelet"}, **asked)[-1]
        for kind in ("off", "regression")
    )
    assert (plain.count, corrected.count, corrected.channels) == (20, 20, ["Pz"])
    assert plain.measures[0].amplitude > 2e-5 > 8 * abs(corrected.measures[0].amplitude)
    at = corrected.tfr.freqs.index(8), np.searchsorted(corrected.tfr.times, 0.7)
    assert corrected.tfr.power[0][at] < plain.tfr.power[0][at] - 10


def test_only_epochs_with_a_response_in_time_count():
    markers = [(200, "go"), (280, "press"), (600, "go"), (1000, "stop")]
    settings = {"response": "press", "response_events": "go"}
    found = epochs_of(
        make_raw(noise(1600), 200, markers=markers), epochs="go,stop", settings=settings
    )
    assert [(each.label, each.reason) for each in found] == [
        ("go", None),
        ("go", "no response"),
        ("stop", None),
    ]


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"baseline": "-1,0"}, "within the epochs"),
        ({"baseline": "0,-0.1"}, "from low to high"),
        ({"ocular": "regression"}, "needs EOG channels"),
        ({"tfr": "fourier"}, "stockwell"),
        ({"tfr": "wavelet", "band": "0.1,3"}, "from 4 Hz on"),
    ],
)
def test_settings_that_cannot_be_served_are_refused(settings, said):
    with pytest.raises(nv.InputError, match=said):
        epochs_of(make_raw(noise(400), 200), epochs="a", settings=settings)


@needs_data
@pytest.mark.parametrize(
    ("path", "label", "channel"),
    [
        ("formats/eeglab/eeglab_data.set", "square", "Pz"),
        pytest.param("speller/invaders_raw.fif", "target", "Cz", marks=pytest.mark.slow),
    ],
)
def test_on_real_recordings_the_figures_are_mnes(path, label, channel):
    raw = nv.read_raw(DATA / path).pick([channel]).load_data(verbose="error")
    settings = {"reject": "off", "tfr": "wavelet"}
    found = epochs_of(raw, epochs=label, measure=f"{channel}:0.3,0.5", settings=settings)
    last, (measure,) = found[-1], found[-1].measures
    with mne.utils.use_log_level("error"):
        raw.filter(0.1, 30)
        events = mne.events_from_annotations(raw, {label: 1})[0]
        epochs = mne.Epochs(raw, events, tmin=-0.2, tmax=0.8, preload=True)
        # Zeros beyond the recording, so that no epoch is lost for its margins.
        padded = mne.io.RawArray(np.pad(raw.get_data(), ((0, 0), (256, 256))), raw.info)
        events[:, 0] += 256 - raw.first_samp
        long = mne.Epochs(padded, events, tmin=-1.6, tmax=2.2, baseline=None, preload=True)
        power, itc = long.compute_tfr(
            "morlet", np.array(last.tfr.freqs), n_cycles=5.96, average=True, return_itc=True
        )
        power.apply_baseline((-0.2, 0), "logratio")
    assert last.count == len(epochs) == len(long)
    sme = mne.stats.erp.compute_sme(epochs, 0.3, 0.5)[0]
    assert measure.sme == pytest.approx(sme, rel=0.05)
    amplitude = epochs.average().crop(0.3, 0.5).data.mean()
    assert measure.amplitude == pytest.approx(amplitude, abs=sme / 4)
    columns = power.time_as_index(last.tfr.times, use_rounding=True)
    assert np.abs(last.tfr.power - 10 * power.data[..., columns]).max() < 0.3
    assert np.abs(last.tfr.itc - itc.data[..., columns]).max() < 0.05
