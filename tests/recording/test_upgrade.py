import pytest

from neuroverdict.recording.upgrade import upgrade_detect
from neuroverdict.streaming.marker_names import Sides, parse_detect


@pytest.mark.parametrize(
    ("stored", "labels", "targets", "standards"),
    [
        ("2:1,3", ["1", "2", "3"], ("2",), ("1", "3")),
        ("cue,2:cue,1, go", ["cue,1", "cue,2", "go"], ("cue,2",), ("cue,1", "go")),
        ("tone:high:standard", ["tone:high", "standard"], ("tone:high",), ("standard",)),
        ('"tone:high":standard', ["tone:high", "standard"], ("tone:high",), ("standard",)),
        ("task:rest", ["task", "rest", "start"], ("task",), ("rest",)),
        ("task:rest", ["task", "start"], ("task",), None),
    ],
)
def test_a_stored_detect_keeps_the_meaning_that_its_run_gave_it(stored, labels, targets, standards):
    assert parse_detect(upgrade_detect(stored, labels)) == Sides(targets, standards)
