"""Files that cannot be written, and the work that was meant for them."""

import sys

import pytest

import neuroverdict as nv
from neuroverdict.base.output import atomic_path

only_windows = pytest.mark.skipif(sys.platform != "win32", reason="tests a rule of Windows")


@pytest.mark.windows
@only_windows
def test_a_recording_is_not_hidden_in_an_alternate_stream(tmp_path):
    with pytest.raises(nv.InputError, match=r"s 10:30\.xdf: Windows does not allow"):
        nv.run("sim:comet", options={"duration": 1}, record=tmp_path / "s 10:30.xdf")
    assert not list(tmp_path.iterdir())


@pytest.mark.windows
@only_windows
def test_a_file_that_another_program_holds_is_refused_before_the_work(tmp_path):
    (path := tmp_path / "a.csv").write_text("kept")
    with path.open(), pytest.raises(nv.InputError, match="no other program has the file open"):
        nv.run("absent.edf", table=path, overwrite=True)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["kept"]


@pytest.mark.windows
@only_windows
@pytest.mark.parametrize("rescue", [True, False])
def test_finished_work_is_saved_beside_a_file_that_is_held_by_then(tmp_path, rescue):
    (path := tmp_path / "a.csv").write_text("kept")
    with (
        path.open(),
        pytest.raises(nv.InputError, match="other program") as refusal,
        atomic_path(path, overwrite=True, rescue=rescue) as partial,
    ):
        partial.write_text("new")
    assert path.read_text() == "kept"
    others = [each for each in tmp_path.iterdir() if each != path]
    assert [(each.suffix, each.read_text()) for each in others] == (
        [(".csv", "new")] if rescue else []
    )
    assert all(str(each) in str(refusal.value) for each in others)


@pytest.mark.parametrize("switch", ["no", "False", [False]])
def test_only_true_consents_to_replace_a_file(tmp_path, switch):
    (path := tmp_path / "a.xdf").write_text("kept")
    with pytest.raises(nv.InputError, match="option `overwrite`"):
        nv.run("sim:qsi", options={"duration": 1}, record=path, overwrite=switch)
    assert path.read_text() == "kept"
