"""A study that an earlier release began goes on. The pinned visits are made up."""

import json
import shutil
from pathlib import Path

import msgspec
import pytest

from neuroverdict.study.dataset import Dataset
from neuroverdict.study.protocol import Study
from neuroverdict.study.record import read_record
from tests.study.conftest import plain_reports
from tests.study.lab import SIMULATED, in_dataset, runner_of

__all__ = ["plain_reports"]
STUDY = 'name = "Pinned"\nsource = "lsl:EEG"\n[[block]]\ntask = "rest"\nseconds = 60\n'
PINNED = Path(__file__).with_name("study")


def test_a_visit_log_of_format_1_is_continued_whole_and_stays_as_it_was(tmp_path):
    (tmp_path / "study.toml").write_text(STUDY)
    log = tmp_path / "sourcedata" / "sub-01" / "ses-pre" / "sub-01_ses-pre_visit.json"
    log.parent.mkdir(parents=True)
    log.write_bytes(pinned := (PINNED / "visit-1.json").read_bytes())
    with Dataset(Study(tmp_path)).changing():
        pass
    dataset = Dataset(Study(tmp_path))
    (visit,) = dataset.record.visits
    assert (visit.state("rest"), visit.state("oddball")) == ("accepted", "skipped")
    assert dataset.next_run(visit, "rest").stem == "sub-01_ses-pre_task-rest_run-3"
    before, after = json.loads(pinned), json.loads(msgspec.json.encode(visit))
    assert before.pop("fields") == dataset.record.fields_of(visit)
    for old, new in zip(before.pop("runs"), after.pop("runs"), strict=True):
        assert old.items() <= new.items()
    assert before.items() <= after.items()
    assert log.read_bytes() == pinned


@pytest.mark.usefixtures("plain_reports")
def test_a_folder_of_format_1_keeps_a_stopped_run_beside_its_repeat(tmp_path):
    """Format 1 exported every run, and had no record."""
    text, runs = SIMULATED.replace("= 12", "= 2"), []
    for number, state in ((1, "stopped"), (2, "done")):
        with runner_of(tmp_path, text) as runner:
            stem = runner.run_unattended("01", "", {"age": "31"}).runs[0].stem
        (tmp_path / "sourcedata/record.json").unlink()
        run = {"block": "rest", "task": "rest", "number": number, "stem": stem, "seed": 0}
        runs.append(run | {"state": state, "seconds": 2.0, "saved": True})
    log = json.loads((PINNED / "visit-1.json").read_bytes()) | {"session": "", "runs": runs}
    (tmp_path / "sourcedata/sub-01/sub-01_visit.json").write_text(json.dumps(log))
    before = {path: path.read_bytes() for path in tmp_path.glob("sub-01/**/*.*")}
    with runner_of(tmp_path, text) as runner:
        runner.recover()
        runner.run_unattended("02", "", {})
    assert {path: path.read_bytes() for path in tmp_path.glob("sub-01/**/*.*")} == before
    assert len(in_dataset(tmp_path)) == 3


def test_a_record_of_format_2_is_read_whole(tmp_path):
    (tmp_path / "sourcedata").mkdir()
    shutil.copy(PINNED / "record-2.json", tmp_path / "sourcedata/record.json")
    pinned = json.loads((PINNED / "record-2.json").read_bytes())
    assert json.loads(msgspec.json.encode(read_record(tmp_path))) == pinned
