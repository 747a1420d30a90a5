"""Which recordings of a BIDS folder or a table make up a cohort."""

import numpy as np
import pandas
import pytest

import neuroverdict as nv
from neuroverdict.training.cohorts.cohort import Cohort
from neuroverdict.training.cohorts.listing import list_recordings
from tests.acquisition.reading import make_raw, noise
from tests.acquisition.writing import write_xdf


def bids(root, *names):
    (root / "participants.tsv").write_text("participant_id\tgroup\nsub-1\ta\nsub-2\tb\n")
    for name in names:
        folders = [part for part in name.split("_") if part.startswith(("sub-", "ses-"))]
        path = root.joinpath(*folders, name.split("_")[-1][:3], name)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch() if path.suffix else path.mkdir()
    return root


def files(cohort):
    return [entry.source.name for case in cohort.cases for entry in case.entries]


def test_sessions_are_refused_until_they_are_chosen(tmp_path):
    names = [f"sub-{n}_ses-{when}_task-rest_eeg.edf" for n in (1, 2) for when in ("post", "pre")]
    with pytest.raises(
        nv.InputError, match=r"several sessions: 1, 2\. .* post, pre with the option `session`"
    ):
        Cohort(bids(tmp_path, *names))
    assert files(Cohort(tmp_path, session="pre, post")) == names
    for spelling in ("pre", "ses-pre"):
        chosen = Cohort(tmp_path, session=spelling)
        assert (files(chosen), chosen.warnings) == (names[1::2], ())
    with pytest.raises(nv.InputError, match="Choose from post, pre"):
        Cohort(tmp_path, session="1")


def test_those_without_a_session_can_be_kept_beside_a_first_visit():
    visits = [("1", "pre"), ("1", "post"), ("2", "")]
    rows = [{"subject": s, "label": s, "session": n, "path": make_raw()} for s, n in visits]
    with pytest.raises(nv.InputError, match="n/a also keeps those who have no session"):
        Cohort(rows)
    cases = Cohort(rows, session="pre,n/a").cases
    assert [(case.subject, len(case.entries)) for case in cases] == [("1", 1), ("2", 1)]


def test_the_session_column_of_a_table_serves_in_the_same_way():
    rows = [{"subject": "1", "label": "a", "session": n, "path": make_raw()} for n in (1, 2)]
    with pytest.raises(nv.InputError, match="giving it 1,2"):
        Cohort(rows)
    assert len(Cohort(rows, session="1,2").cases[0].entries) == 2
    assert [e.source for e in Cohort(rows, session="2").cases[0].entries] == [rows[1]["path"]]


def test_acquisitions_are_refused_until_they_are_chosen(tmp_path):
    def chosen(acq):
        return files(Cohort(tmp_path, options=nv.SourceOptions(params={"acq": acq})))

    names = [f"sub-{n}_task-rest_acq-{when}_eeg.edf" for n in (1, 2) for when in ("post", "pre")]
    with pytest.raises(nv.InputError, match=r"acquisitions post and pre\. .*`acq=post`"):
        Cohort(bids(tmp_path, *names))
    assert (chosen("pre"), chosen("pre,acq-post")) == (names[1::2], names)
    with pytest.raises(nv.InputError, match=r"no acquisition 'x'\. Choose from post, pre"):
        chosen("x")


def test_people_who_each_have_one_session_and_acquisition_need_no_choice(tmp_path):
    names = [f"sub-{n}_ses-{n}_task-a_acq-{n}_run-{run}_eeg.edf" for n in (1, 2) for run in (1, 2)]
    assert files(Cohort(bids(tmp_path, *names))) == names


def test_eeg_and_meg_are_kept_apart_and_only_recordings_of_people_count(tmp_path):
    eeg = ["sub-1_task-a_run-2_eeg.vhdr", "sub-1_task-a_run-10_eeg.vhdr", "sub-2_task-a_eeg.set"]
    meg = ["sub-1_task-a_meg", "sub-2_task-a_split-01_meg.fif"]
    others = (
        "sub-1_acq-crosstalk_meg.fif sub-1_acq-calibration_meg.dat sub-1_task-noise_meg.fif "
        "sub-2_task-a_split-02_meg.fif sub-2_task-a_meg.json sub-2_task-a_eeg.fdt "
        "sub-emptyroom_task-a_meg.fif"
    )
    found = Cohort(bids(tmp_path, *eeg, *meg, *others.split()))
    assert files(found) == eeg
    assert "--param datatype=meg" in found.warnings[0]
    found = Cohort(tmp_path, options=nv.SourceOptions(params={"datatype": "meg"}))
    assert (files(found), found.warnings, found.cases[0].entries[0].options.params) == (meg, (), {})


def test_a_recording_given_as_a_cohort_is_sent_to_run(tmp_path):
    np.savetxt(tmp_path / "a.csv", noise(3, 200).T, delimiter=",", header="Fz,Cz,Pz", comments="")
    (tmp_path / "a.edf").write_bytes(bytes(300))
    for given in (tmp_path / "a.csv", tmp_path / "a.edf", "sim:qsi", make_raw()):
        with pytest.raises(nv.InputError, match=r"single recording.* neuroverdict run"):
            Cohort(given)


def test_without_labels_a_recording_or_each_of_a_list_is_a_subject(tmp_path):
    raw, paths = make_raw(), [tmp_path / name / "rest_raw.fif" for name in "ab"]
    for path in paths:
        path.parent.mkdir()
        raw.save(path, fmt="double", verbose="error")
    expected = nv.features([{"subject": 1, "path": raw}], "riemann")
    for given in (raw, [raw], {"subject": 1, "path": raw}):
        assert nv.features(given, "riemann").equals(expected)
    assert nv.features(paths[0], "riemann").iloc[:, 1:].equals(expected.iloc[:, 1:])
    assert list(nv.features(paths, "riemann")["subject"]) == list(map(str, paths))


def test_a_bad_channel_need_not_be_in_every_recording_but_must_be_in_one():
    raws = [make_raw(names=("Fz", "Cz")), make_raw(names=("Fz", "Oz"))]
    rows = [{"subject": n, "label": "a", "path": raw} for n, raw in enumerate(raws)]
    cases = Cohort(rows, options=nv.SourceOptions(bad=["Oz"])).cases
    assert [case.open().info.channels[1].bad for case in cases] == [False, True]
    with pytest.raises(nv.InputError, match="'0z', but no recording"):
        Cohort(rows, options=nv.SourceOptions(bad=["0z"]))


def test_the_missing_values_of_a_data_frame_are_empty_cells(tmp_path):
    (path := tmp_path / "a.edf").touch()
    frame = pandas.DataFrame(
        {"subject": ["1"], "label": "a", "path": path, "events": np.nan, "age": pandas.NA}
    )
    (case,) = Cohort(frame).cases
    assert (case.entries[0].options.events, case.numbers, case.texts) == (None, {}, {})


@pytest.mark.parametrize(
    ("cell", "cause"),
    [
        ("", "row 4: the participant_id is missing"),
        ("1", "row 4: 1 is listed twice, first in row 2"),
    ],
)
def test_a_participant_who_has_no_id_or_two_rows_is_pointed_out(tmp_path, cell, cause):
    table = bids(tmp_path, "sub-1_task-rest_eeg.edf") / "participants.tsv"
    table.write_text(f"{table.read_text()}{cell}\tb\n")
    with pytest.raises(nv.InputError, match=cause):
        Cohort(tmp_path)


def test_labrecorders_own_layout_is_a_bids_folder(tmp_path):
    people, stamps = ["P001", "P002"], np.arange(1280) / 128
    for seed, person in enumerate(people):
        (folder := tmp_path / f"sub-{person}/ses-S001/eeg").mkdir(parents=True)
        for ending in ("eeg.xdf", "eeg_old1.xdf"):
            path = folder / f"sub-{person}_ses-S001_task-Default_run-001_{ending}"
            write_xdf(path, stamps, noise(2, 1280, seed), 128, ["Fz", "Cz"])
    (tmp_path / "participants.tsv").write_text("participant_id\nsub-P001\nsub-P002\n")
    table, paths = list_recordings(tmp_path, None, None, {}, labelled=False)
    assert [row["subject"] for row in table.rows] == people
    assert [path.name[-7:] for path in paths] == ["eeg.xdf"] * 2
