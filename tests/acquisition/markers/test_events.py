"""Tables of events, the logs of other programs, and the names that their markers answer to."""

import datetime

import edfio
import numpy as np
import pytest

import neuroverdict as nv
from neuroverdict.acquisition.files import source_files
from neuroverdict.base.errors import InputError
from tests.acquisition.files.writing import write_edf
from tests.acquisition.reading import make_raw, noise, read

PSYCHOPY = (
    "Tone,trials.thisN,tone.started,Tone.Ms,at\n1,0,1.0,1000,100\n,1,None,,\n2,2,2.5,2500,250\n"
)
MARKERS = [(100, "1"), (250, "2")]


def log(tmp_path, text):
    (tmp_path / "log.csv").write_text(text)
    return tmp_path / "log.csv"


@pytest.mark.parametrize(
    "onset", [{"onset": "tone.started"}, {"onset_ms": "Tone.Ms"}, {"sample": "at"}]
)
def test_the_user_names_the_columns_of_any_log(tmp_path, onset):
    found = read(make_raw(), events=log(tmp_path, PSYCHOPY), params=onset | {"label": "Tone"})
    assert found.markers == MARKERS


@pytest.mark.parametrize(
    ("text", "params", "question"),
    [
        (PSYCHOPY, {}, "tone.started.*parameter `onset=COLUMN"),
        (PSYCHOPY, {"onset": "tone.started"}, "parameter `label=COLUMN"),
        (PSYCHOPY, {"onset": "began"}, "no column began"),
        (PSYCHOPY, {"onset": "tone.started", "sample": "at"}, "only one of"),
        ("latency,type\n1,a\n2.5,b\n", {}, "parameter `onset=COLUMN"),
    ],
)
def test_a_log_that_leaves_doubt_gets_a_question(tmp_path, text, params, question):
    with pytest.raises(InputError, match=question):
        read(make_raw(), events=log(tmp_path, text), params=params)


def test_a_code_with_a_decimal_point_is_its_number_and_answers_to_both(tmp_path):
    assert read(make_raw(), events=log(tmp_path, "onset,label\n1,2.0\n")).aliases == {"2": {"2.0"}}


def test_eeglabs_latencies_count_from_one(tmp_path):
    found = read(make_raw(), events=log(tmp_path, "latency type\n101 1\n251 2\n"))
    assert found.markers == MARKERS
    assert "parameter `onset_ms=latency" in found.warnings


def test_emotivpros_latencies_are_seconds(tmp_path):
    text = "latency,duration,type,marker_value,key,marker_id\n1,0,a,1,-1,1\n2.5,0,b,2,-1,2\n"
    found = read(make_raw(), events=log(tmp_path, text))
    assert (found.markers, found.aliases) == ([(100, "a"), (250, "b")], {"a": {"1"}, "b": {"2"}})


def test_neuracles_events_are_found_beside_its_data(tmp_path):
    notes = [edfio.EdfAnnotation(at / 100, None, label) for at, label in MARKERS]
    empty = edfio.BdfSignal(np.zeros(10), 1, label="Empty Event Data", physical_range=(-1, 1))
    edfio.Bdf([empty], annotations=notes).write(tmp_path / "evt.bdf")
    signal = edfio.BdfSignal(noise(1, 1000)[0], 100, label="Cz", physical_dimension="uV")
    edfio.Bdf([signal]).write(tmp_path / "data.bdf")
    assert read(tmp_path / "data.bdf").markers == MARKERS
    assert read(make_raw(), events=tmp_path / "evt.bdf").markers == MARKERS


@pytest.mark.parametrize("case", [str, str.upper])
def test_emotivs_text_markers_take_their_labels_from_its_table(tmp_path, case):
    marks = {10: "1,1,", 20: "2,1,7", 30: "3,2,", 40: "-3,2,"}
    rows = [f"{a},{b},{marks.get(k, ',,')}" for k, (a, b) in enumerate(noise(2, 400).T)]
    header = case("EEG.AF3,EEG.AF4,MarkerIndex,MarkerType,MarkerValueInt")
    (path := tmp_path / "x.09.00.md.bp.csv").write_text("\n".join([header, *rows]))
    found = read(path, sfreq=128)
    assert found.markers == [(10, "marker"), (20, "7"), (30, "marker")]
    assert "put x.09.00_intervalMarker.csv beside it" in found.warnings
    table = tmp_path / "x.09.00_intervalMarker.csv"
    table.write_text("marker_value,marker_id\nleft,1\n7,2\nright,3\n")
    assert read(path, sfreq=128).markers == [(10, "left"), (20, "7"), (30, "right")]
    assert source_files(path) == [path, table]


def test_comet_clock_times_count_from_the_start_and_past_midnight(tmp_path):
    write_edf(tmp_path / "a.edf", starttime=datetime.time(23, 59, 55))
    table = tmp_path / "log.txt"
    table.write_text("Time\tEvent\n23:59:50\tbefore\n23:59:56,5\tEyes open\n00:00:02\tclosed\n")
    ours = read(tmp_path / "a.edf", events=table)
    assert ours.markers == [(300, "Eyes open"), (1400, "closed")]
    assert [notice.kind for notice in ours.notices] == ["lost_marker"]
    table.write_text("Time\tEvent\n12:00:00\tanother day\n")
    with pytest.raises(InputError, match=r"row 2.*covers none"):
        read(tmp_path / "a.edf", events=table)


def table(tmp_path, *rows):
    lines = [f"{second}\t{row.replace(' ', chr(9))}" for second, row in enumerate(rows, 1)]
    (path := tmp_path / "a_events.tsv").write_text("\n".join(["onset\ttrial_type\tvalue", *lines]))
    return path


def test_values_take_the_place_of_a_label_that_all_rows_share(tmp_path):
    found = read(make_raw(), events=table(tmp_path, "stimulus 1", "stimulus 2.0", "stimulus n/a"))
    assert found.aliases == {
        "stimulus/1": {"stimulus", "1"},
        "stimulus/2": {"stimulus", "2"},
        "stimulus": set(),
    }


def test_labels_that_tell_events_apart_stay_and_gain_the_values(tmp_path):
    events = table(tmp_path, "tone 1", "tone 2", "tone 2", "press 1", "rest 9")
    found = read(make_raw(), events=events)
    assert found.aliases == {"tone": {"tone/1", "tone/2", "2"}, "press": set(), "rest": {"9"}}
    counts = nv.inspect(make_raw(), options={"events": events}).markers
    assert counts == {"press": 1, "rest": 1, "tone": 3, "tone/1": 1, "tone/2": 2}


def test_a_value_that_the_recording_itself_marks_does_not_count_twice(tmp_path):
    events = table(tmp_path, "a 1", "b 2")
    assert read(make_raw(annotations=[(1, "1")]), events=events).aliases["a"] == set()
    assert read(make_raw(trigger=np.eye(1000)[200] * 2), events=events).aliases["b"] == set()


def test_a_run_cuts_epochs_for_any_of_the_names(tmp_path):
    options = {"events": table(tmp_path, *["stimulus 1", "stimulus 2", "stimulus 2"] * 2)}
    for name, count in {"stimulus": 6, "stimulus/2": 4, "1": 2}.items():
        heard = []
        nv.run(make_raw(), epochs=[name], options=options, on_message=heard.append)
        assert sum(type(message).__name__ == "Epoch" for message in heard) == count
