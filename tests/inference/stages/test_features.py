"""`run --features`: band powers, bad channels and mains."""

from itertools import pairwise

import numpy as np
import pytest
from scipy import integrate, signal

import neuroverdict as nv
from neuroverdict.inference.stages.features import FeatureSettings, FeatureStage
from neuroverdict.models.settings import read_config
from neuroverdict.streaming.front_end import FrontEnd
from tests.cohorts import messages, model
from tests.signals import CAP, chunks, cut_all, make_info, make_raw, noise, scalp


def features(data, sfreq, kinds="bandpower", **arguments):
    return messages(make_raw(data, sfreq), kind=nv.Features, features=kinds, **arguments)


def wave(freq, amplitude, sfreq, seconds=8):
    return amplitude * np.sin(2 * np.pi * freq * np.arange(round(seconds * sfreq)) / sfreq)


@pytest.mark.parametrize("sfreq", [128, 204.8, 2048])
def test_a_sinusoid_gives_half_its_squared_amplitude_in_its_own_band(sfreq):
    data = np.array([wave(freq, 2e-5, sfreq) for freq in (6, 10.4, 21, 35)])
    data += noise(data.shape[1]) / 10
    found = features(data, sfreq)[-2].bandpower
    assert list(found.bands) == ["delta", "theta", "alpha", "beta", "gamma"]
    assert found.bands["gamma"] == (30, 40)
    np.testing.assert_allclose(found.power / 2e-10, np.eye(5)[1:], atol=0.04)


def test_band_powers_are_the_integrals_of_scipys_spectrum():
    data = noise(60 * 200)
    seen = features(data, 200)
    freqs, density = signal.welch(data, 200, "hamming", 200)
    expected = [
        integrate.trapezoid(density[:, (freqs >= low) & (freqs <= high)])
        for low, high in seen[0].bandpower.bands.values()
    ]
    found = np.mean([message.bandpower.power for message in seen], axis=0)
    np.testing.assert_allclose(found.T[1:], expected[1:], rtol=0.04)
    np.testing.assert_allclose(found.T[0], expected[0], rtol=0.15)


def test_band_powers_do_not_depend_on_chunking():
    one, other = (features(noise(1000), 200, options={"chunk": size}) for size in (7, 1000))
    np.testing.assert_allclose(*([m.bandpower.power for m in run] for run in (one, other)))


def test_bands_outside_the_pass_band_are_left_out():
    found = features(noise(1000), 200, settings={"band": (6, 20)})[0].bandpower
    assert found.bands == {"theta": (6, 8), "alpha": (8, 13), "beta": (13, 20)}
    with pytest.raises(nv.InputError, match="none of the usual bands"):
        features(noise(4000), 400, settings={"band": (110, 150)})


@pytest.mark.parametrize("bands", ["theta:4-8, SMR:12-15", {"theta": (4, 8), "SMR": [12.0, 15]}])
def test_bands_can_be_named(bands):
    data = np.array([wave(freq, 2e-5, 250) for freq in (6, 13.5, 10, 25)]) + noise(2000) / 10
    found = features(data, 250, settings={"bands": bands})[-2].bandpower
    assert found.bands == {"theta": (4, 8), "SMR": (12, 15)}
    np.testing.assert_allclose(found.power / 2e-10, np.eye(4, 2), atol=0.04)
    np.testing.assert_allclose(found.total, 2e-10, rtol=0.04)


@pytest.mark.parametrize(("sfreq", "band"), [(512, (55, 90)), (64, (20, 30))])
def test_the_pass_band_widens_to_hold_the_bands(sfreq, band):
    data = wave(band[1] - 2.7, 2e-5, sfreq) + noise(8 * sfreq) / 10
    found = features(data, sfreq, settings={"bands": {"high": band}})[-2].bandpower
    np.testing.assert_allclose(found.power, 2e-10, rtol=0.04)


@pytest.mark.parametrize("window", [0.2, 0.25, 0.4, 0.5, 0.7, 1])
def test_a_band_gives_its_rhythms_power_or_no_number(window):
    data = np.array([wave(freq, 2e-5, 200) for freq in (2.5, 6, 10, 21)]) + noise(1600) / 10
    asked = {"features": "bandpower", "settings": {"window": window}}
    *earlier, status = messages(make_raw(data, 200), kind=nv.Message, **asked)
    last = [message for message in earlier if isinstance(message, nv.Features)][-2]
    found = last.bandpower.power.diagonal() / 2e-10
    assert np.isnan(found).sum() == {0.5: 2, 0.7: 1, 1: 0}.get(window, 3)
    np.testing.assert_allclose(found[np.isfinite(found)], 1, atol=0.1)
    assert any("too short to measure delta" in text for text in status.warnings) == (window < 1)


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"bands": "alpha:8-13", "window": 0.25}, "too short to measure alpha.*window=0.5"),
        ({"bands": "upper:10-12"}, "too short to measure upper.*window=1.25"),
        ({"bands": "smr:15-12"}, "from low to high"),
        ({"bands": "smr"}, "theta:4-8"),
        ({"bands": "a:4-8,a:8-12"}, "each name once"),
        ({"bands": {"smr": 12}}, "LOW,HIGH"),
        ({"bands": "gamma:30-100"}, "nothing from 100 Hz on"),
        ({"bands": "gamma:30-60", "band": "1,40"}, "beyond band=1,40"),
    ],
)
def test_bands_that_cannot_be_measured_are_refused(settings, said):
    with pytest.raises(nv.InputError, match=said):
        features(noise(1000), 200, settings=settings)


def test_bands_come_from_a_table_in_a_config_file_and_need_bandpower(tmp_path):
    (path := tmp_path / "run.toml").write_text("[bands]\nSMR = [12, 15]\n")
    settings = read_config(path)
    assert features(noise(400), 200, settings=settings)[0].bandpower.bands == {"SMR": (12, 15)}
    with pytest.raises(nv.InputError, match="is for bandpower"):
        features(noise(400), 200, "welch", settings=settings)


def test_at_twenty_windows_a_second_each_one_that_holds_a_blink_has_a_fault():
    data = noise(12 * 200)
    data[0, 1600:1660] += 2e-4 * np.hanning(60)
    seen = features(data, 200, settings={"overlap": 0.95})
    assert len(seen) == 221
    assert all(window.fault for window in seen if 8.15 < window.end < 9.1)
    assert not any(window.fault for window in seen if window.end < 8 or window.end > 10)


def test_a_bad_channel_is_left_out_and_named_and_the_others_are_untouched():
    clean, kinds = noise(24 * 200), "signal,welch,stockwell,wavelet,bandpower"
    data = clean.copy()
    data[1, 8 * 200 : 14 * 200] = 0
    seen, expected = features(data, 200, kinds), features(clean, 200, kinds)
    during, reference = seen[22], expected[22]
    assert (during.fault, reference.fault, seen[-1].fault) == ("flat F4", None, None)
    for kind in kinds.split(",")[1:]:
        power, whole = getattr(during, kind).power, getattr(reference, kind).power
        assert np.isnan(power[1]).all()
        np.testing.assert_allclose(power[[0, 2, 3]], whole[[0, 2, 3]], rtol=1e-5)
    assert np.isfinite(during.signal.data).all()
    # Over half of the spectrum's 10 s were flat, and must not have pulled its mean down.
    assert seen[34].welch.power[1, 5:].mean() == pytest.approx(1e-10 / 100, rel=0.2)


def test_a_channel_that_is_marked_bad_is_absent_and_named():
    raw = make_raw(noise(1000), 200)
    seen = messages(raw, kind=nv.Message, features="bandpower", options={"bad": ["F4"]})
    assert {tuple(m.channels) for m in seen if isinstance(m, nv.Features)} == {("F3", "P3", "P4")}
    assert any("F4" in text for text in seen[-1].warnings)


def test_mains_is_removed_for_the_monitor_and_stays_in_a_spectrum_that_was_asked_for():
    data, powers = noise(8 * 256) + wave(50, 1e-4, 256), []
    for remove in (False, True):
        settings = FeatureSettings(band=(1, 70), history=2)
        stage = FeatureStage(FrontEnd(make_info(256)), ["welch"], settings, remove)
        windows = cut_all(stage.feeds[0].segmenter, chunks(data))
        last = [message for window in windows for message in stage.take(window, 0)][-1]
        powers.append(last.welch.power[0, 47:52].sum())
    assert powers[0] == pytest.approx(1e-8 / 2, rel=0.05)
    assert powers[1] < powers[0] / 100


def test_settings_without_a_model_are_not_blamed_on_one():
    with pytest.raises(nv.InputError, match="This run has none of them") as caught:
        nv.run("sim:qsi", settings={"reject": "off"})
    assert "model" not in str(caught.value)


def test_fault_names_by_default_what_a_model_would_reject():
    data = scalp(20 * 200, CAP)
    data[:, 2050:2110] += 4e-4 * np.hanning(60)
    raw = make_raw(data, 200, CAP)
    windows = messages(raw, kind=nv.Features, features="bandpower")
    faulty = [window.stream_time for window in windows if window.fault]
    verdicts = messages(raw, model("riemann"))
    pairs = pairwise(verdicts)
    rejected = [
        new.stream_time for old, new in pairs if new.evidence.rejected > old.evidence.rejected
    ]
    assert faulty[:2] == rejected[:2] == [10.5, 11]
    assert all(window.bandpower.power.min() > 0 for window in windows)
