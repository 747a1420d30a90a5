"""Files of every format version must keep opening, whole, and giving the same verdicts.

Each folder holds simulated files, written once by scripts/pin_formats.py. Never write them again:
if a test here fails, the code needs a migration.
"""

import json
import zipfile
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
    assert isinstance(model, nv.Model)
    verdict = nv.run(path.with_name("recording.xdf"), model, covariates=pinned["covariates"])
    figures = {"score": verdict.score, "probability": verdict.probability} | verdict.estimates
    figures |= {"accepted": verdict.evidence.accepted, "doubts": len(verdict.warnings)}
    assert figures == pytest.approx(pinned["figures"], abs=1e-6)
    assert (list(model.selected[:3]), model.simulated) == (pinned["selected"], True)


@pytest.mark.parametrize("name", ["riemann", "ensemble", "epoch-decoder"])
def test_of_the_models_before_format_4_only_decoders_still_decide(name, tmp_path):
    # The pinned cohorts are too small to decide, so a copy is given thresholds.
    with zipfile.ZipFile(HERE / "v3" / f"{name}.nvm") as archive:
        entries = {entry: archive.read(entry) for entry in archive.namelist()}
    manifest = json.loads(entries["manifest.json"])
    for part in (manifest, *manifest["members"]):
        part["threshold"] = 0.501
    with zipfile.ZipFile(tmp_path / "old.nvm", "w") as archive:
        for entry, data in (entries | {"manifest.json": json.dumps(manifest)}).items():
            archive.writestr(entry, data)
    nv.load_model(tmp_path / "old.nvm").save(tmp_path / "saved again.nvm")
    for model in map(nv.load_model, tmp_path.glob("*.nvm")):
        if name == "epoch-decoder":
            assert model.threshold == 0.501
            continue
        verdicts = messages(HERE / "v3" / "recording.xdf", model)
        assert model.threshold is None
        assert not any(part.decided for each in verdicts for part in (each, *each.members))
        assert sum("Train it again" in text for text in model.warnings) == 1


@pytest.mark.parametrize("path", sorted(HERE.glob(f"v{VERSION}/*.nvm")), ids=lambda path: path.stem)
def test_a_model_of_the_current_format_is_saved_with_the_entries_that_it_had(path, tmp_path):
    nv.load_model(path).save(tmp_path / "again.nvm")
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(tmp_path / "again.nvm") as new:
        assert new.namelist() == old.namelist()
        before, after = (json.loads(archive.read("manifest.json")) for archive in (old, new))
    # A setting that was added since is written with its stored default.
    for member in (*before["members"], *after["members"]):
        del member["settings"]
    assert after | {"written_by": ""} == before | {"written_by": ""}
