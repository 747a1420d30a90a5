"""What a page is sent, against signals whose values are known, and within what bounds."""

import numpy as np
import pytest
from msgspec.structs import replace
from scipy.signal import welch

from neuroverdict.monitor.panels import MOST_CONDITIONS
from tests.monitor.made import (
    choices,
    drawn,
    fed,
    messages_of,
    raw_of,
    unpack,
    verdict,
    watched,
    window,
)


def noise(channels, samples, size=1e-8):
    return size * np.random.default_rng(0).standard_normal((channels, samples))


@pytest.mark.parametrize(
    ("kind", "unit", "size"), [("eeg", "µV", 1e-6), ("mag", "fT", 1e-15), ("grad", "fT/cm", 1e-13)]
)
def test_a_burst_is_drawn_at_its_time_frequency_and_size(kind, unit, size):
    times = np.arange(20 * 256) / 256
    data = noise(2, len(times), size / 100)
    data[1] += 20 * size * np.sin(2 * np.pi * 12 * times) * (abs(times - 15) < 2)
    raw = raw_of(data, ["one", "two"], 256, kind, [(2.0, "old"), (13.0, "on")])
    shown = drawn(fed(messages_of(raw)), "two")["features"]
    assert (shown["channel"], shown["unit"]) == ("two", unit)
    assert shown["span"] == pytest.approx((10, 20), abs=0.02)
    assert shown["traces"]["markers"] == [(13.0, "on")]
    quiet, loud = unpack(shown["traces"]["data"])
    assert np.abs(quiet).max() < 0.1
    assert loud[len(loud) * 4 // 10 : len(loud) * 6 // 10].std() == pytest.approx(14.14, rel=0.03)

    # The mean square is 200 for 4 s of the 10 that the spectrum covers.
    power = 10 ** (unpack(shown["spectrum"]["decibels"])[0] / 10)
    assert shown["spectrum"]["freqs"][power.argmax()] == 12
    assert power.sum() == pytest.approx(80, rel=0.1)
    for name in ("stockwell", "wavelet"):
        row = unpack(shown[name]["decibels"])[shown[name]["freqs"].index(12)]
        columns = 10 + np.arange(len(row)) * 10 / len(row)
        assert row[abs(columns - 15) < 1] == pytest.approx(10 * np.log10(200), abs=0.5)
        # Half of the amplitude is a quarter of the power.
        assert columns[row > 10 * np.log10(50)][[0, -1]] == pytest.approx((13, 17), abs=0.1)
        assert np.isnan(row[-1]) == (name == "wavelet")


def test_the_evoked_response_is_the_mean_and_its_standard_error():
    data, onsets = noise(2, 40 * 128, 5e-6), np.arange(2, 38, 2.0)
    raw = raw_of(data, ["Cz", "Pz"], 128, markers=[(onset, "tone") for onset in onsets])
    messages = messages_of(raw, epochs=["tone"], settings={"epochs.channels": "Pz"})
    means = np.array([m.mean[0] for m in messages if hasattr(m, "mean")], float)
    sums = means * np.arange(1, len(means) + 1)[:, None]
    epochs = 1e6 * np.diff(sums, axis=0, prepend=0)
    shown = drawn(fed(messages), "Cz")["epoch"]
    (tone,) = shown["conditions"]
    assert (shown["channel"], tone["count"]) == ("Pz", len(onsets))
    assert tone["span"] == pytest.approx((-0.2, 0.8), abs=0.01)
    expected = epochs.mean(axis=0), epochs.std(axis=0, ddof=1) / np.sqrt(len(onsets))
    np.testing.assert_allclose(unpack(tone["curves"]), expected, atol=1e-3)


def test_conditions_that_are_not_drawn_are_counted():
    labels = [f"m{number}" for number in range(MOST_CONDITIONS + 3)]
    markers = list(enumerate([*labels, "m10"], 1))
    raw = raw_of(noise(1, 19 * 128, 5e-6), ["Cz"], 128, markers=markers)
    shown = drawn(fed(messages_of(raw, epochs=labels)))["epoch"]
    counts = {condition["label"]: condition["count"] for condition in shown["conditions"]}
    assert (len(counts), shown["omitted"], counts["m10"]) == (MOST_CONDITIONS, 3, 2)


def test_flat_and_missing_channels_hide_no_other():
    data = noise(3, 4 * 128, 5e-6)
    data[0], data[1] = 0, np.nan
    relay = fed(messages_of(raw_of(data, ["Fz", "Cz", "Pz"], 128)))
    qualities = [c["quality"] for c in drawn(relay)["status"]["channels"]]
    assert qualities == ["flat", "missing", "good"]
    shown = {name: drawn(relay, name)["features"] for name in ("Fz", "Cz", "Pz")}
    assert np.isnan(shown["Fz"]["stockwell"]["top"])
    assert np.isfinite(shown["Pz"]["stockwell"]["top"])
    assert np.isfinite(unpack(shown["Fz"]["spectrum"]["decibels"])[1]).all()
    assert 2 < np.nanstd(unpack(shown["Cz"]["traces"]["data"])[2]) < 5


def test_the_wavelet_map_is_blank_before_a_gap_and_not_dark(tmp_path):
    path = tmp_path / "part_raw.fif"
    raw_of(noise(1, 4 * 128, 5e-6), ["Cz"], 128).save(path, verbose=False)
    shown = drawn(fed(messages_of([path, path])))["features"]
    blank = np.isnan(unpack(shown["wavelet"]["decibels"])).all(axis=0)
    times = np.arange(len(blank)) * 10 / len(blank)
    assert blank[abs(times - 3.6) < 0.3].all()
    assert not blank[(abs(times - 1.5) < 1.3) | (abs(times - 5.5) < 1.3)].any()


def test_a_fast_signal_keeps_every_spike():
    relay = fed(window(number, 1, sfreq=8192) for number in range(20))
    (trace,) = unpack(drawn(relay)["features"]["traces"]["data"])
    assert len(trace) <= 2561
    assert np.sum(trace > 0.5) == 20


def amplitude_at(traces, frequency):
    trace = unpack(traces["data"])[0]
    known = np.flatnonzero(np.isfinite(trace))
    return 2 * abs(np.mean(trace[known] * np.exp(2j * np.pi * frequency * known * traces["step"])))


@pytest.mark.parametrize(("sfreq", "mains"), [(256, 60), (128, 50), (125, 60), (1000, 50)])
def test_the_spectrum_shows_the_mains_and_the_notch_takes_it_from_the_traces(sfreq, mains):
    times = np.arange(10 * sfreq) / sfreq
    # The grid's frequency is never quite the nominal one.
    actual = mains + 0.05
    data = noise(1, len(times), 2e-6) + 10e-6 * np.sin(2 * np.pi * 10 * times)
    data += 80e-6 * np.sin(2 * np.pi * actual * times)
    *messages, status = watched(raw_of(data, ["Cz"], sfreq))
    relay = fed([*messages, replace(status, mains=float(mains))])
    spectrum = drawn(relay)["features"]["spectrum"]
    expected = 10 * np.log10(welch(1e6 * data[0], sfreq, "hamming", sfreq)[1])
    for frequency in (10, mains):
        found = unpack(spectrum["decibels"])[0][spectrum["freqs"].index(frequency)]
        assert found == pytest.approx(expected[frequency], abs=0.3)

    traces = {n: drawn(relay, notch=n)["features"]["traces"] for n in ("auto", "off", "50", "60")}
    assert (traces["auto"]["notch"], traces["off"]["notch"]) == (mains, None)
    assert amplitude_at(traces["off"], actual) > 55
    assert amplitude_at(traces[str(110 - mains)], actual) > 50
    for notched in traces["auto"], traces[str(mains)]:
        assert np.nanmax(abs(unpack(notched["data"])[0, sfreq // 2 :])) < 22
        assert amplitude_at(notched, 10) == pytest.approx(10, rel=0.05)


def test_one_artifact_does_not_flatten_the_traces_or_darken_the_maps():
    data = noise(3, 12 * 128, 10e-6)
    spoilt = data.copy()
    spoilt[:, 10 * 128 : 11 * 128] += 3e-3 * np.hanning(128) * np.sin(np.arange(128) / 3)
    for seconds in (2, 10):
        clean, other = (
            drawn(fed(watched(raw_of(each, ["Fz", "Cz", "Pz"], 128))), seconds=seconds)["features"]
            for each in (data, spoilt)
        )
        assert other["traces"]["amplitude"] == pytest.approx(clean["traces"]["amplitude"], rel=0.2)
        assert other["stockwell"]["top"] == pytest.approx(clean["stockwell"]["top"], abs=2)


@pytest.mark.parametrize("seconds", [2, 30])
def test_the_time_span_is_the_chosen_one(seconds):
    features = drawn(fed(window(number, 1) for number in range(80)), seconds=seconds)["features"]
    assert features["span"] == pytest.approx((40 - seconds, 40))
    (trace,) = unpack(features["traces"]["data"])
    assert len(trace) * features["traces"]["step"] == pytest.approx(seconds, abs=0.02)
    assert np.sum(trace > 0.5) == 2 * seconds
    assert np.isfinite(unpack(features["stockwell"]["decibels"])).all()


def test_a_score_is_never_drawn_on_the_axis_of_a_probability():
    unlike = {"label": None, "probability": None, "score": 7.0, "threshold": 0.9}
    verdicts = [verdict(**unlike), verdict(stream_time=2), verdict(stream_time=3, **unlike)]
    (course,) = drawn(fed(verdicts))["verdict"]["courses"]
    assert [point.value for point in course["points"]] == [None, 0.75, None]
    assert course["thresholds"] == pytest.approx([0.9, 0.1])
    assert course["words"] == {"headline": "no verdict", "standing": "", "measure": ""}


def test_each_candidate_has_its_course_and_they_share_one_threshold():
    verdicts = choices()
    (course,) = drawn(fed(verdicts))["verdict"]["courses"]
    assert (course["names"], course["thresholds"]) == (list("123456789"), [0.9])
    expected = [list(each.probabilities.values()) for each in verdicts]
    np.testing.assert_allclose([p.probabilities for p in course["points"]], expected, atol=1e-4)
