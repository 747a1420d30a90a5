from contextlib import closing

import pytest

import neuroverdict as nv
from neuroverdict.acquisition.open import open_source
from neuroverdict.base.stream import Chunk
from neuroverdict.recording.upgrade import upgrade_detect
from neuroverdict.streaming.marker_names import Sides, parse_detect
from tests.signals import Scripted, make_info, noise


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


@pytest.mark.parametrize("options", [{}, {"channels": ["Fz", "Cz", "Pz", "Oz"]}])
def test_resampled_triggers_that_were_stored_as_a_warning_become_a_fact(tmp_path, options):
    warning = (
        "The sender resamples the trigger channel along with the signal, which distorts its codes, "
        "so it gives no markers. Switch off 'Resample to 512 Hz' in BioSemi's LSL app."
    )
    source = Scripted(make_info(100.0, warnings=(warning,)), [Chunk(noise(100))])
    nv.run(source, record=tmp_path / "a.xdf")
    with closing(open_source(tmp_path / "a.xdf", options)) as stored:
        assert (stored.info.triggers_resampled, stored.info.warnings) == (True, (warning,))
