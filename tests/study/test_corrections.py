"""Putting mistakes right, as the page's buttons do it. All signals are simulated."""

import json
import os
import random
import shutil
from contextlib import suppress
from pathlib import Path

import mne
import numpy as np
import pytest

import neuroverdict as nv
from neuroverdict.study.entry import Question
from neuroverdict.study.operator_session import Action, OperatorSession
from neuroverdict.training.cohorts.bids import read_bids
from tests.study.lab import SIMULATED, bids_errors, in_dataset, runner_of, runs, table

pytestmark = pytest.mark.usefixtures("plain_reports")
SHORT = SIMULATED.replace("= 12", "= 2")
TREATMENT = SHORT.replace(
    "[[block]]", '[session]\npanss = { min = 30, max = 210, units = "point" }\n[[block]]'
)


def do(runner, what, subject, session="", **action):
    """Act on a visit, and wait until the files have followed."""
    key = runner.dataset.record.find(subject, session).key
    action["session"] = action.pop("to_session", "")
    OperatorSession(runner).act(Action(what, visit=key, **action))
    runner.saver.wait()
    assert runner.saver.failures == []


def signal(folder, stem):
    return mne.io.read_raw(next(folder.glob(f"sub-*/**/{stem}_eeg.vhdr")), verbose=False).get_data()


def report(folder, stem):
    return next(folder.glob(f"derivatives/reports/*/{stem}_report.html")).read_text("utf-8")


def names(folder):
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*"))


@pytest.mark.windows
def test_a_corrected_id_and_field_reach_the_table_the_names_and_the_reports(tmp_path):
    with runner_of(tmp_path, SHORT) as runner:
        for _ in range(2):
            runner.run_unattended("70", "", {"age": "13"})
        before = signal(tmp_path, "sub-70_task-rest_run-2")
        originals = sorted(path.read_bytes() for path in tmp_path.rglob("*.xdf"))
        typed = {"age": "31", "group": "patient"}
        do(runner, "correct", "70", text="07", fields=typed, reason="A <typo>")
    assert [name for name in names(tmp_path) if "70" in name] == []
    for path in (*tmp_path.rglob("*.tsv"), *tmp_path.rglob("*.v*"), *tmp_path.rglob("*.html")):
        assert b"sub-70" not in path.read_bytes()
    np.testing.assert_array_equal(signal(tmp_path, "sub-07_task-rest_run-2"), before)
    assert sorted(path.read_bytes() for path in tmp_path.rglob("*.xdf")) == originals
    (row,) = table(tmp_path, "participants.tsv")
    assert list(row.values()) == ["sub-07", "31", "patient", "n/a"]
    for logged in ("id was changed from 70 to 07", "from 13 to 31. Reason: A &lt;typo&gt;"):
        assert logged in report(tmp_path, "sub-07")


def test_a_long_meg_run_in_several_files_is_whole_under_its_new_id(tmp_path, monkeypatch):
    save = mne.io.BaseRaw.save
    monkeypatch.setattr(
        mne.io.BaseRaw, "save", lambda *given, **more: save(*given, **more | {"split_size": "4MB"})
    )
    text = 'name = "MEG"\nsource = "sim:magnes"\noptions.speed = "max"\n'
    with runner_of(tmp_path, text + '[[block]]\ntask = "rest"\nseconds = 4\n') as runner:
        runner.run_unattended("70", "", {})
        part = "sub-{0}/meg/sub-{0}_task-rest_run-1_split-01_meg.fif".format
        before = mne.io.read_raw(tmp_path / part("70"), verbose="error").get_data()
        for channels in tmp_path.glob("sub-70/meg/*_channels.tsv"):
            channels.write_bytes(channels.read_bytes().replace(b"good", b"bad"))
        do(runner, "correct", "70", text="07")
    assert {row["status"] for row in table(tmp_path, "*_channels.tsv")} == {"bad"}
    after = mne.io.read_raw(tmp_path / part("07"), verbose="error")
    np.testing.assert_array_equal(after.get_data(), before)
    assert len(table(tmp_path, "*_scans.tsv")) == len(after.filenames) > 1


def test_a_run_is_kept_beside_its_repeat_excluded_and_restored(tmp_path):
    first, second = "sub-01_task-rest_run-1", "sub-01_task-rest_run-2"
    with runner_of(tmp_path, SHORT) as runner:
        runner.run_unattended("01", "", {})
        channels = tmp_path / f"sub-01/eeg/{first}_channels.tsv"
        channels.write_text(edited := channels.read_text("utf-8").replace("good", "bad"), "utf-8")
        runner.run_unattended("01", "", {})
        do(runner, "use", "01", run=first)
        assert in_dataset(tmp_path) == [first, second]
        assert channels.read_text("utf-8") == edited
        with pytest.raises(nv.InputError, match="Say why"):
            do(runner, "exclude", "01", run=second)
        for stem in (second, first):
            do(runner, "exclude", "01", run=stem, reason="Asleep")
        assert not (tmp_path / "sub-01").exists()
        assert runner.dataset.record.visits[0].state("rest") == "excluded"
        assert "Not used: Asleep" in report(tmp_path, "sub-01")
        do(runner, "use", "01", run=second)
    assert [path.name for path in read_bids(tmp_path, None, None)[1]] == [f"{second}_eeg.vhdr"]
    assert [row["filename"] for row in table(tmp_path / "sub-01", "*_scans.tsv")] == [
        f"eeg/{second}_eeg.vhdr"
    ]
    assert len(list(tmp_path.glob("sourcedata/sub-01/*.xdf"))) == 2


@pytest.mark.windows
def test_a_run_under_the_wrong_person_moves_and_the_one_it_replaced_returns(tmp_path):
    wrong = "sub-01_task-rest_run-2"
    with runner_of(tmp_path, SHORT) as runner:
        runner.finish(runner.enter("02", "", {"age": "45"}))
        for _ in range(2):
            runner.run_unattended("01", "", {"age": "31"})
        before = signal(tmp_path, wrong)
        with pytest.raises(Question, match=r"Participant 02 \(age 45\).*belong to them"):
            do(runner, "move", "01", run=wrong, text="2")
        do(runner, "move", "01", run=wrong, text="02", confirmed=True)
    assert in_dataset(tmp_path) == ["sub-01_task-rest_run-1", "sub-02_task-rest_run-1"]
    np.testing.assert_array_equal(signal(tmp_path, "sub-02_task-rest_run-1"), before)
    assert "was moved to participant 02" in report(tmp_path, "sub-01")
    assert [row["age"] for row in table(tmp_path, "participants.tsv")] == ["45", "31"]


def test_a_refused_correction_changes_nothing(tmp_path):
    with runner_of(tmp_path, TREATMENT) as runner:
        for subject in ("a1", "b2"):
            runner.run_unattended(subject, "", {"age": "31"})
        before = (tmp_path / "sourcedata/record.json").read_bytes(), names(tmp_path)
        for action, cause in [
            ({"text": "c3", "to_session": "1", "fields": {"panss": "3"}}, "at least 30"),
            ({"text": "c/3", "to_session": "1"}, "letters"),
            ({"text": "B2", "to_session": "2"}, "only its case differs"),
            ({"text": "b2", "to_session": "1"}, "has that visit already"),
            ({"text": "b2"}, "needs a session"),
        ]:
            with pytest.raises(nv.InputError, match=cause):
                do(runner, "correct", "a1", "1", confirmed=True, **action)
    assert ((tmp_path / "sourcedata/record.json").read_bytes(), names(tmp_path)) == before


def test_a_second_visit_follows_one_without_a_session_with_its_own_age_and_score(tmp_path):
    with runner_of(tmp_path, SHORT) as runner:
        runner.run_unattended("01", "", {"age": "31"})
    with runner_of(tmp_path, TREATMENT) as runner:
        runner.run_unattended("01", "week4", {"age": "32", "panss": "61", "group": "patient"})
        do(runner, "correct", "01", "1", text="01", to_session="1", fields={"panss": "95"})
    assert in_dataset(tmp_path) == [f"sub-01_ses-{s}_task-rest_run-1" for s in ("1", "week4")]
    assert table(tmp_path, "sub-01_sessions.tsv") == [
        {"session_id": "ses-1", "panss": "95", "age": "n/a"},
        {"session_id": "ses-week4", "panss": "61", "age": "32"},
    ]
    described = json.loads((tmp_path / "sub-01/sub-01_sessions.json").read_bytes())
    assert (described["panss"]["Units"], described["panss"]["Maximum"]) == ("point", 210)
    described = json.loads((tmp_path / "participants.json").read_bytes())
    assert list(described["group"]["Levels"]) == ["control", "patient"]
    assert described["age"]["Units"] == "year"
    rows = [read_bids(tmp_path, None, session)[0].rows[0] for session in ("1", "week4")]
    cohort = [(row["age"], row["panss"], row["group"]) for row in rows]
    assert cohort == [("31", "95", "patient"), ("32", "61", "patient")]


def test_an_edit_of_the_table_by_hand_is_logged_and_reaches_the_report(tmp_path):
    with runner_of(tmp_path, SHORT) as runner:
        runner.run_unattended("01", "", {"age": "13"})
    path = tmp_path / "participants.tsv"
    edited = path.read_text().replace("13", " 31 ").replace("participant_id", "Participant_ID")
    for row, cause in (("Total\t31", "participant_id 'Total'"), ("sub-01\t32", "sub-01 twice")):
        path.write_text(edited + row)
        with pytest.raises(nv.InputError, match=cause):
            runner_of(tmp_path, SHORT)
    path.write_text(f"{edited}\t\t\n".replace("\n", "\t\n"), "utf-8-sig", newline="\r\n")
    with runner_of(tmp_path, SHORT) as runner:
        runner.recover()
    assert "age was changed from 13 to 31, by hand" in report(tmp_path, "sub-01")
    clean = {"participant_id": "sub-01", "age": "31", "group": "n/a", "remark": "n/a"}
    assert table(tmp_path, "participants.tsv") == [clean]


@pytest.mark.slow
def test_a_later_rating_that_is_added_by_hand_stays(tmp_path):
    with runner_of(tmp_path, TREATMENT) as runner:
        runner.run_unattended("01", "", {"panss": "95"})
        with (tmp_path / "sub-01/sub-01_sessions.tsv").open("a") as file:
            file.write("ses-week4\t61\n")
        do(runner, "correct", "01", "1", text="02", to_session="pre")
    rows = [list(row.values()) for row in table(tmp_path, "sub-02_sessions.tsv")]
    assert rows == [["ses-pre", "95"], ["ses-week4", "61"]]
    assert bids_errors(tmp_path) == []


@pytest.mark.slow
def test_a_kill_at_any_step_of_a_correction_leaves_it_made_or_not_made(tmp_path, monkeypatch):
    """The folder is copied before each rename or removal, as a kill would leave it there."""
    folder, copies = tmp_path / "study", []
    folder.mkdir()

    def copying(operation):
        def copied(path, *args, **kwargs):
            if Path(path).is_relative_to(folder):
                copies.append(shutil.copytree(folder, tmp_path / str(len(copies))))
            return operation(path, *args, **kwargs)

        return copied

    def state(root):
        tables = [path.read_bytes() for path in sorted(root.rglob("*.tsv"))]
        headers = [path.read_bytes() for path in sorted(root.rglob("*.vhdr"))]
        return [name for name in names(root) if name != ".study.lock"], tables, headers

    with runner_of(folder, TREATMENT) as runner:
        for _ in range(2):
            runner.run_unattended("20", "", {"age": "45", "panss": "88"})
        before = state(folder)
        with monkeypatch.context() as patch:
            for name in ("rename", "replace", "unlink", "rmdir"):
                patch.setattr(os, name, copying(getattr(os, name)))
            do(runner, "correct", "20", "1", text="02", to_session="pre", fields={"panss": "99"})
    made = 0
    for copy in copies:
        with runner_of(copy, TREATMENT) as runner:
            runner.recover()
            runner.saver.wait()
        made += bool(runs(copy, "02"))
        assert state(copy) == (state(folder) if runs(copy, "02") else before), copy
    assert len(copies) > made > 20


@pytest.mark.slow
def test_the_validator_finds_no_error_after_any_correction(tmp_path):
    first, second = (f"sub-02_ses-pre_task-rest_run-{number}" for number in (1, 2))
    with runner_of(tmp_path, TREATMENT) as runner:
        for subject, age in (("01", "31"), ("20", "45"), ("20", "45")):
            runner.run_unattended(subject, "", {"age": age, "panss": "88"})
        for *where, action in [
            ("correct", "20", "1", {"text": "02", "to_session": "pre", "fields": {"age": "54"}}),
            ("use", "02", "pre", {"run": first}),
            ("move", "02", "pre", {"run": second, "text": "03", "to_session": "post"}),
            ("exclude", "02", "pre", {"run": first, "reason": "Asleep"}),
            ("use", "02", "pre", {"run": first}),
            ("correct", "03", "post", {"text": "01", "to_session": "2", "confirmed": True}),
        ]:
            do(runner, *where, **action)
            assert bids_errors(tmp_path) == []
    assert in_dataset(tmp_path) == [
        f"sub-{visit}_task-rest_run-1" for visit in ("01_ses-1", "01_ses-2", "02_ses-pre")
    ]


@pytest.mark.parametrize("seed", range(3))
def test_after_any_corrections_each_signal_is_where_the_record_says(tmp_path, seed):
    rng, signals = random.Random(seed), {}
    with runner_of(tmp_path, rng.choice([SHORT, TREATMENT])) as runner:
        record = runner.dataset.record
        for step in range(30):
            subject, session = rng.choice(["1", "01", "2", "b"]), rng.choice(["", "", "1", "2"])
            held = [(visit, run) for visit in record.visits for run in visit.runs]
            with suppress(nv.InputError):
                if step < 3 or not held or rng.random() < 0.2:
                    # Each run gets a signal of its own.
                    runner.study.options.params["seed"] = str(step)
                    run = runner.run_unattended(subject, session, {}).runs[-1]
                    signals[id(run)] = signal(tmp_path, run.stem)
                    continue
                visit, run = rng.choice(held)
                what = rng.choice(["correct", "move", "use", "exclude"])
                action = {"text": subject, "to_session": session, "run": run.stem, "reason": "r"}
                do(runner, what, visit.subject, visit.session, confirmed=True, **action)
            held = [(visit.stem_of(run), run) for visit in record.visits for run in visit.runs]
            assert in_dataset(tmp_path) == sorted(stem for stem, run in held if run.used)
            assert len(list(tmp_path.rglob("*.xdf"))) == len(held) == len(signals)
            for stem, run in held:
                if run.used:
                    np.testing.assert_array_equal(signal(tmp_path, stem), signals[id(run)])
            listed = [row["participant_id"] for row in table(tmp_path, "participants.tsv")]
            assert {path.name for path in tmp_path.glob("sub-*")} <= set(listed)
