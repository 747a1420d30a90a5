"""What people have marked as bad, and the other facts of a header, reach the stream."""

from contextlib import closing
from datetime import UTC, date, datetime, time

import edfio
import mne
import numpy as np
import pytest

from neuroverdict.acquisition.open import open_source
from neuroverdict.acquisition.source import SourceOptions
from neuroverdict.api.inspection import inspect
from neuroverdict.base.errors import InputError
from neuroverdict.base.stream import Marker
from tests.acquisition.reading import make_raw, noise, read


def bad(source, **options):
    return [channel.name for channel in read(source, **options).info.channels if channel.bad]


def markers(source, **options):
    with closing(open_source(source, SourceOptions(**options))) as opened:
        return [event for event in opened.events() if isinstance(event, Marker)]


def write_edf(path, prefiltering="", annotations=(), **fields):
    signal = edfio.EdfSignal(noise(1, 1000)[0], 100, label="Cz", prefiltering=prefiltering)
    edfio.Edf([signal], annotations=annotations, **fields).write(path)
    return path


def test_the_user_adds_to_the_marks_of_the_file_in_any_spelling():
    raw = make_raw(names=("EEG T3-Ref", "Cz", "Pz", "E7"))
    raw.info["bads"] = ["Pz"]
    assert bad(raw, bad=("t3", "e7")) == ["T7", "Pz", "E7"]
    assert bad("sim:comet", bad=("O1",), duration=1) == ["O1"]
    with pytest.raises(InputError, match=r"'Oz'.* T7, Cz, Pz, E7"):
        read(raw, bad=("Oz",))


def test_a_mark_in_one_of_several_recordings_holds_for_all():
    first, second = make_raw(), make_raw()
    second.info["bads"] = ["Cz"]
    assert bad([first, second]) == ["Cz"]
    assert "Only some of the recordings mark Cz" in read([first, second]).warnings


def test_the_closest_channel_table_gives_the_status(tmp_path):
    (folder := tmp_path / "sub-1" / "eeg").mkdir(parents=True)
    make_raw().save(path := folder / "sub-1_task-a_run-1_eeg.fif", verbose="error")
    (tmp_path / "task-b_channels.tsv").write_text("name\tstatus\nFz\tbad\nCz\tbad\n")
    assert bad(path) == []
    (tmp_path / "task-a_channels.tsv").write_text("name\tstatus\nFz\tbad\nCz\tgood\n")
    assert bad(path) == ["Fz"]
    (folder / "sub-1_task-a_channels.tsv").write_text("name\tstatus\nCZ\tBad\nFz\tn/a\n")
    assert bad(path) == ["Cz"]


def test_a_bad_span_keeps_its_place_under_a_marker_offset_and_ends_with_the_file(tmp_path):
    (table := tmp_path / "events.csv").write_text(
        "onset,duration,label\n-1,2,BAD_start\n3,0.5,tone\n3.2,1,bad_b\n4,1,bad_c\n9,5,BAD_end\n"
    )
    assert markers(make_raw(), events=table, marker_offset=0.1) == [
        Marker(0, "BAD_start", 100),
        Marker(310, "tone", 50),
        Marker(320, "bad_b", 100),
        Marker(400, "bad_c", 100),
        Marker(900, "BAD_end", 100),
    ]
    found = inspect(make_raw(), options=SourceOptions(events=table))
    assert found.bad_seconds == pytest.approx(3.8)


def test_only_a_bad_span_needs_a_readable_duration(tmp_path):
    (table := tmp_path / "events.csv").write_text("onset,duration,label\n1,brief,tone\n")
    assert markers(make_raw(), events=table) == [Marker(100, "tone")]
    table.write_text("onset,duration,label\n1,brief,BAD_cough\n")
    with pytest.raises(InputError, match="row 2, column duration"):
        markers(make_raw(), events=table)


def test_annotations_keep_their_durations(tmp_path):
    raw = make_raw()
    raw.annotations.append(2, 3.5, "BAD_move")
    edf = write_edf(tmp_path / "a.edf", annotations=[edfio.EdfAnnotation(2, 3.5, "BAD_move")])
    assert markers(raw) == markers(edf) == [Marker(200, "BAD_move", 350)]


@pytest.mark.parametrize(
    ("field", "filters"),
    [
        ("HP:0.5Hz LP:70Hz N:50Hz", "0.5-70 Hz, notch 50 Hz"),
        ("HP: DC; LP: 104 Hz", "low-pass 104 Hz"),
        ("HP:0.3s LP:1kHz", "0.531-1000 Hz"),
        ("", None),
    ],
)
def test_an_edf_header_gives_its_filters_and_its_start(tmp_path, field, filters):
    when = {"recording": edfio.Recording(startdate=date(2021, 3, 4)), "starttime": time(5, 6, 7)}
    info = read(write_edf(tmp_path / "a.edf", field, **when)).info
    assert (info.filters, info.start_time) == (filters, datetime(2021, 3, 4, 5, 6, 7, tzinfo=UTC))
    assert read(write_edf(tmp_path / "anonymous.edf")).info.start_time is None


def test_mne_gives_geometry_filters_and_the_time_of_the_first_sample():
    info = mne.create_info(["MEG 0111", "E1"], 100, ["mag", "eeg"])
    info["chs"][0]["loc"][:] = np.arange(12) / 100
    raw = mne.io.RawArray(np.zeros((2, 1000)), info, verbose="error")
    raw.set_meas_date(datetime(2021, 3, 4, tzinfo=UTC)).filter(1, None, verbose="error").crop(2)
    found = read(raw).info
    assert [(c.loc, c.coil_type) for c in found.channels] == [
        (tuple(np.arange(12) / 100), info["chs"][0]["coil_type"]),
        (None, None),
    ]
    assert (found.filters, found.start_time.second) == ("high-pass 1 Hz", 2)


@pytest.mark.parametrize(("lowpass", "kept"), [(40, 40), (70, None)])
def test_cut_offs_are_numbers_too_unless_they_lie_above_nyquist(tmp_path, lowpass, kept):
    filters = f"HP:0.5Hz LP:{lowpass}Hz N:50Hz"
    signal = edfio.EdfSignal(noise(1, 200)[0], 100, label="Cz", prefiltering=filters)
    edfio.Edf([signal]).write(tmp_path / "a.edf")
    info = read(tmp_path / "a.edf").info
    assert (info.highpass, info.lowpass, info.notch) == (0.5, kept, 50)
