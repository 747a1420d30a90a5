"""A study that an earlier release began goes on. The pinned visit is made up."""

import json
from pathlib import Path

import pytest

from neuroverdict.study.dataset import Dataset
from neuroverdict.study.protocol import Study

STUDY = 'name = "Pinned"\nsource = "lsl:EEG"\n[[block]]\ntask = "rest"\nseconds = 60\n'
PINNED = sorted(Path(__file__).with_name("study").glob("visit-*.json"))


@pytest.mark.parametrize("pinned", PINNED, ids=lambda path: path.stem)
def test_a_pinned_visit_is_continued_and_written_again_whole(tmp_path, pinned):
    (tmp_path / "study.toml").write_text(STUDY)
    log = tmp_path / "sourcedata" / "sub-01" / "ses-pre" / "sub-01_ses-pre_visit.json"
    log.parent.mkdir(parents=True)
    log.write_bytes(pinned.read_bytes())
    dataset = Dataset(Study(tmp_path))
    (visit,) = dataset.visits.values()
    assert (visit.state("rest"), visit.state("oddball")) == ("recording", "skipped")
    assert dataset.next_run(visit, "rest").stem == "sub-01_ses-pre_task-rest_run-3"
    dataset.log(visit)
    before, after = (json.loads(path.read_bytes()) for path in (pinned, log))
    assert after.pop("logged") != before.pop("logged")
    for old, new in zip(before.pop("runs"), after.pop("runs"), strict=True):
        assert old.items() <= new.items()
    assert before.items() <= after.items()
