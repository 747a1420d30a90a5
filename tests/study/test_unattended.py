"""Studies without a page: from the example to a trained model."""

import json

import mne
import pytest

import neuroverdict as nv
from neuroverdict.recording.stored_run import read_stored_run
from neuroverdict.stimuli.settings import load_schedule
from neuroverdict.study.protocol import Study
from neuroverdict.study.runner import Runner
from tests.study.lab import (
    SFREQ,
    SIMULATED,
    Headset,
    bids_errors,
    in_dataset,
    outcomes,
    runner_of,
    runs,
    table,
)
from tests.support import cli, started, wait_until

ODDBALL = '[[block]]\ntask = "oddball"\nparadigm = "auditory-oddball"\nseconds = {}\n'


pytestmark = pytest.mark.usefixtures("plain_reports")


@pytest.mark.windows
@pytest.mark.slow
def test_a_short_study_on_lsl_presents_records_and_reports(tmp_path):
    with Headset() as headset:
        blocks = f'[[block]]\ntask = "rest"\nseconds = 2\n{ODDBALL.format(4)}'
        text = f'name = "Kurz é"\nsource = "lsl:{headset.name}"\n[participant]\nage = "number"\n'
        (tmp_path / "study.toml").write_text(text + blocks, "utf-8")
        done = cli("study", tmp_path, "--subject", "01", "--field", "age=31", "--unattended")
    assert outcomes(tmp_path, "01") == [("rest", 1, "done"), ("oddball", 1, "done")]
    assert table(tmp_path, "participants.tsv") == [{"participant_id": "sub-01", "age": "31"}]
    rest = mne.io.read_raw(tmp_path / "sub-01/eeg/sub-01_task-rest_run-1_eeg.vhdr", verbose="error")
    assert rest.n_times == 2 * SFREQ
    stimuli = load_schedule("auditory-oddball", seed=runs(tmp_path, "01")[1]["seed"]).stimuli
    labels = [row["trial_type"] for row in table(tmp_path, "*oddball_run-1_events.tsv")]
    presented = [label for label in labels if label.startswith("auditory/")]
    assert presented == [stimulus.label for stimulus in stimuli if stimulus.onset < 4]
    assert "sub-01_report.html" in done.stdout
    assert len(list(tmp_path.glob("derivatives/reports/sub-01/*.html"))) == 3


@pytest.mark.slow
def test_a_block_that_has_enough_epochs_is_done_and_its_report_has_the_measures(tmp_path):
    block = f'{ODDBALL.format(300)}measure = ["Pz:0.3,0.5"]\nstop_at_count = 2\nstop_at_sme = 0.1\n'
    with Headset() as headset:
        (tmp_path / "study.toml").write_text(f'name = "A"\nsource = "lsl:{headset.name}"\n{block}')
        cli("study", tmp_path, "--subject", "01", "--unattended")
    assert outcomes(tmp_path, "01") == [("oddball", 1, "done")]
    labels = [row["trial_type"] for row in table(tmp_path, "*oddball_run-1_events.tsv")]
    assert 2 <= labels.count("auditory/target") <= 4
    (page,) = tmp_path.glob("derivatives/reports/sub-01/*oddball*.html")
    assert "Pz 300 to 500 ms" in page.read_text("utf-8")


@pytest.mark.slow
def test_eight_simulated_participants_lead_to_a_model_that_the_ninth_meets(tmp_path):
    with runner_of(tmp_path, SIMULATED + ODDBALL.format(20)) as runner:
        for number in range(8):
            group = ("control", "patient")[number % 2]
            runner.run_unattended(f"P{number}", "", {"age": f"{20 + number}", "group": group})
    assert len({runs(tmp_path, f"P{number}")[1]["seed"] for number in range(8)}) == 8
    cohort = (tmp_path, "--task", "rest", "--label", "group")
    cli("train", *cohort, "--out", tmp_path / "rest.nvm")
    assert nv.load_model(tmp_path / "rest.nvm").n_subjects == 8
    evaluation = json.loads(cli("evaluate", *cohort, "--json").stdout)
    assert evaluation["auc"] > 0.8

    blind = "blind = true\n" + SIMULATED + 'model = "rest.nvm"\n'
    (tmp_path / "study.toml").write_text(blind)
    done = cli("study", tmp_path, "--subject", "P9", "--unattended")
    assert list(read_stored_run(next(tmp_path.rglob("sub-P9*.xdf"))).verdicts())
    pages = [path.read_text("utf-8") for path in tmp_path.glob("derivatives/*/sub-P9/*.html")]
    assert len(pages) == 2
    for text in (*pages, done.stdout, done.stderr):
        assert "patient" not in text
        assert "P(" not in text.split("base64")[0]
    assert bids_errors(tmp_path) == []


def test_a_repeat_replaces_its_run_and_hand_edits_stay(tmp_path):
    with runner_of(tmp_path) as runner:
        runner.run_unattended("sub-01", "ses-a", {"Age": "-3", "remark": "=1+1\t<b>"})
        edited = (tmp_path / "participants.tsv").read_text().replace("\n", "\tHand\n")
        (tmp_path / "participants.tsv").write_text(edited)
        first = {path: path.read_bytes() for path in tmp_path.rglob("*run-1.xdf")}
        runner.run_unattended("01", "a", {"group": "PATIENT"})
    assert all(path.read_bytes() == before for path, before in first.items())
    assert in_dataset(tmp_path) == ["sub-01_ses-a_task-rest_run-2"]
    signals = sorted(tmp_path.rglob("sub-01_ses-a_task-rest_run-?_eeg.eeg"))
    assert len({path.read_bytes() for path in signals}) == 2
    (row,) = table(tmp_path, "participants.tsv")
    assert list(row.values()) == ["sub-01", "-3", "patient", "'=1+1 <b>", "Hand"]
    # Even without the record, no run's number is used again.
    (tmp_path / "sourcedata/record.json").unlink()
    with runner_of(tmp_path) as runner:
        assert runner.run_unattended("01", "a", {}).runs[0].number == 3


def test_what_the_operator_enters_is_checked(tmp_path):
    with runner_of(tmp_path, SIMULATED.replace('"number"', "{ min = 18, max = 65 }")) as runner:
        runner.run_unattended("Ab1", "", {"age": "31"})
        with pytest.raises(nv.InputError, match="open already"):
            Runner(Study(tmp_path), print)
        for entry, cause in [
            (("../x", "", {}), "letters"),
            (("", "", {}), "letters"),
            (("x", "a/b", {}), "session takes"),
            (("aB1", "", {}), "same person, give --subject Ab1"),
            (("Ab01", "", {}), r"Participant Ab1 \(age 31\) was here on \d{4}-"),
            (("Ab1", "", {"age": "32"}), "already listed, with age 31"),
            (("x", "", {"age": "old"}), "takes a number"),
            (("x", "", {"age": "310"}), "at most 65"),
            (("x", "", {"age": "3,1"}), "at least 18"),
            (("x", "", {"group": "other"}), "one of control, patient"),
            (("x", "", {"sex": "F"}), "Its fields are: age, group, remark"),
        ]:
            with pytest.raises(nv.InputError, match=cause):
                runner.run_unattended(*entry)
    assert [row["participant_id"] for row in table(tmp_path, "participants.tsv")] == ["sub-Ab1"]
    assert outcomes(tmp_path, "Ab1") == [("rest", 1, "done")]


@pytest.mark.slow
def test_another_device_under_the_same_name_is_refused_within_a_visit(tmp_path):
    first = Headset(serial="Unit 1")
    text = f'name = "Two"\nsource = "lsl:{first.name}"\n[[block]]\ntask = "rest"\nseconds = 1\n'
    with first, runner_of(tmp_path, text) as runner:
        runner.run_unattended("01", "", {})
    with Headset(first.name, "Unit 2"), runner_of(tmp_path, text) as runner:
        with pytest.raises(nv.InputError, match=r"now comes from .*Unit 2.* from .*Unit 1"):
            runner.run_unattended("01", "", {})
        runner.run_unattended("02", "", {})
    assert in_dataset(tmp_path) == ["sub-01_task-rest_run-1", "sub-02_task-rest_run-1"]


@pytest.mark.slow
def test_after_a_kill_the_partial_block_is_recovered_and_the_rest_is_done(tmp_path):
    text = SIMULATED.replace("= 12", "= 1") + ODDBALL.format(60)
    (tmp_path / "study.toml").write_text(text.replace('"max"', "1"))
    with started("study", tmp_path, "--subject", "01", "--unattended"):
        original = tmp_path / "sourcedata/sub-01/sub-01_task-oddball_run-1.xdf"
        wait_until(lambda: original.exists() and original.stat().st_size > 30_000)
    with runner_of(tmp_path, text) as runner:
        runner.recover()
        runner.run_unattended("01", "", {})
    expected = [("rest", 1, "done"), ("oddball", 1, "recovered"), ("oddball", 2, "done")]
    assert outcomes(tmp_path, "01") == expected
    assert 1 < runs(tmp_path, "01")[1]["seconds"] < 60
    assert in_dataset(tmp_path) == ["sub-01_task-oddball_run-2", "sub-01_task-rest_run-1"]
    assert bids_errors(tmp_path) == []


@pytest.mark.parametrize("size", [0, 2000])
def test_a_recording_that_was_cut_at_its_very_start_does_not_hold_up_the_study(tmp_path, size):
    with runner_of(tmp_path) as runner:
        visit = runner.run_unattended("01", "", {})
        original = next(tmp_path.rglob("*.xdf"))
        original.write_bytes(original.read_bytes()[:size])
        visit.runs[0].state, visit.runs[0].saved = "recording", False
        runner.recover()
        runner.saver.wait()
        assert runner.saver.failures == []
        assert outcomes(tmp_path, "01") == [("rest", 1, "recovered")]
        assert runs(tmp_path, "01")[0]["saved"]


def test_a_run_that_cannot_be_exported_is_kept_and_saved_at_the_next_start(tmp_path):
    (tmp_path / "sub-01").touch()
    with runner_of(tmp_path) as runner, pytest.raises(nv.InputError, match="next start"):
        runner.run_unattended("01", "", {})
    (tmp_path / "sub-01").unlink()
    with runner_of(tmp_path) as runner:
        runner.recover()
    assert outcomes(tmp_path, "01") == [("rest", 1, "done")]
    assert len(list(tmp_path.glob("sub-01/eeg/*.vhdr"))) == 1


def test_the_example_is_offered_and_is_a_study(tmp_path):
    folder = tmp_path / "new"
    assert "answer y" in cli("study", folder, input="n\n", status=2).stderr
    assert not folder.exists()
    with started("study", folder, stdin=-1) as study:
        study.stdin.write("y\n")
        study.stdin.flush()
        assert "http://127.0.0.1:" in study.stdout.readline()
    assert list(Study(folder).blocks) == ["rest", "oddball"]
