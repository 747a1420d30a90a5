import math
import time
from types import SimpleNamespace

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from neuroverdict.acquisition import playback
from neuroverdict.acquisition.open import open_source
from neuroverdict.acquisition.playback import paced
from neuroverdict.acquisition.source import SourceOptions
from neuroverdict.base.errors import InputError
from neuroverdict.base.notices import Notice
from neuroverdict.base.stream import Chunk, Marker
from tests.acquisition.reading import make_raw, read

TRIGGER = np.zeros(1000)
TRIGGER[20:25], TRIGGER[498:503], TRIGGER[990:] = 1, 2, 3
RAW = make_raw(trigger=TRIGGER, annotations=[(4.98, "2"), (7.0, "note")])
MARKERS = [(20, "1"), (498, "2"), (700, "note"), (990, "3")]


class Scripted:
    """A source that yields the given events, and counts those that were asked for."""

    def __init__(self, events, **attributes):
        self.info, self.script = open_source(RAW).info, events
        self.asked, self.closed = 0, False
        vars(self).update(attributes)

    def events(self):
        for event in self.script:
            self.asked += 1
            yield event

    def close(self):
        self.closed = True


@given(st.integers(1, 1200), st.integers(-30, 30))
def test_markers_are_the_same_for_any_chunking(chunk, shift):
    ours = read(RAW, chunk=chunk, marker_offset=shift / 100)
    expected = [(at + shift, label) for at, label in MARKERS if 0 <= at + shift < 1000]
    assert ours.markers == expected
    assert ours.notices == [Notice("lost_marker", "outside the recording")] * (4 - len(expected))
    np.testing.assert_array_equal(ours.data, RAW.get_data())


@given(st.integers(1, 300), st.integers(1, 1100))
def test_duration_cuts_at_the_exact_sample(chunk, n_samples):
    ours = read(RAW, chunk=chunk, duration=n_samples / 100)
    np.testing.assert_array_equal(ours.data, RAW.get_data()[:, :n_samples])
    assert ours.markers == [marker for marker in MARKERS if marker[0] < n_samples]


def test_files_play_in_natural_order_with_gaps_and_renumbered_markers(tmp_path):
    (folder := tmp_path / "study [a]").mkdir()
    RAW.save(folder / "run10_raw.fif", verbose="error")
    RAW.copy().crop(0, 0.99).save(folder / "run2_raw.fif", verbose="error")
    ours = read(str(folder / "run*_raw.fif"), chunk=64)
    assert ours.gaps == [(100, 0)]
    assert ours.markers == [(20, "1"), *((at + 100, label) for at, label in MARKERS)]


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (make_raw(sfreq=128), "rate is 128 Hz, not 100 Hz"),
        (make_raw(names=("Fz", "Pz")), "differ in Cz, Pz"),
        (make_raw(names=("Cz", "Fz")), "differ in order"),
        ("lsl:EEG", "Give it alone"),
    ],
)
def test_sources_that_cannot_follow_each_other_are_refused_at_once(other, message):
    with pytest.raises(InputError, match=message):
        open_source([make_raw(), other])


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (RAW, {"chunk": -1}, "`chunk` cannot be -1"),
        (RAW, {"chunk": 2.5}, "a whole number"),
        (RAW, {"duration": math.nan}, "`duration` cannot be nan"),
        (RAW, {"speed": 0}, "`speed` cannot be 0"),
        (RAW, {"timeout": -1}, "`timeout` cannot be -1"),
        (RAW, {"marker_offset": 80}, "80 ms is 0.08"),
        (RAW, {"device": "nope"}, "qsi, activetwo, comet, magnes"),
        (RAW, {"unit": "furlong"}, "`unit` takes"),
        (RAW, {"sfreq": 256}, "states its rate as 100 Hz"),
        (RAW, {"markers": "lsl:M"}, "needs a live source"),
        (RAW, {"params": {"a": "b"}}, "no use for a parameter"),
        (make_raw(), {"trigger_mask": 255}, "no trigger channel"),
        ([RAW, RAW], {"events": "e.csv"}, "one recording"),
        ("lsl:EEG", {"chunk": 8}, "for replays"),
        ("sim:qsi", {"unit": "mV"}, "Leave out the option `unit`"),
        ("lls:EEG", {}, "neither a file nor"),
        ("C:\\data\\a.edf", {}, "does not exist"),
        ("nothing-here-*.edf", {}, "No file matches"),
        ("", {}, "is empty"),
        ([], {}, "No source"),
        (np.zeros(3), {}, "does not state its rate"),
    ],
)
def test_bad_sources_and_options_are_refused(source, options, message):
    with pytest.raises(InputError, match=message):
        open_source(source, SourceOptions(**options))


def test_a_source_is_closed_by_its_wrapper_and_on_refusal():
    source = Scripted([])
    open_source(source).close()
    assert source.closed
    source = Scripted([])
    with pytest.raises(InputError):
        open_source(source, SourceOptions(sfreq=1))
    assert source.closed


def test_triggers_are_decoded_once():
    assert read(open_source(RAW)).markers == MARKERS
    assert not read(Scripted([Chunk(RAW.get_data())], markers_decoded=True)).markers


def test_mask_and_idle_options_reach_the_decoder():
    raw = make_raw(trigger=TRIGGER + 4)
    assert "--trigger-idle 0" in read(raw).warnings
    assert read(raw, trigger_mask=1).markers == [(20, "1"), (990, "1")]
    assert read(raw, trigger_idle=0).markers[:3] == [(0, "4"), (20, "5"), (25, "4")]


def test_live_samples_are_never_held_back_and_late_markers_pass_at_once():
    chunks = [Chunk(part, arrived=1.0) for part in np.split(RAW.get_data(), 100, axis=1)]
    source = Scripted([*chunks[:50], Marker(100, "late"), *chunks[50:]], live=True)
    seen = [
        (source.asked, event)
        for event in open_source(source, SourceOptions(marker_offset=-0.05, speed=1)).events()
    ]
    assert [n for n, event in seen if isinstance(event, Chunk)] == [*range(1, 51), *range(52, 102)]
    assert [(n, event.sample) for n, event in seen if isinstance(event, Marker)] == [
        (10, 15),
        (50, 493),
        (51, 95),
        (101, 985),
    ]


@pytest.mark.parametrize(
    "text",
    [
        "onset\tduration\ttrial_type\tvalue\n2.5\t0\tn/a\t007\n1\t0\tgo\t1\n",
        "Session log\n\nTime (ms);Label\n1000,0;go\n2500,0;007\n",
        "sample,label\n100,go\n250,007\n",
        "time,event\n00:00:01,go\n00:00:02.5,007\n",
    ],
)
def test_events_tables_give_seconds_samples_or_elapsed_times(tmp_path, text):
    (tmp_path / "e.csv").write_text(text)
    assert read(make_raw(), events=tmp_path / "e.csv").markers == [(100, "go"), (250, "007")]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("when,what\n1,a\n", "needs onset"),
        ("onset,label\n1,a\nsoon,b\n", "row 3, column onset: 'soon'"),
        ("sample,label\n1.5,a\n", "not a whole number"),
        ("time,label\n14:00:01,a\n", "does not say when it began"),
        (f"onset,label\n1,{'x' * 5000}\n", "limit is 4096"),
        ("onset,label\n" + "1,a\n" * 2001, "more than 2000 markers"),
    ],
    ids=lambda value: value[:20],
)
def test_a_faulty_events_table_is_refused(tmp_path, text, message):
    (tmp_path / "e.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read(make_raw(), events=tmp_path / "e.csv")


def test_a_bids_sidecar_is_found_and_repeats_no_annotation(tmp_path):
    RAW.save(tmp_path / "sub-1_task-a_eeg.fif", verbose="error")
    (tmp_path / "sub-1_task-a_events.tsv").write_text("onset\ttrial_type\n7\tnote\n8\tnew\n")
    assert read(tmp_path / "sub-1_task-a_eeg.fif").markers == sorted([*MARKERS, (800, "new")])


def test_an_offset_moves_the_epoch_span_but_no_marker_across_a_gap():
    events = np.array([[200, 0, 1], [600, 0, 2]])
    epochs = mne.Epochs(RAW, events, tmin=-0.1, tmax=0.39, baseline=None, verbose="error")
    ours = read(epochs, marker_offset=0.05)
    assert ours.markers == [(15, "1"), (65, "2")]
    assert ours.info.epoch_span == pytest.approx((-0.15, 0.34))
    for offset in (0.45, -0.2):
        ours = read(epochs, marker_offset=offset)
        assert not ours.markers
        assert {notice.text for notice in ours.notices} == {"in a gap", "outside the recording"}


def test_an_hour_replayed_in_real_time_ends_on_time(monkeypatch):
    now, rng = 100.0, np.random.default_rng(0)

    def sleep(seconds):
        nonlocal now
        now += seconds + rng.uniform(0, 0.016)  # As coarse as a timer on Windows.

    chunks = [Chunk(np.zeros((1, 7)))] * round(3600 * 204.8 / 7)
    monkeypatch.setattr(playback, "time", SimpleNamespace(perf_counter=lambda: now, sleep=sleep))
    replay = paced(chunks, 204.8)
    for count, chunk in enumerate(replay, 1):
        assert abs(chunk.arrived - 100 - count * 7 / 204.8) < 1e-6
        assert chunk.arrived <= now
        now += 0.005  # The reader's work.
    assert now - 100 == pytest.approx(len(chunks) * 7 / 204.8, abs=0.05)


def test_a_slow_replay_speaks_while_it_waits(monkeypatch):
    naps = []
    clock = SimpleNamespace(perf_counter=lambda: sum(naps), sleep=naps.append)
    monkeypatch.setattr(playback, "time", clock)
    events = list(paced([Chunk(np.zeros((1, 100)))], 50))
    assert max(naps) <= 0.25
    assert sum(naps) == pytest.approx(2)
    assert events[:-1] == [Notice("idle")] * (len(naps) - 1)


def test_a_paced_replay_comes_in_small_chunks_and_never_early():
    start = time.perf_counter()
    assert set(read(make_raw(512, sfreq=512), speed=10).sizes) == {16}
    assert time.perf_counter() - start >= 0.1
    assert read(make_raw(512, sfreq=512)).sizes == [512]
