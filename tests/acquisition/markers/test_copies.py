"""One event counts once, however many routes it comes by and however its code is spelled."""

import numpy as np
import pytest

import neuroverdict as nv
from tests.acquisition.reading import make_raw, noise, read
from tests.acquisition.writing import BIOSEMI_REST, write_bdf, write_xdf


@pytest.mark.parametrize("chunk", [None, 1, 100])
@pytest.mark.parametrize(("sfreq", "late", "digits"), [(2048, 0, 3), (256, 1, 8), (256, -1, 2)])
def test_a_trigger_and_its_row_are_one_event_at_the_triggers_sample(
    tmp_path, sfreq, late, digits, chunk
):
    onsets = [sfreq + 100 * number + number % 3 for number in range(10)]
    status = np.full(5 * sfreq, BIOSEMI_REST)
    for onset in onsets:
        status[onset : onset + 3] |= 5
    rows = "".join(f"{(onset + late) / sfreq:.{digits}f}\t5.0\n" for onset in onsets)
    (tmp_path / "a_events.tsv").write_text("onset\tvalue\n" + rows)
    found = read(write_bdf(tmp_path / "a_eeg.bdf", status, sfreq), chunk=chunk)
    assert found.markers == [(onset, "5") for onset in onsets]


def test_events_of_one_route_stay_apart_however_close_they_are(tmp_path):
    trigger = np.zeros(5000)
    trigger[[2000, 2004, 2008]] = 5
    (events := tmp_path / "a.tsv").write_text("sample\tlabel\n2001\t5\n2005\t5\n2009\t5\n2100\t5\n")
    found = read(make_raw(5000, 1000.0, trigger), events=events)
    assert found.markers == [(sample, "5") for sample in (2000, 2004, 2008, 2100)]


def test_a_merged_event_keeps_the_duration_of_its_row(tmp_path):
    (events := tmp_path / "a.tsv").write_text("onset\tduration\tlabel\n2.01\t1.5\t5\n")
    raw = nv.read_raw(make_raw(trigger=np.eye(1000)[200] * 5), options={"events": events})
    assert [(note["onset"], note["duration"]) for note in raw.annotations] == [(2.0, 1.5)]


def test_a_marker_stream_that_is_stored_twice_counts_once(tmp_path):
    events = [(101.0 + number, str(1 + number % 2)) for number in range(6)]
    again = [(time + 0.003, label) for time, label in events]
    stamps, streams = 100 + np.arange(2500) / 250, [("oddball", events), ("oddball", again)]
    path = write_xdf(tmp_path / "a.xdf", stamps, noise(1, 2500), labels=["Cz"], markers=streams)
    found = read(path)
    assert (found.labels, found.warnings) == ({"1": 3, "2": 3}, "")


def test_a_code_has_one_label_in_a_column_a_table_an_annotation_and_a_stream(tmp_path):
    (tmp_path / "a.csv").write_text("Cz,marker\n" + "1.5,0.0\n2.5,2.0\n" + "3.5,0.0\n" * 30)
    (events := tmp_path / "b.csv").write_text("onset;label\n0,01;2,0\n")
    stamps, streams = np.arange(500) / 250, [("codes", [(0.004, "2.0")])]
    found = [
        read(tmp_path / "a.csv", sfreq=100),
        read(make_raw(), events=events),
        read(make_raw(annotations=[(0.01, "2.0")])),
        read(write_xdf(tmp_path / "a.xdf", stamps, noise(1, 500), markers=streams)),
    ]
    assert [each.markers for each in found] == [[(1, "2")]] * 4


def test_an_analogue_input_that_is_called_trigger_gives_no_markers(tmp_path):
    drift = 937 + np.cumsum(noise(1, 2000)[0]) / 100
    rows = np.column_stack([noise(1, 2000, 1)[0], drift])
    np.savetxt(tmp_path / "a.csv", rows, "%.3f", ",", header="Cz,Trigger", comments="")
    found = read(tmp_path / "a.csv", sfreq=250)
    assert (found.markers, "not scored: Trigger" in found.warnings) == ([], True)
