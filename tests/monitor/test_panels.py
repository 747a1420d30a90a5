"""What a page is sent, against signals whose values are known, and within what bounds."""

import asyncio
import tracemalloc

import msgspec
import numpy as np
import pytest
from msgspec.structs import replace

from neuroverdict.inference.messages import Features, Signal, Spectrum, TimeFrequency
from neuroverdict.monitor import reel
from neuroverdict.monitor.history import MOST_POINTS
from neuroverdict.monitor.panels import MOST_CONDITIONS, MOST_TRACES
from tests.monitor.made import fed, messages_of, raw_of, unpack, verdict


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
    drawn = fed(messages_of(raw)).changes("two", {})["features"]
    assert (drawn["channel"], drawn["unit"]) == ("two", unit)
    assert drawn["span"] == pytest.approx((10, 20), abs=0.02)
    assert drawn["traces"]["markers"] == [(13.0, "on")]
    quiet, loud = unpack(drawn["traces"]["data"])
    assert np.abs(quiet).max() < 0.1
    assert loud[len(loud) * 4 // 10 : len(loud) * 6 // 10].std() == pytest.approx(14.14, rel=0.03)

    # The mean square is 200 for 4 s of the 10 that the spectrum covers.
    power = 10 ** (unpack(drawn["spectrum"]["decibels"])[0] / 10)
    assert drawn["spectrum"]["freqs"][power.argmax()] == 12
    assert power.sum() == pytest.approx(80, rel=0.1)
    for name in ("stockwell", "wavelet"):
        row = unpack(drawn[name]["decibels"])[drawn[name]["freqs"].index(12)]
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
    drawn = fed(messages).changes("Cz", {})["epoch"]
    (tone,) = drawn["conditions"]
    assert (drawn["channel"], tone["count"]) == ("Pz", len(onsets))
    assert tone["span"] == pytest.approx((-0.2, 0.8), abs=0.01)
    expected = epochs.mean(axis=0), epochs.std(axis=0, ddof=1) / np.sqrt(len(onsets))
    np.testing.assert_allclose(unpack(tone["curves"]), expected, atol=1e-3)


def test_conditions_that_are_not_drawn_are_counted():
    labels = [f"m{number}" for number in range(MOST_CONDITIONS + 3)]
    markers = list(enumerate([*labels, "m10"], 1))
    raw = raw_of(noise(1, 15 * 128, 5e-6), ["Cz"], 128, markers=markers)
    drawn = fed(messages_of(raw, epochs=labels)).changes("", {})["epoch"]
    counts = {condition["label"]: condition["count"] for condition in drawn["conditions"]}
    assert (len(counts), drawn["omitted"], counts["m10"]) == (MOST_CONDITIONS, 3, 2)


def test_flat_and_missing_channels_hide_no_other():
    data = noise(3, 4 * 128, 5e-6)
    data[0], data[1] = 0, np.nan
    relay = fed(messages_of(raw_of(data, ["Fz", "Cz", "Pz"], 128)))
    qualities = [c["quality"] for c in relay.changes("", {})["status"]["channels"]]
    assert qualities == ["flat", "missing", "good"]
    drawn = {name: relay.changes(name, {})["features"] for name in ("Fz", "Cz", "Pz")}
    assert np.isnan(drawn["Fz"]["stockwell"]["top"])
    assert np.isfinite(drawn["Pz"]["stockwell"]["top"])
    assert np.isfinite(unpack(drawn["Fz"]["spectrum"]["decibels"])[1]).all()
    assert 2 < np.nanstd(unpack(drawn["Cz"]["traces"]["data"])[2]) < 5


def test_the_wavelet_map_is_blank_before_a_gap_and_not_dark(tmp_path):
    path = tmp_path / "part_raw.fif"
    raw_of(noise(1, 4 * 128, 5e-6), ["Cz"], 128).save(path, verbose=False)
    drawn = fed(messages_of([path, path])).changes("", {})["features"]
    blank = np.isnan(unpack(drawn["wavelet"]["decibels"])).all(axis=0)
    times = np.arange(len(blank)) * 10 / len(blank)
    assert blank[abs(times - 3.6) < 0.3].all()
    assert not blank[(abs(times - 1.5) < 1.3) | (abs(times - 5.5) < 1.3)].any()


def window(number, channels, sfreq=128):
    freqs, start = [float(f) for f in range(1, 41)], number / 2

    def power(columns):
        times = (start + np.arange(columns) / 32).tolist()
        return TimeFrequency(freqs=freqs, times=times, power=np.ones((channels, 40, columns), "f4"))

    data = np.zeros((channels, sfreq // 2), "f4")
    data[:, 7] = 1
    return Features(
        stream_time=start + 1,
        channels=[f"E{row}" for row in range(channels)],
        fault=None,
        signal=Signal(start=start, sfreq=sfreq, data=data, markers=[(start, "x" * 4096)]),
        welch=Spectrum(freqs=freqs, power=np.ones((channels, 40), "f4")),
        stockwell=power(32),
        wavelet=power(16),
    )


def test_memory_does_not_grow_with_the_run_nor_a_pages_share_with_the_channels():
    relay, held = fed([]), []
    tracemalloc.start()
    try:
        for number in range(400):
            relay.add(window(number, 256))
            held.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert held[-1] < 1.1 * held[40] < 40e6
    drawn = relay.changes("E255", {})
    assert len(msgspec.json.encode(drawn)) < 160_000
    names = drawn["features"]["traces"]["names"]
    assert names[-1] == "E255"
    assert len(names) <= MOST_TRACES


def test_a_reel_gives_up_history_rather_than_memory(monkeypatch):
    monkeypatch.setattr(reel, "_MOST_BYTES", 2000)
    kept = reel.Reel()
    for second in range(8):
        kept.add(second, 0.01, np.full((1, 100), float(second)))
    np.testing.assert_equal(kept.read([0], np.arange(4.5, 9)), [[np.nan, np.nan, 6, 7, np.nan]])


def test_a_fast_signal_keeps_every_spike():
    relay = fed(window(number, 1, sfreq=8192) for number in range(20))
    (trace,) = unpack(relay.changes("", {})["features"]["traces"]["data"])
    assert len(trace) <= 2561
    assert np.sum(trace > 0.5) == 20


def test_a_long_course_keeps_its_whole_span_evenly():
    relay = fed(verdict(stream_time=t / 2, probability=t / 20_000) for t in range(1, 20_001))
    (course,) = relay.changes("", {})["verdict"]["courses"]
    times, values = np.array([point[:2] for point in course["points"]]).T
    assert MOST_POINTS / 2 <= len(times) <= MOST_POINTS
    assert (times[0], times[-1]) == (0.5, 10_000)
    assert np.diff(times).max() < 3 * 10_000 / len(times)
    np.testing.assert_allclose(values, times / 10_000)


def test_a_page_gets_only_what_changed_and_a_new_run_clears_it():
    relay, seen = fed([window(0, 2), verdict()]), {}
    assert relay.changes("", seen)["features"]["channel"] == "E0"
    assert relay.changes("", seen) == {}
    relay.add(verdict(stream_time=2))
    assert list(relay.changes("", seen)) == ["verdict"]
    relay.add(verdict(run="another", stream_time=0.5))
    changes = relay.changes("", seen)
    assert changes["features"] is None
    assert [point.time for point in changes["verdict"]["courses"][0]["points"]] == [0.5]


def test_a_slow_page_skips_to_the_present_and_gets_the_last_word():
    relay = fed([verdict()])

    async def read_slowly():
        times = []
        async for event in relay.events(""):
            (course,) = msgspec.json.decode(event.removeprefix(b"data: "))["verdict"]["courses"]
            times.append(course["latest"]["stream_time"])
            for second in range(2, 100):
                relay.add(replace(verdict(), stream_time=second))
            relay.closing = True
        return times

    assert asyncio.run(read_slowly()) == [1, 99]
