"""Imitations of vendors' streams, in another program's XDF file and live."""

import gzip
from contextlib import closing

import numpy as np
import pytest
import pyxdf

from neuroverdict.acquisition.live.liblsl import load_pylsl, marker_outlet
from neuroverdict.acquisition.open import open_source
from neuroverdict.acquisition.source import SourceOptions
from neuroverdict.base.errors import InputError
from neuroverdict.base.stream import Marker
from neuroverdict.recording import reader
from neuroverdict.recording.recorder import Recorder
from tests.acquisition.live.jitters import simulate
from tests.acquisition.writing import write_xdf
from tests.live_support import Seen, unique_name

EVEN = 1000 + np.arange(2500) / 250


def write(path, stamps, rate=250, desc="", **markers):
    """A file of one signal, and for each keyword a stream of (time, label)."""
    data = np.random.default_rng(0).normal(0, 9, (1, len(stamps)))
    write_xdf(path, stamps, data, rate, markers=markers.items(), desc=desc)
    return path


def read(path, **options):
    with closing(open_source(path, SourceOptions(channels=("Cz",), **options))) as source:
        return source.info, Seen().take(source.events())


def test_the_openbci_guis_sawtooth_loses_no_sample_and_moves_no_marker(tmp_path):
    true, stamps = simulate("early sawtooth", 0)
    onsets = np.arange(500, 29_500, 250)
    path = write(tmp_path / "a.xdf", stamps, cues=[(time, "1") for time in true[onsets]])
    _, seen = read(path)
    assert (seen.count, seen.gaps, seen.notices) == (30_000, [], [])
    by_pyxdf = np.searchsorted(pyxdf.load_xdf(path)[0][0]["time_stamps"], true[onsets])
    assert np.abs([sample for sample, _ in seen.markers] - by_pyxdf).max() <= 6


def test_streams_that_share_a_label_are_named_and_one_can_be_chosen(tmp_path):
    streams = {"cues": [(1001, "1"), (1003, "1")], "ticks": [(1002, "1")], "keys": [(1004, "k")]}
    path = write(tmp_path / "a.xdf", EVEN, **streams)
    (warning,) = read(path)[1].said("warning")
    assert "cues and ticks share labels, such as '1'" in warning
    chosen = read(path, markers="lsl:cues")[1]
    assert (chosen.markers, chosen.notices) == ([(250, "1"), (750, "1")], [])


@pytest.mark.parametrize(("name", "warnings"), [("eegoSports_markersMarkers", 0), ("other", 1)])
def test_a_trigger_of_eego_is_named_by_its_code_or_in_full(tmp_path, name, warnings):
    events = [(1001, "2@900250"), (1002, "1@900500.5"), (1003, "me@home")]
    path = write(tmp_path / "a.xdf", EVEN, **{name: events})
    with closing(open_source(path)) as source:
        events = list(source.events())
    assert [event for event in events if isinstance(event, Marker)] == [
        Marker(250, "2", aliases=("2@900250",)),
        Marker(500, "1", aliases=("1@900500.5",)),
        Marker(750, "me@home"),
    ]
    assert len(Seen().take(events).said("warning")) == warnings


def test_a_live_stream_has_the_same_jitter_names_and_declared_delay(tmp_path):
    pylsl, name = load_pylsl(local=True), unique_name()
    info = pylsl.StreamInfo(name, "EEG", 1, 250, "float32", name)
    info.desc().append_child("synchronization").append_child_value("offset_mean", "0.0335")
    signal = pylsl.StreamOutlet(info)
    own, eego = (marker_outlet(f"{name}-{kind}", local=True) for kind in ("markers", "eego"))
    true, stamps = (
        times - 1000 + pylsl.local_clock() for times in simulate("early sawtooth", 1, 30)
    )
    options = SourceOptions(channels=("Cz",), markers=f"lsl:{name}-eego")
    with closing(open_source(f"lsl:{name}", options)) as source:
        own.push_sample(["2"], true[1000])
        eego.push_sample(["2@77"], true[2000])
        signal.push_chunk(np.random.default_rng(0).normal(0, 9, (7500, 1)).tolist(), list(stamps))
        seen = Seen()
        seen.take(source.events(), lambda: seen.count == 7500 and len(seen.markers) == 2)
    assert (seen.gaps, [label for _, label in seen.markers]) == ([], ["2", "2"])
    assert "share labels, such as '2'" in seen.said("warning")[0]
    assert "33.5 ms late" in source.info.warnings[-1]
    with Recorder(path := tmp_path / "a.xdf", source.info, overwrite=False) as recorder:
        recorder.write(seen.chunks[0])
    assert read(path)[0].delay == 0.0335
    for stream in pyxdf.load_xdf(path)[0]:
        assert stream["info"]["desc"][0]["synchronization"][0]["offset_mean"] == ["0.0335"]


@pytest.mark.parametrize(
    ("declared", "offset", "told"),
    [("0.032", 0, True), ("0.032", 0.032, False), ("0", 0, False), ("nan", 0, False)],
)
def test_a_declared_delay_is_told_until_it_is_corrected(tmp_path, declared, offset, told):
    desc = f"<synchronization><offset_mean>{declared}</offset_mean></synchronization>"
    path = write(tmp_path / "a.xdf", EVEN, desc=desc, cues=[(1001, "1")])
    info, seen = read(path, marker_offset=offset)
    assert any("--marker-offset 0.032" in text for text in info.warnings) == told
    assert seen.markers == [(250 + 250 * offset, "1")]


def test_the_rate_is_the_users_or_the_headers_and_else_that_of_the_stamps(tmp_path):
    stamps = simulate("slightly late", 0, 30)[1]
    info, seen = read(write(tmp_path / "none.xdf", stamps, rate=0))
    assert (info.sfreq, seen.gaps) == (250, [])
    assert "estimated" in info.warnings[-1]
    info, seen = read(wrong := write(tmp_path / "wrong.xdf", stamps, rate=500))
    assert (info.sfreq, "--sfreq" in seen.said("warning")[0]) == (500, True)
    info, seen = read(wrong, sfreq=250)
    assert (info.sfreq, seen.notices) == (250, [])


def test_only_another_programs_file_has_a_limit(tmp_path, monkeypatch):
    check = reader.check_size
    monkeypatch.setattr(reader, "check_size", lambda path, **size: check(path, 20_000, **size))
    foreign = write(tmp_path / "a.xdf", EVEN)
    (packed := tmp_path / "a.xdfz").write_bytes(gzip.compress(b"XDF:" + bytes(30_000)))
    for path in (foreign, packed):
        with pytest.raises(InputError, match="limit"):
            read(path)
    monkeypatch.setattr(reader, "check_size", check)
    info, seen = read(foreign)
    with Recorder(ours := tmp_path / "b.xdf", info, overwrite=False) as recorder:
        recorder.write(seen.chunks[0])
    monkeypatch.setattr(reader, "check_size", pytest.fail)
    assert read(ours)[1].count == seen.chunks[0].data.shape[1]
