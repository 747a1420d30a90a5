"""Files of every format version must keep opening, whole, and giving the same verdicts.

Each folder holds simulated files, written once by scripts/pin_formats.py. Never write them again:
if a test here fails, the code needs a migration.
"""

import json
from pathlib import Path

import pytest

import neuroverdict as nv
from neuroverdict.models.methods import METHODS
from neuroverdict.models.model_file import VERSION
from tests.cohorts import messages

HERE = Path(__file__).parent


def expected(folder):
    return json.loads((folder / "expected.json").read_text())


def test_the_current_version_of_every_method_is_pinned():
    assert {path.stem for path in (HERE / f"v{VERSION}").glob("*.nvm")} >= set(METHODS)


@pytest.mark.parametrize("folder", sorted(HERE.glob("v*")), ids=lambda path: path.name)
def test_a_stored_recording_opens_whole(folder):
    status = messages(folder / "recording.xdf", kind=nv.Status)[-1]
    found = {"samples": status.samples.received, "gaps": status.gaps, "markers": status.markers}
    assert found == expected(folder)["recording"]
    assert status.simulated


@pytest.mark.parametrize(
    "path", sorted(HERE.glob("v*/*.nvm")), ids=lambda p: p.parent.name + p.stem
)
def test_a_stored_model_gives_the_verdict_that_it_gave_when_written(path):
    model, pinned = nv.load_model(path), expected(path.parent)[path.stem]
    verdict = nv.run(path.with_name("recording.xdf"), model, covariates=pinned["covariates"])
    figures = {"score": verdict.score, "probability": verdict.probability} | verdict.estimates
    figures |= {"accepted": verdict.evidence.accepted, "doubts": len(verdict.warnings)}
    assert figures == pytest.approx(pinned["figures"], abs=1e-6)
    assert (list(model.selected[:3]), model.simulated) == (pinned["selected"], True)
