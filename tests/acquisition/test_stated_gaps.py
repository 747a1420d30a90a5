"""A status bit, a clock channel or a counter says where a signal is broken."""

import mne
import numpy as np
import pytest

import neuroverdict as nv
from tests.acquisition.reading import noise, read
from tests.acquisition.writing import BIOSEMI_REST, write_bdf, write_xdf
from tests.support import cli

SITES = ["Fz", "Cz", "Pz", "Oz"]


def paused_status():
    """A recording that is resumed at 10 s, with a code at 3, 9.75 and 14 s."""
    status = np.full(256 * 20, BIOSEMI_REST)
    status[:256] |= 1 << 16
    status[2560:2816] |= 1 << 16
    status[[768, 2496, 3584]] |= 1
    return status


@pytest.fixture
def paused(tmp_path):
    return write_bdf(tmp_path / "paused.bdf", paused_status(), labels=SITES)


@pytest.mark.parametrize("chunk", [None, 1, 256, 777])
def test_biosemis_pause_is_one_gap_and_its_start_is_none(paused, chunk):
    found = read(paused, chunk=chunk)
    assert (found.gaps, found.labels) == ([(2560, 0)], {"1": 3})


def test_no_epoch_spans_the_pause(paused):
    heard = []
    nv.run(paused, epochs=["1"], settings={"reject": 1000}, on_message=heard.append)
    epochs = [message for message in heard if type(message).__name__ == "Epoch"]
    assert [epoch.accepted for epoch in epochs] == [True, False, True]


def test_the_pause_stays_one_gap_in_mne_an_export_and_a_recording(paused, tmp_path):
    cli("export", paused, "--out", tmp_path / "ours_raw.fif")
    cli("record", paused, "--speed", "max", "--out", tmp_path / "ours.xdf")
    raw = mne.io.read_raw_bdf(paused, verbose="error")
    raw.save(tmp_path / "theirs_raw.fif", verbose="error")
    for source in (raw, *tmp_path.glob("*.fif"), tmp_path / "ours.xdf"):
        assert read(source).gaps == [(2560, 0)]


def with_channel(name, values, sfreq=250.0):
    info = mne.create_info(["Cz", name], sfreq, ["eeg", "misc"])
    return mne.io.RawArray([noise(1, len(values))[0] * 1e-6, values], info, verbose="error")


@pytest.mark.parametrize("stored", ["f8", "f4"])
@pytest.mark.parametrize("chunk", [None, 7])
def test_ctfs_clock_shows_its_trials_in_any_precision(stored, chunk):
    clock = 16_000 + np.arange(3600) / 1200 + 2.0 * (np.arange(3600) // 1200)
    raw = with_channel("SCLK01-177", clock.astype(stored), 1200.0)
    assert read(raw, chunk=chunk).gaps == [(1200, 0), (2400, 0)]


def test_a_clock_that_rings_from_resampling_shows_no_gap():
    raw = with_channel("SCLK01", 500 + np.arange(120_000) / 1200, 1200.0)
    assert read(raw.resample(250, verbose="error")).gaps == []


def test_a_counter_gives_the_lost_samples_and_moves_no_row_of_a_table(tmp_path):
    (events := tmp_path / "events.tsv").write_text("onset\tlabel\n8\tlate\n")
    raw = with_channel("Counter", np.r_[0:1000, 1003:1010, 1050:3000].astype(float))
    found = read(raw, events=events)
    assert (found.gaps, found.markers) == ([(1000, 3), (1007, 40)], [(2000, "late")])


def test_a_counter_that_carries_the_battery_level_shows_no_gap():
    assert read(with_channel("COUNTER", np.tile([*range(128), 230.0], 20))).gaps == []


def unicorn(tmp_path, numbers, stamps):
    count = len(numbers)
    rows = [noise(8, count) + 2e5, noise(6, count, 1) / 100, [[80] * count, numbers, [1] * count]]
    return write_xdf(tmp_path / "a.xdf", stamps, np.vstack(rows), name="my cap", kind="Data")


@pytest.mark.parametrize("delay", [0.07, 1.5])
def test_a_unicorn_has_gaps_where_its_counter_skips_and_not_where_it_is_late(tmp_path, delay):
    numbers = np.r_[1:8001, 8003:10_000]
    stamps = 100 + numbers / 250
    stamps[2500:3250] += delay
    found = read(unicorn(tmp_path, numbers, np.maximum.accumulate(stamps)))
    assert found.gaps == [(8000, 2)]
    scored = [channel.name for channel in found.info.channels if channel.kind == "eeg"]
    assert scored == ["Fz", "C3", "Cz", "C4", "Pz", "PO7", "Oz", "PO8"]


def stream_and_table(tmp_path, stamps, **columns):
    """The same samples in LabRecorder's file and in text."""
    data, labels = np.vstack([noise(4, len(stamps)), *columns.values()]), [*SITES, *columns]
    header = ",".join(["timestamps", *labels])
    np.savetxt(tmp_path / "a.csv", np.vstack([stamps, data]).T, "%.6f", ",", header=header)
    return write_xdf(tmp_path / "a.xdf", stamps, data, labels=labels), tmp_path / "a.csv"


def test_any_counter_outranks_late_stamps_but_not_a_long_outage(tmp_path):
    numbers = np.r_[0:4000, 4001:7000]
    stamps = 100 + numbers / 250
    stamps[2000:] += 0.1
    stamps[6000:] += 20
    for path in stream_and_table(tmp_path, stamps, Counter=numbers % 128):
        assert read(path).gaps == [(4000, 1), (6000, pytest.approx(5000, abs=2))]


@pytest.mark.parametrize("jitter", [0, 3e-5, 0.004])
@pytest.mark.parametrize("strays", [[1400], range(1400, 1412), [0, 1400, 4999], [700]])
@pytest.mark.parametrize("other_clock", [9000.0, 1.7e9 + 900])
def test_stray_stamps_hide_no_outage_and_feign_none(tmp_path, jitter, strays, other_clock):
    stamps = 1.7e9 + np.arange(5000) / 250 + np.random.default_rng(0).normal(0, jitter, 5000)
    stamps[1400:] += 44
    stamps[list(strays)] = 9000.0 if 0 in strays else other_clock
    for path in stream_and_table(tmp_path, stamps):
        found = read(path)
        assert found.gaps == [(1400, pytest.approx(11_000, abs=3))]
        assert (found.info.sfreq, "about" in found.warnings) == (250, False)
