import numpy as np
import pytest

from neuroverdict.base.errors import InputError
from neuroverdict.base.stream import is_stimulus
from neuroverdict.streaming.marker_names import Sides, parse_detect, parse_markers


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        ("1, 2,Stimulus/S  3,2,", ("1", "2", "Stimulus/S  3")),
        ("\"cue,1\", 'cue,2',cue,3", ("cue,1", "cue,2", "cue", "3")),
        ("don't,won't,C:\\tone", ("don't", "won't", "C:\\tone")),
        ("'\"a\"',' b '", ('"a"', " b ")),
        (["cue,1", 2], ("cue,1", "2")),
        (7, ("7",)),
    ],
)
def test_a_list_is_parted_at_commas_outside_quotes(text, labels):
    assert parse_markers(text) == labels


@pytest.mark.parametrize(
    ("detect", "targets", "standards"),
    [
        ("2:1", ["2"], ["1"]),
        ("5 : 1,2,3", ["5"], ["1", "2", "3"]),
        ("RESPONSE:5:RESPONSE:1", ["RESPONSE:5"], ["RESPONSE:1"]),
        ('"tone:high":standard', ["tone:high"], ["standard"]),
        ("'cue,2':'cue,1',go", ["cue,2"], ["cue,1", "go"]),
        ('{"k":"t"}:{"k":"s"}', ['{"k":"t"}'], ['{"k":"s"}']),
        ("5:rest", ["5"], None),
        ("*:1,2", None, ["1", "2"]),
        ('task:"rest"', ["task"], ["rest"]),
        (("task", ["rest"]), ["task"], ["rest"]),
        (("5", ["1", "2"]), ["5"], ["1", "2"]),
        ((2, np.array([1, 3])), ["2"], ["1", "3"]),
        (["a:b", [" c"]], ["a:b"], [" c"]),
    ],
)
def test_the_sides_of_detect(detect, targets, standards):
    sides = parse_detect(detect)
    assert sides == Sides(targets and tuple(targets), standards and tuple(standards))
    assert parse_detect(sides.as_pair()) == sides


@pytest.mark.parametrize("detect", ["tone:high:standard", "cue,2:cue,1"])
def test_names_that_lack_their_quotes_are_refused_with_that_remedy(detect):
    with pytest.raises(InputError, match="in quotes"):
        parse_detect(detect)


@pytest.mark.parametrize(
    "detect", ["2", "2:", ":", "1:1", "rest:rest", ("1",), ("1", []), ("1", ["1", "2"]), 21]
)
def test_what_cannot_be_two_sides_is_refused(detect):
    with pytest.raises(InputError, match="two different markers"):
        parse_detect(detect)


def test_rest_holds_stimuli_only():
    others = ["response", "Response/R  1", "rt", "BAD_move", "New Segment/", "boundary"]
    stimuli = ["3", "Stimulus/S  1", "start", "badger", "expression/happy", "heart"]
    assert list(filter(is_stimulus, others + stimuli)) == stimuli
    sides = parse_detect("5:rest")
    assert [sides.is_target(label) for label in ("5", "3", "rt")] == [True, False, None]
