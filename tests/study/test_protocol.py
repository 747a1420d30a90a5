"""study.toml is checked as a whole, and an error names its place."""

import re

import pytest

from neuroverdict.base.errors import InputError
from neuroverdict.study.fields import Field
from neuroverdict.study.protocol import Study

GOOD = """name = "Oddball"
source = "lsl:EEG"  # a comment
blind = true
[options]
marker-offset = 0.02
[participant]
age = "number"
group = ["control", "patient"]

[[block]]
task = "rest"
seconds = 120
model = "alpha-t4"

[[block]]
task = "oddball"
paradigm = "auditory-oddball"
detect = "auditory/target:auditory/standard"

[[block]]
task = "rest"
seconds = 60
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_study_is_read_as_notepad_saves_it(tmp_path, encoding):
    (tmp_path / "study.toml").write_text(GOOD, encoding, newline="\r\n")
    study = Study(tmp_path)
    assert list(study.blocks) == ["rest", "oddball", "rest 2"]
    fields = {"age": Field(type="number"), "group": Field(levels=["control", "patient"])}
    assert study.fields == fields
    assert (study.blind, study.options.marker_offset) == (True, 0.02)


@pytest.mark.parametrize(
    ("good", "bad", "place", "cause"),
    [
        ('name = "Oddball"', "", "", "`name`, which is required"),
        ('"lsl:EEG"', "lsl:EEG", "", "line 2"),
        ('"lsl:EEG"', '"lls:EEG"', "source", "kind of source"),
        ('"lsl:EEG"', '"absent.edf"', "source", "absent.edf"),
        ('"lsl:EEG"', '"sim:none"', "source", "none"),
        ('"lsl:EEG"', '"sim:magnes"', "block 1", "T8"),
        ("blind = true", 'blind = "yes"', "", "`blind` cannot be 'yes'. It takes true or false"),
        ("blind = true", "blinded = true", "", "no setting 'blinded'"),
        ("marker-offset = 0.02", "marker_offset = 80", "[options]", "80 ms is 0.08"),
        ("marker-offset = 0.02", "speed = 2", "[options]", "for replays"),
        ("marker-offset = 0.02", "duration = 2", "[options]", "seconds instead"),
        ("marker-offset = 0.02", "Duration = 2", "[options]", "seconds instead"),
        ("marker-offset = 0.02", "Speed = 2", "[options]", "for replays"),
        (
            "marker-offset = 0.02",
            'bad = "Cz"',
            "[options]",
            "`bad` cannot be 'Cz'",
        ),
        ('age = "number"', 'age = "integer"', "[participant]", '"number", "text" or a list'),
        ('age = "number"', 'session = "text"', "[participant]", "none of"),
        ('age = "number"', "age = { min = 65, max = 18 }", "[participant]", "Swap them"),
        ('age = "number"', "age = { minimum = 18 }", "[participant]", "no setting 'minimum'"),
        ('age = "number"', 'age = { min = "young" }', "[participant]", "`min` cannot be 'young'"),
        ('age = "number"', 'age = { type = "text", max = 3 }', "[participant]", "Only a number"),
        (
            '"patient"]',
            '"patient"]\n[session]\nAge = "number"',
            "[session], Age",
            "a field Age already",
        ),
        ("seconds = 120", "seconds = -1", "block 1", "`seconds` cannot be -1"),
        ("seconds = 120", "", "block 1", "needs seconds or a paradigm"),
        ('"alpha-t4"', '"absent.nvm"', "block 1", "absent.nvm"),
        ('"alpha-t4"', '"study.toml"', "block 1", "model"),
        ('model = "alpha-t4"', 'choose = "1,2"', "block 1", "decoder"),
        ('task = "oddball"', 'task = "odd ball"', "block 2, task", "letters"),
        ('task = "oddball"', 'task = "Rest"', "block 2, task", "Spell both alike"),
        ('task = "oddball"', "", "block 2", "`task`, which is required"),
        ('"auditory-oddball"', '"oddball"', "block 2, paradigm", "no paradigm 'oddball'"),
        ('"auditory-oddball"', '"sounds.csv"', "block 2, paradigm", "absent.wav"),
        ("auditory/target:", "target:", "block 2, detect", "sends no 'target'"),
        ('task = "oddball"', 'task = "oddball"\nepochs = "tone"', "block 2, epochs", "sends no"),
        ('task = "oddball"', 'task = "oddball"\nmeasure = "Pz"', "block 2", "CHANNEL:FROM,TO"),
        ('task = "oddball"', 'task = "oddball"\nstop_at_sme = 1', "block 2", "to measure"),
    ],
)
def test_a_fault_is_found_at_the_start_with_its_place(tmp_path, good, bad, place, cause):
    (tmp_path / "sounds.csv").write_text("marker,file,count\nbeep,absent.wav,10\n")
    (tmp_path / "study.toml").write_text(GOOD.replace(good, bad))
    with pytest.raises(InputError, match=rf"study.toml(, )?{re.escape(place)}") as error:
        Study(tmp_path)
    assert cause in str(error.value)
