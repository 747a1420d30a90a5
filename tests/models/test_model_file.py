import io
import json
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import neuroverdict as nv
from tests.cohorts import model, model_file


def rewritten(tmp_path, name, change):
    path = tmp_path / "changed.nvm"
    with zipfile.ZipFile(model_file("riemann")) as old, zipfile.ZipFile(path, "w") as new:
        for entry in old.namelist():
            new.writestr(entry, change(old.read(entry)) if entry == name else old.read(entry))
    return path


def npy(array):
    buffer = io.BytesIO()
    np.save(buffer, array)
    return buffer.getvalue()


def test_the_manifest_describes_the_model_and_names_no_subject():
    with zipfile.ZipFile(model_file("riemann")) as archive:
        text = archive.read("manifest.json").decode()
    manifest = json.loads(text)
    assert (manifest["classes"], manifest["n_subjects"]) == (["control", "patient"], 10)
    assert manifest["simulated"] is True
    assert manifest["members"][0]["settings"]["reject"] == "auto"
    assert manifest["members"][0]["montage"]["recorded_reference"] == "linked ears"
    assert manifest["validation"] == dict(model("riemann").validation)
    assert "sim-0" not in text


@given(st.floats(0, 1, exclude_max=True))
def test_any_truncation_is_refused(tmp_path, share):
    whole = model_file("riemann").read_bytes()
    (tmp_path / "cut.nvm").write_bytes(whole[: int(share * len(whole))])
    with pytest.raises(nv.InputError, match="truncated"):
        nv.load_model(tmp_path / "cut.nvm")


@given(st.floats(0, 1, exclude_max=True), st.integers(1, 255))
def test_a_damaged_byte_is_refused_or_changes_nothing(tmp_path, share, bits):
    whole = model_file("riemann").read_bytes()
    damaged = bytearray(whole)
    damaged[int(share * len(whole))] ^= bits
    (tmp_path / "damaged.nvm").write_bytes(damaged)
    try:
        loaded = nv.load_model(tmp_path / "damaged.nvm")
    except nv.InputError:
        return
    loaded.save(tmp_path / "again.nvm", overwrite=True)
    assert (tmp_path / "again.nvm").read_bytes() == whole


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("manifest.json", lambda old: old.replace(b'"version": 4', b'"version": 5'), "Upgrade"),
        ("manifest.json", lambda old: b"[]", "not a model file"),
        ("0/wanted.npy", lambda old: npy(np.array([10**6])), "features that its method lacks"),
        ("0/fitted/weights.npy", lambda old: npy(np.zeros(3)), "damaged"),
        ("0/fitted/weights.npy", lambda old: npy(np.array([{}])), "array of object"),
        ("0/wanted.npy", lambda old: old.replace(b",), }         ", b"000000000,), }"), "damaged"),
    ],
)
def test_a_newer_or_inconsistent_model_is_refused(tmp_path, name, change, cause):
    with pytest.raises(nv.InputError, match=cause):
        nv.load_model(rewritten(tmp_path, name, change))


def test_a_model_that_unpacks_beyond_the_limit_is_refused(tmp_path):
    path = rewritten(tmp_path, None, None)
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("weights.npy", bytes(257 * 2**20))
    with pytest.raises(nv.InputError, match="would unpack to 257 MiB"):
        nv.load_model(path)


def test_nothing_is_overwritten_or_left_half_written(tmp_path, monkeypatch):
    path = tmp_path / "m.nvm"
    path.write_text("mine")
    with pytest.raises(nv.InputError, match="option `overwrite`"):
        model("riemann").save(path)

    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(np, "save", interrupt)
    with pytest.raises(KeyboardInterrupt):
        model("riemann").save(path, overwrite=True)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("m.nvm", "mine")]
