"""Imitations of vendors' LSL apps, over real liblsl. No hardware took part."""

import time
from contextlib import closing, contextmanager

import numpy as np
import pytest
from scipy import signal

from neuroverdict.acquisition.channels.profiles import PROFILES
from neuroverdict.acquisition.live import clocks
from neuroverdict.acquisition.live.liblsl import load_pylsl
from neuroverdict.acquisition.open import open_source
from neuroverdict.acquisition.source import SourceOptions
from neuroverdict.base.errors import InputError
from neuroverdict.recording.recorder import Recorder
from tests.live_support import Seen, live, unique_name

pylsl = load_pylsl(local=True)
LENGTH = 2048
PULSES = [(100, 1), (700, 2), (1100, 1), (1500, 200)]
MARKERS = [(sample, str(code)) for sample, code in PULSES]


def outlet(name, channels, sfreq, kind="EEG", source_id=None, **acquisition):
    """`channels` are (label, type, unit)."""
    info = pylsl.StreamInfo(name, kind, len(channels), sfreq, "float32", source_id or name)
    listing, details = info.desc().append_child("channels"), info.desc().append_child("acquisition")
    for channel in channels:
        entry = listing.append_child("channel")
        for key, value in zip(("label", "type", "unit"), channel, strict=True):
            entry.append_child_value(key, value)
    for key, value in acquisition.items():
        details.append_child_value(key, value)
    return pylsl.StreamOutlet(info)


def electrodes(names):
    return [(name, "EEG", "microvolts") for name in names]


def noise(channels):
    return np.random.default_rng(0).normal(0, 10, (channels, LENGTH))


def pulses(rest, width=5, factor=1):
    line = np.full(LENGTH * factor, float(rest))
    for sample, code in PULSES:
        line[sample * factor : (sample + width) * factor] += code
    return line


@contextmanager
def receiving(sender, rows):
    """Yield the source of `sender`, to which `rows` have been pushed."""
    options = SourceOptions(duration=LENGTH / sender.get_info().nominal_srate())
    with closing(open_source(f"lsl:{sender.get_info().name()}", options)) as source:
        sender.push_chunk(np.ascontiguousarray(np.vstack(rows).T, np.float32))
        yield source


def kinds(source):
    return {channel.name: channel.kind for channel in source.info.channels}


def biosemi(correction):
    pins = [f"{bank}{pin}" for bank in "AB" for pin in range(1, 33)]
    channels = [("Trig1", "Trigger", "microvolts"), *electrodes(pins), ("EX1", "EXG", "microvolts")]
    return outlet(f"BioSemi-{unique_name()}", channels, 512, causal_correction=correction)


def test_biosemis_app_gives_the_cap_and_the_codes():
    with receiving(biosemi("0.000000"), [pulses(0x980000 - 2**24), noise(65) + 9000]) as source:
        seen = Seen().take(source.events())
    cap = dict.fromkeys(PROFILES["activetwo"].channels, "eeg")
    assert kinds(source) == {"Trig1": "stim", **cap, "EX1": "misc"}
    assert (seen.markers, seen.said("warning"), source.info.reference) == (MARKERS, [], "CMS")


def test_biosemis_resampled_triggers_are_neither_published_nor_recorded(tmp_path):
    # Small codes on this word keep no fraction in single precision, so only the header tells.
    ringing = signal.decimate(np.minimum(pulses(0, factor=4), 3), 4, ftype="fir") + 0x900000
    with receiving(biosemi("0.019531"), [ringing, noise(65)]) as source:
        events = list(source.events())
    with Recorder(tmp_path / "a.xdf", source.info, overwrite=False) as recorder:
        for event in events:
            recorder.write(event)
    with closing(open_source(tmp_path / "a.xdf", SourceOptions(unit="V"))) as again:
        events += again.events()
    seen = Seen().take(events)
    assert (seen.markers, seen.said("warning"), seen.count) == ([], [], 2 * LENGTH)
    assert all("Resample to 512 Hz" in each.info.warnings[-1] for each in (source, again))


def test_brain_products_apps_give_the_codes_of_their_changes():
    channels = [*electrodes(["Fz", "Cz", "Pz"]), ("AUX_1", "AUX", "microvolts")]
    channels += [(label, label, "") for label in ("Markers", "SampleCounter")]
    sender = outlet(name := f"actiCHamp-{unique_name()}", channels, 500)
    twin = pylsl.StreamOutlet(pylsl.StreamInfo(f"Markers{name}", "Markers", 1, 0, "string", name))
    changes = np.where(np.diff(pulses(0), prepend=0) != 0, pulses(0), -1)
    with receiving(sender, [noise(4), changes, np.arange(LENGTH)]) as source:
        seen = Seen().take(source.events())
    assert list(kinds(source).values()) == ["eeg"] * 3 + ["misc", "stim", "misc"]
    assert (seen.markers, seen.said("warning"), twin.have_consumers()) == (MARKERS, [], False)


def test_emotivs_housekeeping_is_no_eeg_although_it_says_so():
    sites = ["AF3", "T7", "Pz", "T8", "AF4"]
    labels = ["Timestamp", "Counter", "Interpolate", *sites, "HardwareMarker", "Markers"]
    sender = outlet(unique_name(), [(label, "EEG", "") for label in labels], 128)
    index, zeros = np.arange(LENGTH), np.zeros(LENGTH)
    rows = [time.time() + index / 128, index % 128, zeros, noise(5) + 4200, zeros, pulses(0, 1)]
    with receiving(sender, rows) as source:
        seen = Seen().take(source.events())
    assert [name for name, kind in kinds(source).items() if kind == "eeg"] == sites
    assert (seen.markers, seen.said("warning")) == (MARKERS, [])
    np.testing.assert_allclose(seen.data[3:8], (noise(5) + 4200) * 1e-6, rtol=1e-6)


def test_muselsls_eeg_is_found_among_its_namesakes_and_found_again():
    name, seen, sites = f"Muse-{unique_name()}", Seen(), ["TP9", "AF7", "AF8", "TP10"]

    def start():
        axes = [(axis, "accelerometer", "g") for axis in "XYZ"]
        others = [outlet(name, axes, 52, kind) for kind in ("ACC", "GYRO", "PPG")]
        return [outlet(name, electrodes([*sites, "Right AUX"]), 256), *others]

    def send(first):
        for sample in range(first, first + 120):
            outlets[0].push_sample(noise(5)[:, sample], began + sample / 256)

    outlets, began = start(), time.time()
    with live(f"lsl:{name}") as source:
        send(0)
        seen.take(events := source.events(), lambda: seen.count == 120)
        outlets.clear()
        outlets += start()
        assert outlets[0].wait_for_consumers(30)
        send(360)
        seen.take(events, lambda: seen.count == 240)
    assert kinds(source) == dict.fromkeys(sites, "eeg") | {"Right AUX": "misc"}
    assert seen.gaps == [(120, "reconnected", 240)]
    with pytest.raises(InputError, match=f"Did you mean '{name}'"):
        live(f"lsl:{name.lower()}", timeout=0)


def test_biosemis_new_epoch_is_a_gap_live_as_in_a_file():
    status = pulses(0x980000 - 2**24)
    status[1000:1200] += 1 << 16
    with receiving(biosemi("0"), [status, noise(65)]) as source:
        seen = Seen().take(source.events())
    assert (seen.gaps, seen.markers) == ([(1000, "recording paused", 0)], MARKERS)


@pytest.mark.parametrize("first", [1, 2**24 + 1], ids=["new", "rounded in single precision"])
def test_a_unicorns_counter_outranks_its_stamps(first):
    name, numbers = unique_name(), np.r_[0:1500, 1530 : LENGTH + 30]
    sender = pylsl.StreamOutlet(pylsl.StreamInfo(name, "Data", 17, 250, "float32", name))
    stamps = pylsl.local_clock() + numbers / 250 + 0.07 * (numbers > 500)
    rows = np.vstack([noise(15), first + numbers, np.ones(LENGTH)]).T.astype(np.float32)
    with closing(open_source(f"lsl:{name}", SourceOptions(duration=LENGTH / 250))) as source:
        sender.push_chunk(np.ascontiguousarray(rows), stamps.tolist())
        seen = Seen().take(source.events())
    assert seen.gaps == [(1500, "packets lost", pytest.approx(30, abs=first > 1))]
    assert list(kinds(source).values()) == ["eeg"] * 8 + ["misc"] * 9


def error_of_a_marker(clock):
    """The samples by which a marker of this computer misses a stream that `clock` stamps."""
    sender, seen = outlet(name := unique_name(), electrodes(["Cz"]), 100), Seen()
    with live(f"lsl:{name}") as source:
        events, ours, theirs = source.events(), time.perf_counter(), clock()

        def has_sent(count):
            for sample in range(len(sent), int((time.perf_counter() - ours) * 100) + 1):
                sender.push_sample([sample], theirs + sample / 100)
                sent.append(sample)
            return seen.count > count

        sent = []
        seen.take(events, lambda: has_sent(250))
        source.mark("tone", ours + 2)
        seen.take(events, lambda: has_sent(0) and (seen.markers or seen.said("lost_marker")))
    return seen.markers[0][0] - 200


def test_markers_stay_on_their_samples_after_our_clock_has_missed_a_sleep(monkeypatch):
    clocks.lsl_offset()
    awake = time.perf_counter
    monkeypatch.setattr(time, "perf_counter", lambda: awake() - 1.5)
    assert abs(error_of_a_marker(pylsl.local_clock)) <= 1


def test_another_computers_unix_clock_is_not_taken_for_ours(monkeypatch):
    monkeypatch.setattr("socket.gethostname", lambda: "another computer")
    # Taken for ours, it would be 80 samples off. What remains is the delay of a busy machine.
    assert abs(error_of_a_marker(lambda: time.time() + 0.8)) < 40
