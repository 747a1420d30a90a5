"""Our recordings: against pyxdf, through our reader, and out to FIF."""

import errno
import io
import json
import logging
from contextlib import closing, suppress
from dataclasses import replace
from datetime import datetime, timedelta, timezone
from pathlib import Path

import mne
import numpy as np
import pytest
import pyxdf
from hypothesis import given
from hypothesis import strategies as st

from neuroverdict.acquisition.channels import describe_channels
from neuroverdict.acquisition.channels.positions import flatten
from neuroverdict.acquisition.source import SourceOptions
from neuroverdict.base.errors import InputError, SourceLostError
from neuroverdict.base.notices import Notice
from neuroverdict.base.stream import Channel, Chunk, Gap, Marker, StreamInfo
from neuroverdict.recording.export_fif import export_fif
from neuroverdict.recording.reader import open_xdf
from neuroverdict.recording.recorder import Recorder
from neuroverdict.recording.stored_run import read_stored_run
from tests.live_support import Scripted, Seen, eeg_info

INFO = StreamInfo(
    "a <name> & more",
    678.19,
    (Channel("Cz", "\x00CZ", "eeg", "V", (0.0, 0.25)), Channel("Status", "Status", "stim", "")),
    device="activetwo",
    reference="CMS",
    saturation=0.26,
    epoch_span=(-0.1, 0.9),
    simulated=True,
    warnings=("A warning.",),
    start_time=datetime(2024, 5, 6, 7, 8, 9, tzinfo=timezone(timedelta(hours=2))),
)


@st.composite
def scripts(draw):
    """Chunks, gaps, and markers that come early or late."""
    rng = np.random.default_rng(0)
    steps = st.one_of(
        st.integers(0, 30).map(lambda size: Chunk(rng.normal(size=(2, size)))),
        st.builds(Gap, st.text(max_size=5), st.integers(0, 10**6)),
        st.builds(Marker, st.integers(0, 200), st.text(max_size=5)),
    )
    return [*draw(st.lists(steps, max_size=25)), Chunk(np.array([[np.nan], [np.inf]]))]


def record(path, script, info=INFO):
    with Recorder(path, info, overwrite=True) as recorder:
        for event in script:
            recorder.write(event)
            recorder.write_message('{"type": "verdict"}')
    return path


def read(path, **options):
    with closing(open_xdf(path, SourceOptions(**options))) as source:
        return source, Seen().take(source.events())


@given(script=scripts())
def test_a_recording_gives_back_exactly_what_was_recorded(tmp_path, script):
    source, seen = read(record(tmp_path / "a.xdf", script))
    sent = Seen().take(script)
    assert (source.info, source.markers_decoded) == (replace(INFO, n_samples=sent.count), True)
    np.testing.assert_array_equal(seen.data, sent.data)
    assert (seen.gaps, sorted(seen.markers)) == (sent.gaps, sorted(sent.markers))


@given(script=scripts(), cut=st.integers(1, 4000))
def test_any_truncation_gives_a_true_beginning_or_a_message(tmp_path, script, cut):
    path, sent = record(tmp_path / "a.xdf", script), Seen().take(script)
    path.write_bytes(path.read_bytes()[:-cut])
    try:
        source, seen = read(path)
    except InputError as error:
        refusal = str(error)
    else:
        np.testing.assert_array_equal(seen.data, sent.data[:, : source.info.n_samples])
        assert seen.gaps == sent.gaps[: len(seen.gaps)]
        assert set(seen.markers) <= set(sent.markers)
        assert seen.count == sent.count or "unfinished" in source.info.warnings[-1]
        return
    assert "holds no" in refusal or "no XDF" in refusal


def test_pyxdf_reads_a_recording_even_while_it_is_written(tmp_path, caplog):
    data = np.random.default_rng(0).normal(size=(2, 80_000))
    script = [Marker(100, "gö"), Chunk(data[:, :100]), Gap("lost", 50), Chunk(data[:, 100:])]
    with Recorder(path := tmp_path / "a.xdf", INFO, overwrite=False) as recorder:
        for event in script:
            recorder.write(event)
            if isinstance(event, Gap):
                recorder.write_message('{"seq": 1}')
        unfinished = pyxdf.load_xdf(path, dejitter_timestamps=False)[0]
    for streams in (unfinished, pyxdf.load_xdf(path)[0]):
        signal, markers, gaps, verdicts = streams[:4]
        np.testing.assert_array_equal(signal["time_series"].T, data)
        np.testing.assert_allclose(signal["time_stamps"] * 678.19, np.r_[0:100, 150:80_050])
        assert signal["info"]["desc"][0]["channels"][0]["channel"][0]["unit"] == ["volts"]
        assert markers["time_series"] == [["gö"]]
        assert markers["time_stamps"][0] == signal["time_stamps"][100]
        assert json.loads(gaps["time_series"][0][0]) == {"reason": "lost", "lost": 50}
        assert verdicts["time_series"] == [['{"seq": 1}']]
    assert read(path)[0].info.warnings == INFO.warnings
    assert not [entry for entry in caplog.records if entry.levelno >= logging.ERROR]


def test_a_full_disk_is_reported_at_once_and_leaves_a_file_that_opens(tmp_path, monkeypatch):
    class SmallDisk(io.FileIO):
        def write(self, data):
            if not (room := 11_000 - self.tell()):
                raise OSError(errno.ENOSPC, "No space left on device")
            return super().write(data[:room])

    with monkeypatch.context() as patch:
        patch.setattr(Path, "open", lambda path, mode, buffering: SmallDisk(path, mode))
        recorder = Recorder(path := tmp_path / "a.xdf", INFO, overwrite=False)
    with recorder:
        recorder.write(Chunk(np.ones((2, 200))))
        with pytest.raises(InputError, match="No space left on device"):
            recorder.write(Chunk(np.ones((2, 200))))
        recorder.write_message("{}")
    assert pyxdf.load_xdf(path)[0][0]["time_series"].shape == (200, 2)
    assert read(path)[1].count == 200


def test_a_markers_details_and_the_sources_warnings_are_kept(tmp_path):
    marker = Marker(3, "BAD_move", 40, ("7",))
    notices = [Notice("warning", "CMS."), Notice("idle"), Notice("warning", "Rate.")]
    notices += [Notice("resolved", "CMS."), *[Notice("lost_marker", "in a gap")] * 2]
    path = record(tmp_path / "a.xdf", [*notices[:2], marker, Chunk(np.ones((2, 5))), *notices[2:]])
    assert list(open_xdf(path, SourceOptions()).events())[0] == marker  # noqa: RUF015 (it must end)
    assert read_stored_run(path).warnings() == [
        "For a while during the recording: CMS.",
        "Rate.",
        "Markers that could not be placed (in a gap): 2.",
    ]
    assert read_stored_run(Path(__file__)) is None


@pytest.mark.parametrize(
    ("told", "raised", "expected"),
    [
        (("ended",), None, ("ended", "", False)),
        (("interrupted",), None, ("interrupted", "", False)),
        (("failed", "No <marker> & no é."), None, ("failed", "No <marker> & no é.", True)),
        (("lost",), SourceLostError("It fell silent."), ("lost", "It fell silent.", True)),
        (("ended",), MemoryError(), ("failed", "MemoryError", True)),
        ((), KeyboardInterrupt(), ("interrupted", "", False)),
        ((), None, ("unknown", "", False)),
    ],
)
def test_a_recording_says_how_its_run_ended(tmp_path, told, raised, expected):
    path = tmp_path / "a.xdf"
    with suppress(type(raised or OSError())), Recorder(path, INFO, overwrite=False) as recorder:
        recorder.write(Chunk(np.ones((2, 5))))
        if told:
            recorder.set_ending(*told)
        cut = read_stored_run(path).ending()
        assert (cut.state, read(path)[0].info.warnings[-1]) == ("cut", cut.text)
        if raised:
            raise raised
    ending = read_stored_run(path).ending()
    assert (ending.state, ending.error, ending.early) == expected
    assert (ending.text in read(path)[0].info.warnings) == ending.early


def test_an_existing_file_is_kept_and_a_newer_format_is_refused(tmp_path):
    path = record(tmp_path / "a.xdf", [Chunk(np.ones((2, 5)))])
    with pytest.raises(InputError, match="option `overwrite`"):
        Recorder(path, INFO, overwrite=False)
    path.write_bytes(path.read_bytes().replace(b'"format": 2', b'"format": 9'))
    with pytest.raises(InputError, match=r"format 9.*Update"):
        read(path)


def test_a_wrong_unit_or_name_can_be_corrected_afterwards(tmp_path):
    path = record(tmp_path / "a.xdf", [Chunk(np.ones((2, 5)))])
    source, seen = read(path, unit="uV", channels=("Pz", "Status"))
    assert (source.info.names, source.info.simulated) == (("Pz", "Status"), True)
    assert seen.data[:, 0].tolist() == [1e-6, 1]


def test_the_export_keeps_values_kinds_positions_markers_and_gaps(tmp_path):
    names = ["Fp1", "Fp2", "F7", "Fz", "T7", "Cz", "T8", "Pz", "O1", "O2", "VEOG", "Status"]
    channels = describe_channels(names, options=SourceOptions())[0]
    info = StreamInfo("x", 250.0, channels, n_samples=500, simulated=True)
    data = np.random.default_rng(0).normal(size=(12, 500))
    script = [Marker(7, "a: b"), Chunk(data[:, :200]), Gap("lost", 3), Chunk(data[:, 200:])]
    path = tmp_path / "out.fif"
    assert export_fif(Scripted(info, script), path, overwrite=False, warn=pytest.fail) == (1, 1)
    raw = mne.io.read_raw_fif(path, verbose="error")
    np.testing.assert_array_equal(raw.get_data(), data)
    assert raw.get_channel_types() == ["eeg"] * 10 + ["eog", "stim"]
    assert raw.info["description"] == "simulated"
    notes = zip(np.rint(raw.annotations.onset * 250), raw.annotations.description, strict=True)
    assert list(notes) == [(7, "a: b"), (200, "BAD gap (lost, 3 samples)"), (200, "EDGE boundary")]
    places = np.array(list(raw.get_montage().get_positions()["ch_pos"].values()))
    np.testing.assert_allclose(flatten(places), [c.position for c in channels[:10]], atol=1e-3)
    assert list(tmp_path.iterdir()) == [path]


def test_an_export_that_fails_leaves_nothing(tmp_path):
    def script():
        yield Chunk(np.ones((1, 5)))
        raise KeyboardInterrupt

    source = Scripted(eeg_info("Cz", n_samples=9), script())
    with pytest.raises(KeyboardInterrupt):
        export_fif(source, tmp_path / "out.fif", overwrite=False, warn=pytest.fail)
    assert list(tmp_path.iterdir()) == []
