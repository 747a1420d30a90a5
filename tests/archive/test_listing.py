"""The ways to name an archive."""

import pytest

import neuroverdict as nv
from tests.archives import tidy, write_edf


@pytest.mark.windows
def test_a_wildcard_a_list_and_a_table_give_a_row_for_each_recording(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tidy(tmp_path / "[ward]", 2)
    (tmp_path / "c.csv").write_text("subject,path\n007,[ward]/p0.edf\n007,[ward]/p1.edf\n")
    names = ["[ward]/p0.edf", "[ward]/p1.edf"]
    for source in ("[ward]/*.edf", names, [*names, names[0], "[ward]", "c.csv"], "c.csv"):
        assert list(nv.inspect(source)["path"]) == names
    assert list(nv.inspect("c.csv")["subject"]) == ["007", "007"]
    assert nv.inspect(names[0]).sfreq == 128
    assert list(nv.inspect([names[0], "absent.edf"])["error"].notna()) == [False, True]


def test_all_tasks_and_sessions_of_a_bids_dataset_are_inspected(tmp_path):
    names = [f"sub-1/ses-{n}/eeg/sub-1_ses-{n}_task-{n}_eeg.edf" for n in "ab"]
    for seed, name in enumerate([*names, "derivatives/sub-1_eeg.edf"]):
        write_edf(tmp_path / name, seed)
    (tmp_path / "participants.tsv").write_text("participant_id\nsub-1\n")
    found = nv.inspect(tmp_path)
    assert (list(found["path"]), list(found["subject"])) == (names, ["1", "1"])


def test_what_is_no_archive_is_refused(tmp_path):
    (tmp_path / "letter.pdf").touch()
    with pytest.raises(nv.InputError, match=r"No recording is found.*1 \.pdf"):
        nv.inspect(tmp_path)
    with pytest.raises(nv.InputError, match="sim:qsi is a stream"):
        nv.inspect("sim:qsi", table=tmp_path / "out.csv")
    with pytest.raises(nv.InputError, match="The option `label` needs a cohort table"):
        nv.predict(tidy(tmp_path, 1), "alpha-t4", label="group")
    (tmp_path / "empty.edf").touch()
    with pytest.raises(nv.InputError, match=r"empty\.edf is empty"):
        nv.predict(tmp_path / "empty.edf", "alpha-t4")
