"""Real liblsl on loopback, against pylsl outlets, mne-lsl and our own replay."""

import os
import shutil
import subprocess
import sys
import time
from dataclasses import replace

import mne
import numpy as np
import pytest

from neuroverdict.acquisition.live import backlog
from neuroverdict.acquisition.live.discovery import device_id
from neuroverdict.acquisition.live.liblsl import load_pylsl, marker_outlet
from neuroverdict.acquisition.live.markers import Labeller
from neuroverdict.acquisition.live.serve_lsl import LslServer
from neuroverdict.acquisition.source import SourceOptions
from neuroverdict.acquisition.xdf.header import StreamHeader
from neuroverdict.base.errors import InputError, SourceLostError
from neuroverdict.base.notices import Notice
from neuroverdict.base.stream import Channel, Chunk, Gap, Marker
from tests.live_support import Scripted, Seen, eeg_info, live, serving, unique_name

pylsl = load_pylsl(local=True)


def header(name, labels=("Cz", "Pz"), units="microvolts", kind="EEG", form="float32", device=None):
    info = pylsl.StreamInfo(name, kind, len(labels), 100.0, form, device or f"{name}-{kind}")
    info.set_channel_labels(list(labels))
    info.set_channel_units(units)
    return info


def push(outlet, start, first, stop):
    """Send the samples from `first` to `stop`. Each holds its own index, in microvolts."""
    index = np.arange(first, stop)
    outlet.push_chunk(np.column_stack([index, -index]), (start + index / 100).tolist())


@pytest.mark.parametrize(
    ("unit", "factor"),
    [
        *((unit, 1e-6) for unit in ("microvolts", "microvolt", "uV", "µV", "μV", "-6", "")),
        ("mV", 1e-3),
        ("0", 1.0),
    ],
)
def test_unit_spellings(unit, factor):
    _, factors = StreamHeader(header("x", units=unit).as_xml()).describe(SourceOptions())
    np.testing.assert_allclose(factors, factor)


def test_the_biosemi_apps_trigger_channel_is_not_scaled():
    xml = header("BioSemi", ("Trig1", "Cz")).as_xml()
    info, factors = StreamHeader(xml).describe(SourceOptions())
    assert [channel.kind for channel in info.channels] == ["stim", "eeg"]
    assert (factors.tolist(), info.reference) == ([1, 1e-6], "CMS")


def test_unlabelled_channels_take_their_names_from_the_options():
    bare = StreamHeader(pylsl.StreamInfo("x", "EEG", 2, 100.0, "int16", "x").as_xml())
    assert "--channels" in bare.describe(SourceOptions())[0].warnings[0]
    assert bare.describe(SourceOptions(channels=("t3", "FP1")))[0].names == ("T7", "Fp1")


@pytest.mark.parametrize(
    ("form", "sfreq", "samples", "labels"),
    [
        ("string", 0, [["é".encode()], [b"\xe9"], [b""]], ["é", "é"]),
        ("string", 10, [[b"a"], [b"a"]], ["a", "a"]),
        ("float32", 0, [[2.0], [0.0], [np.float32(0.1)]], ["2", "0", "0.1"]),
        ("int32", 100, [[0], [5], [5], [0], [5], [6]], ["5", "5", "6"]),
    ],
)
def test_marker_labels(form, sfreq, samples, labels):
    label = Labeller(StreamHeader(pylsl.StreamInfo("x", "Markers", 1, sfreq, form, "x").as_xml()))
    assert [text for at, row in enumerate(samples) for text in label(row, at / 100)] == labels


def test_samples_and_markers_sent_right_after_opening_arrive():
    name, kind, seen = unique_name(), unique_name(), Seen()
    signal = pylsl.StreamOutlet(header(name, kind=kind))
    companion = marker_outlet(f"{name}-markers", local=True)
    codes = pylsl.StreamOutlet(
        pylsl.StreamInfo(f"{name}-codes", "Markers", 1, 0, "int32", name * 2)
    )
    with live(f"lsl:{kind}", markers=f"lsl:{name}-codes") as source:
        start, before = pylsl.local_clock(), time.perf_counter()
        companion.push_sample(["x" * 5000], start + 0.1)
        companion.push_sample(["gö"], start + 0.2)
        push(signal, start, 0, 50)
        push(signal, start, 53, 100)
        codes.push_sample([7], start + 0.6)
        seen.take(source.events(), lambda: len(seen.markers) == 2 and seen.count == 97)
    np.testing.assert_allclose(seen.data[0], np.r_[0:50, 53:100] * 1e-6)
    assert sorted(seen.markers) == [(20, "gö"), (57, "7")]
    assert seen.gaps == [(50, "samples missing", 3)]
    assert seen.said("lost_marker") == ["longer than 4096 characters"]
    assert all(before < chunk.arrived < time.perf_counter() for chunk in seen.chunks)


def test_unix_stamps_meet_lsl_markers_from_a_stream_that_starts_late():
    name, seen = unique_name(), Seen()
    signal = pylsl.StreamOutlet(header(name))
    with live(f"lsl:{name}") as source:
        markers = marker_outlet(f"{name}-markers", local=True)
        assert markers.wait_for_consumers(30)
        pairs = [(time.time(), pylsl.local_clock(), time.time()) for _ in range(9)]
        unix, lsl, _ = min(pairs, key=lambda pair: pair[2] - pair[0])
        push(signal, unix, 0, 100)
        markers.push_sample(["a"], lsl + 0.4)
        seen.take(source.events(), lambda: seen.markers and seen.said("warning"))
    assert seen.markers == [(40, "a")]
    assert "Unix time" in seen.said("warning")[0]


def test_markers_are_corrected_by_the_offset_that_lsl_measures(monkeypatch):
    """One machine has one clock, so the measurement is shifted as a remote one's would be."""
    measure = pylsl.StreamInlet.time_correction

    def remote(inlet, timeout):
        return measure(inlet, timeout) - 500 * (inlet.channel_format == pylsl.cf_string)

    monkeypatch.setattr(pylsl.StreamInlet, "time_correction", remote)
    name, seen = unique_name(), Seen()
    signal, markers = pylsl.StreamOutlet(header(name)), marker_outlet(f"{name}-markers", local=True)
    with live(f"lsl:{name}") as source:
        start, events = pylsl.local_clock(), source.events()
        markers.push_sample(["a"], start + 500.3)
        push(signal, start, 0, 100)
        seen.take(events, lambda: seen.markers)
    assert seen.markers == [(30, "a")]


def test_markers_from_a_process_whose_clock_is_really_offset():
    shifted = ["unshare", "--time", "--monotonic", "5000"]
    if (
        not shutil.which("unshare")
        or subprocess.run([*shifted, "true"], capture_output=True).returncode
    ):
        pytest.skip("this system gives a process no clock of its own")
    script = (
        "import sys, pylsl\n"
        "outlet = pylsl.StreamOutlet(pylsl.StreamInfo(sys.argv[1], '', 1, 0, 'string', ''))\n"
        "outlet.push_sample(['a'], float(input()) + 5000)\n"
        "sys.stdin.read()"
    )
    name, seen = unique_name(), Seen()
    signal, command = pylsl.StreamOutlet(header(name)), [sys.executable, "-c", script, f"m{name}"]
    with (
        subprocess.Popen([*shifted, *command], stdin=subprocess.PIPE, text=True) as sender,
        live(f"lsl:{name}", markers=f"lsl:m{name}") as source,
    ):
        push(signal, start := pylsl.local_clock(), 0, 100)
        print(start + 0.3, file=sender.stdin, flush=True)
        seen.take(source.events(), lambda: seen.markers)
    assert abs(seen.markers[0][0] - 30) <= 1


def test_11_an_outlet_dies_returns_repeats_itself_and_resets_its_clock():
    name, seen = unique_name(), Seen()
    signal = pylsl.StreamOutlet(header(name))
    with live(f"lsl:{name}") as source:
        start, events = pylsl.local_clock(), source.events()
        push(signal, start, 0, 100)
        seen.take(events, lambda: seen.count == 100)
        del signal
        seen.take(events, lambda: seen.said("stalled"))
        assert len(seen.said("idle")) <= 8  # One each 0.2 s, so the stall is told within 2 s.
        signal = pylsl.StreamOutlet(header(name))
        assert signal.wait_for_consumers(30)
        push(signal, start, 60, 200)
        push(signal, start - 50, 200, 300)
        seen.take(events, lambda: seen.count >= 300)
    np.testing.assert_allclose(seen.data[0], np.arange(300) * 1e-6)
    assert seen.gaps == [(100, "samples repeated", 0), (200, "clock jumped", 0)]


def test_a_reconnection_counts_the_loss_and_other_channels_end_the_run():
    name, seen = unique_name(), Seen()
    signal = pylsl.StreamOutlet(header(name))
    with live(f"lsl:{name}") as source:
        start, events = pylsl.local_clock(), source.events()
        push(signal, start, 0, 100)
        seen.take(events, lambda: seen.count == 100)
        signal = pylsl.StreamOutlet(header(name))
        assert signal.wait_for_consumers(30)
        push(signal, start, 250, 300)
        seen.take(events, lambda: seen.count == 150)
        signal = pylsl.StreamOutlet(header(name, ("O1", "O2")))
        with pytest.raises(SourceLostError, match="other channels"):
            seen.take(events)
    assert seen.gaps == [(100, "reconnected", 150)]


@pytest.mark.parametrize(
    ("options", "sfreq", "labels"),
    [({"sfreq": 100.0}, 200.0, ("Cz", "Pz")), ({"channels": ("Cz", "Pz")}, 100.0, ("Pz", "Cz"))],
)
def test_options_do_not_hide_that_a_sender_came_back_changed(options, sfreq, labels):
    name = unique_name()
    outlets = [pylsl.StreamOutlet(header(name))]
    with live(f"lsl:{name}", **options) as source:
        changed = pylsl.StreamInfo(name, "EEG", 2, sfreq, "float32", f"{name}-EEG")
        changed.set_channel_labels(list(labels))
        outlets[0] = pylsl.StreamOutlet(changed)
        with pytest.raises(SourceLostError, match="another rate or other channels"):
            Seen().take(source.events())


def test_another_device_of_the_same_name_is_named_and_the_run_waits_for_its_own():
    name, seen = unique_name(), Seen()
    signal = pylsl.StreamOutlet(header(name, device="mine"))
    with live(f"lsl:{name}") as source:
        start, events = pylsl.local_clock(), source.events()
        push(signal, start, 0, 100)
        seen.take(events, lambda: seen.count == 100)
        signal = pylsl.StreamOutlet(header(name, device="theirs"))
        seen.take(events, lambda: seen.said("warning"))
        assert not signal.have_consumers()
        own = pylsl.StreamOutlet(header(name, device="mine"))
        assert own.wait_for_consumers(30)
        push(own, start, 100, 200)
        seen.take(events, lambda: seen.count == 200)
    (warning,) = seen.said("warning")
    assert "device (theirs)" in warning
    assert "device (mine)" in warning


def test_the_id_that_pylsl_makes_up_at_each_start_names_no_device():
    script = "import pylsl; print(pylsl.StreamInfo('a', 'EEG').source_id())"
    made_up = subprocess.check_output([sys.executable, "-c", script], text=True).split()[-1]
    ids = [device_id(header("a", device=each)) for each in (made_up, "Muse-0A1B", "20210042")]
    assert ids == ["", "Muse-0A1B", "20210042"]


def test_streams_that_are_missing_ambiguous_or_text_are_refused_by_name():
    kind, text = unique_name(), unique_name()
    outlets = [pylsl.StreamOutlet(header(f"{kind}-{side}", kind=kind)) for side in "ab"]
    outlets.append(marker_outlet(text, local=True))
    messages = {kind: f"{kind}-a on .*{kind}-b on", text: "`markers`", "absent": "streams in reach"}
    for name, message in messages.items():
        with pytest.raises(InputError, match=message):
            live(f"lsl:{name}", timeout=0 if name == "absent" else 30)


def test_a_liblsl_that_cannot_load_is_named_and_spares_the_rest(tmp_path):
    (broken := tmp_path / "liblsl.so").write_text("no library")
    script = (
        "import sys; from neuroverdict.cli import main\n"
        "for sys.argv[1:] in (['sources'], ['record', 'lsl:x', '--out', 'x.xdf']):\n"
        "    try: main()\n"
        "    except SystemExit as end: print('status', end.code)"
    )
    env = os.environ | {"PYLSL_LIB": str(broken)}
    done = subprocess.run(
        [sys.executable, "-c", script], env=env, cwd=tmp_path, capture_output=True, text=True
    )
    assert done.stderr.count("The LSL library cannot be loaded") == 2
    assert all(word in done.stdout for word in ("cyton", "activetwo", "status 0\nstatus 2"))


def test_our_replay_is_exact_at_full_speed_and_ends_by_itself(monkeypatch):
    monkeypatch.setattr(backlog, "SECONDS", 1)  # Far less than the replay sends at once.
    channels = (
        Channel("Cz", "EEG CZ-Ref", "eeg", "V", (0.0, 0.1)),
        Channel("<A&1>", "\x1b", "mag", "T"),
        Channel("Status", "Status", "stim", ""),
    )
    info = replace(
        eeg_info("Cz", sfreq=204.8, reference="average", saturation=1e-3, simulated=True),
        channels=channels,
        epoch_span=(-0.1, 0.5),
        n_samples=30_000,
    )
    data = np.random.default_rng(0).normal(size=(3, 10_000))
    data[0, 5] = np.nan
    script = [Marker(0, "first"), Marker(10_000, "after the gap"), Chunk(data), Gap("pause", 7)]
    script += [Chunk(data), Marker(3, "late"), Gap("next file"), Notice("lost_marker", "why")]
    script += [Marker(29_999, "a"), Marker(29_999, "a"), Chunk(data), Marker(29_000, "last")]
    name = unique_name()
    server = LslServer(Scripted(info, script), name, local=True, fast=True)
    with serving(server) as thread, live(f"lsl:{name}", markers=f"lsl:{name}-markers") as source:
        seen = Seen().take(source.events())
        thread.join(30)
        assert not thread.is_alive(), "the replay outlasts its consumer"
    sent = Seen().take(script)
    assert (source.info, source.markers_decoded) == (replace(info, n_samples=None), True)
    np.testing.assert_array_equal(seen.data, sent.data)
    assert (seen.gaps, sorted(seen.markers)) == (sent.gaps, sorted(sent.markers))
    assert seen.said("lost_marker") == ["why"]


def test_mne_lsls_player_is_read_correctly():
    from mne_lsl.player import PlayerLSL

    data = np.vstack([np.arange(6000) * 1e-6, np.random.default_rng(0).normal(0, 1e-5, (2, 6000))])
    info = mne.create_info(["Cz", "T3", "VEOG"], 200.0, ["eeg", "eeg", "eog"])
    raw = mne.io.RawArray(data.copy(), info, verbose="error")
    raw.set_annotations(mne.Annotations(np.arange(0.25, 30, 0.25), 0, "tone"))
    name, seen = unique_name(), Seen()
    player = PlayerLSL(raw, 10, name=name, source_id=name, annotations=True)
    player.set_channel_units({"T3": "microvolts"})
    with player, live(f"lsl:{name}", markers=f"lsl:{name}-annotations") as source:
        seen.take(source.events(), lambda: len(seen.markers) >= 3 and seen.count > 200)
    index = np.rint(seen.data[0] * 1e6).astype(int)
    assert [(c.name, c.kind) for c in source.info.channels][1:] == [("T7", "eeg"), ("VEOG", "eog")]
    assert (np.diff(index) % 6000 == 1).all()
    np.testing.assert_allclose(seen.data, data[:, index], rtol=1e-12)
    # The player stamps an annotation one period before its sample.
    places = {((index[at] + 1) % 50, label) for at, label in seen.markers if at < seen.count}
    assert places == {(0, "tone")}


def test_mne_lsl_reads_our_replay():
    from mne_lsl.lsl import StreamInlet, resolve_streams

    data, name = np.random.default_rng(0).normal(0, 1e-5, (2, 300)), unique_name()
    script = [Marker(120, "go"), Chunk(data[:, :100]), Gap("lost", 50), Chunk(data[:, 100:])]
    with serving(LslServer(Scripted(eeg_info("Cz", "Pz"), script), name, local=True, fast=True)):
        markers, signal = [
            StreamInlet(resolve_streams(30, name=each)[0]) for each in (f"{name}-markers", name)
        ]
        markers.open_stream(30)
        signal.open_stream(30)
        info = signal.get_sinfo().get_channel_info()
        values, stamps = signal.pull_chunk(30, 300)
        label, stamp = markers.pull_sample(30)
    assert (info.ch_names, info.get_channel_types()) == (["Cz", "Pz"], ["eeg", "eeg"])
    assert [channel["unit_mul"] for channel in info["chs"]] == [0, 0]
    np.testing.assert_array_equal(values.T, data)
    np.testing.assert_allclose(stamps - stamps[0], np.r_[0:100, 150:350] / 100, atol=1e-6)
    assert (label, stamp) == (["go"], stamps[120])
