"""The `value` column of an events table can be named, and so can the labels beside it."""

import numpy as np

import neuroverdict as nv
from tests.acquisition.reading import make_raw, read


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
