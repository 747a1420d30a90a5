"""study.toml is checked as a whole, and an error names its line."""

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
    ("good", "bad", "line", "cause"),
    [
        ('name = "Oddball"', "", 1, "`name`, which is required"),
        ('"lsl:EEG"', "lsl:EEG", 2, "double quotes"),
        ('"lsl:EEG"', '"lls:EEG"', 2, "kind of source"),
        ('"lsl:EEG"', '"absent.edf"', 2, "absent.edf"),
        ('"lsl:EEG"', '"sim:none"', 2, "none"),
        ('"lsl:EEG"', '"sim:magnes"', 13, "T8"),
        ("blind = true", 'blind = "yes"', 3, "Expected `bool`"),
        ("blind = true", "blinded = true", 3, "no key 'blinded'"),
        ("marker-offset = 0.02", "marker_offset = 80", 5, "80 ms is 0.08"),
        ("marker-offset = 0.02", "speed = 2", 5, "for replays"),
        ("marker-offset = 0.02", "duration = 2", 5, "seconds instead"),
        ("marker-offset = 0.02", 'bad = "Cz"', 5, "Expected `array`"),
        ('age = "number"', 'age = "integer"', 7, '"number", "text" or a list'),
        ('age = "number"', 'session = "text"', 7, "none of"),
        ('age = "number"', "age = { min = 65, max = 18 }", 7, "Swap them"),
        ('age = "number"', "age = { minimum = 18 }", 7, "no key 'minimum'"),
        ('age = "number"', 'age = { min = "young" }', 7, "Expected `float"),
        ('age = "number"', 'age = { type = "text", max = 3 }', 7, "Only a number"),
        ('"patient"]', '"patient"]\n[session]\nAge = "number"', 10, "a field Age already"),
        ("seconds = 120", "seconds = -1", 12, "seconds cannot be used"),
        ("seconds = 120", "", 11, "needs seconds or a paradigm"),
        ('"alpha-t4"', '"absent.nvm"', 13, "absent.nvm"),
        ('"alpha-t4"', '"study.toml"', 13, "model"),
        ('model = "alpha-t4"', 'choose = "1,2"', 13, "decoder"),
        ('task = "oddball"', 'task = "odd ball"', 16, "letters"),
        ('task = "oddball"', 'task = "Rest"', 16, "Spell both alike"),
        ('task = "oddball"', "", 15, "`task`, which is required"),
        ('"auditory-oddball"', '"oddball"', 17, "no paradigm 'oddball'"),
        ('"auditory-oddball"', '"sounds.csv"', 17, "absent.wav"),
        ("auditory/target:", "target:", 18, "sends no 'target'"),
    ],
)
def test_a_fault_is_found_at_the_start_with_its_line(tmp_path, good, bad, line, cause):
    (tmp_path / "sounds.csv").write_text("marker,file,count\nbeep,absent.wav,10\n")
    (tmp_path / "study.toml").write_text(GOOD.replace(good, bad))
    with pytest.raises(InputError, match=rf"study.toml.*line {line}\b") as error:
        Study(tmp_path)
    assert cause in str(error.value)
