import re
import shutil

import mne
import mne_bids
import numpy as np
import openpyxl
import pandas
import pytest

import neuroverdict as nv
from neuroverdict.training.cohorts.cohort import Cohort
from neuroverdict.training.cohorts.labels import order_classes
from tests.cohorts import cohort, model, rows
from tests.signals import make_raw, noise

CLEAN = "subject,label,path,age\n007,contrôle,data/é 1.edf,31.5\n7,patient,data/b.edf,40\n"


@pytest.fixture
def table(tmp_path):
    (tmp_path / "data").mkdir()
    for name in ("é 1.edf", "b.edf"):
        (tmp_path / "data" / name).touch()
    return tmp_path / "cohort.csv"


def read(path, **options):
    cases = Cohort(path, **options).cases
    return [(c.subject, c.label, c.entries[0].source.name, c.numbers) for c in cases]


EXPECTED = [("007", "contrôle", "é 1.edf", {"age": 31.5}), ("7", "patient", "b.edf", {"age": 40})]


@pytest.mark.parametrize(
    "saved",
    [
        CLEAN.encode(),
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("cp1252"),
        CLEAN.replace(",", ";").replace("31.5", "31,5").encode(),
        CLEAN.replace(",", "\t").replace("\n", "\r\n").encode(),
        CLEAN.replace("subject,label", " Subject , LABEL ").encode(),
        ("Study 3\n\n" + CLEAN.replace("\n7", "\n,,,\n7")).encode(),
        CLEAN.replace("/", "\\").encode(),
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(table, saved):
    table.write_bytes(saved)
    assert read(table) == EXPECTED


def test_a_workbook_reads_the_same(table):
    book = openpyxl.Workbook()
    book.active.append(["Subject", "Label", "Path", "Age"])
    book.active.append(["007", "contrôle", "data/é 1.edf", 31.5])
    book.active.append([7, "patient", "data\\b.edf", 40])
    book.save(table.with_suffix(".xlsx"))
    assert read(table.with_suffix(".xlsx")) == EXPECTED


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("patient", "Contrôle", "row 3: the label 'Contrôle' differs from 'contrôle' in row 2"),
        ("patient", "", "row 3: the label of subject 7 is missing"),
        ("patient", "n/a", "row 3: the label of subject 7 is missing"),
        ("\n7,", "\n,", "row 3: the subject is missing"),
        ("b.edf", "c.edf", "row 3, column path: 'data/c.edf' does not exist"),
        ("40", "forty", "row 3, column age: 'forty'"),
        ("label", "class", "no column 'label'.*`label`"),
        ("path", "file", "no column path"),
    ],
)
def test_an_ambiguous_table_names_row_and_cause(table, old, new, cause):
    table.write_text(CLEAN.replace(old, new), "utf-8")
    with pytest.raises(nv.InputError, match=cause):
        Cohort(table)


@pytest.mark.parametrize(
    ("rule", "labels"),
    [
        ("After < 88.5", ["after<88.5", "after>=88.5"]),
        (
            "change(before, after) <= -25%",
            ["change(before, after)<=-25%", "change(before, after)>-25%"],
        ),
        ("before", ["100", "110"]),
    ],
)
def test_labels_from_a_threshold_a_relative_change_or_a_column(table, rule, labels):
    table.write_text("subject,path,before,after\na,data/b.edf,100,75\nb,data/b.edf,110,88.5\n")
    assert [label for _, label, *_ in read(table, label=rule)] == labels


def test_the_positive_class_is_not_the_one_named_like_a_control():
    assert order_classes(["alcoholic", "control"], None) == ("control", "alcoholic")
    assert order_classes(["alcoholic", "control"], "control") == ("alcoholic", "control")
    with pytest.raises(nv.InputError, match="labels are: a, b, c"):
        order_classes("abc", None)


@pytest.mark.parametrize(
    "labels",
    [("Healthy Control", "MDD"), ("non-responder", "responder"), ("HC", "AD"), ("0", "1")],
)
def test_a_plain_control_class_is_the_negative_one(labels):
    assert order_classes(labels[::-1], None) == labels


@pytest.mark.parametrize(
    "labels",
    [("TD", "ADHD"), ("CN", "AD"), ("TD", "restless legs"), ("sham", "non-epileptic"), ("1", "2")],
)
def test_where_the_control_class_is_not_certain_the_user_is_asked(labels):
    with pytest.raises(nv.InputError, match=r"not certain .* `positive`"):
        order_classes(labels, None)
    assert order_classes(labels, labels[1]) == order_classes(labels, None, labels[0]) == labels


def test_a_bids_folder_gives_the_same_verdicts_as_its_table(tmp_path):
    listed = rows(cohort("riemann"))
    for i, row in enumerate(listed):
        raw = mne.io.read_raw(row["path"], verbose="error")
        for task in ("rest", "other")[: 1 + (i == 0)]:
            path = mne_bids.BIDSPath(f"{i:03}", task=task, datatype="eeg", root=tmp_path)
            mne_bids.write_raw_bids(
                raw, path, format="BrainVision", overwrite=True, verbose="error"
            )
    lines = [f"sub-{i:03}\t{row['label']}" for i, row in enumerate(listed)]
    (tmp_path / "participants.tsv").write_text("\n".join(["participant_id\tgroup", *lines]))
    with pytest.raises(
        nv.InputError, match=r"tasks other, rest. Choose one with the option `task`"
    ):
        nv.predict(tmp_path, model("riemann"))
    unlabelled = [
        "participant_id\tgroup\tage",
        "sub-000\tn/a\t1",
        *(f"{line}\t89+" for line in lines[2:]),
    ]
    got, expected = (
        nv.predict(tmp_path, model("riemann"), task="rest"),
        nv.predict(listed, model("riemann")),
    )
    assert [s.label for s in got.subjects] == [s.label for s in expected.subjects]
    assert got.subjects[7].subject == "007"
    assert [s.probability for s in got.subjects] == pytest.approx(
        [s.probability for s in expected.subjects], abs=0.02
    )
    (tmp_path / "participants.tsv").write_text("\n".join(unlabelled))
    partial = Cohort(tmp_path, task="rest")
    assert [case.numbers for case in partial.cases] == [{"age": 89}] * 8
    assert [text.split(": ")[-1] for text in partial.warnings] == ["001.", "000."]


def test_one_recording_under_two_subjects_is_refused(tmp_path):
    listed = rows(cohort("riemann"))
    listed[4]["path"] = shutil.copy(listed[1]["path"], tmp_path / "copy_raw.fif")
    with pytest.raises(nv.InputError, match=r"sim-002 \(row 2\).*sim-005 \(row 5\).*leak"):
        nv.train(listed, "riemann")


def test_too_few_subjects_are_refused():
    listed = sorted(rows(cohort("riemann")), key=lambda row: row["label"])
    with pytest.raises(nv.InputError, match="'patient' has too few usable subjects: 3"):
        nv.train(listed[:8], "riemann")
    with pytest.raises(nv.InputError, match=r"With 2 folds.*loso"):
        nv.evaluate(listed, "riemann", folds=2)


def in_memory(rate, **columns):
    return [
        {"subject": i, "label": i % 2, "path": make_raw(noise(4 * rate(i), seed=i), rate(i))}
        | {name: value(i) for name, value in columns.items()}
        for i in range(10)
    ]


def test_confounds_are_warned_of():
    def confounds(listed):
        warnings = nv.train(listed, "riemann").warnings
        return [
            text.split(" differs")[0].split("the ")[1] for text in warnings if "confound" in text
        ]

    apart = in_memory(
        lambda i: 200 + 56 * (i % 2), age=lambda i: i + i % 2 * 30, device=lambda i: i % 2
    )
    # White noise of one variance has a lower density at the higher rate.
    *listed, signal = confounds(apart)
    assert listed == ["sampling rate", "device", "age"]
    assert signal.startswith("noise floor")
    assert confounds(in_memory(lambda i: 200 + 56 * (i < 4), age=lambda i: 30 + i)) == []


def test_a_subject_without_evidence_is_listed_with_the_reason():
    listed = in_memory(lambda i: 200)
    listed[3]["path"] = make_raw(noise(800, seed=3) * [[1], [0], [1], [1]], 200)
    result = nv.evaluate(listed, "riemann", folds="loso")
    assert result.n_subjects == 10
    assert [(s.subject, s.rejected) for s in result.subjects if s.predicted is None] == [("3", 7)]
    assert any("Subject 3 is left out" in text and "F4 (flat)" in text for text in result.warnings)


def test_training_lists_the_markers_that_were_seen():
    with pytest.raises(
        nv.InputError, match=r"No marker matches 'odd'.*'auditory/standard' \(\d+\)"
    ):
        nv.train(cohort("erp-mkl"), "erp-mkl", settings={"events": "odd"})


def test_a_subjects_rows_play_in_turn():
    first, second = rows(cohort("riemann"))[:2]
    (both,) = nv.predict([first, first | {"path": second["path"]}], model("riemann")).subjects
    live = nv.run([first["path"], second["path"]], model("riemann"))
    assert (both.accepted + both.rejected, both.score) == (78, pytest.approx(live.score))


@pytest.mark.parametrize(
    ("change", "who", "warning"),
    [
        (lambda data: data * 1e6, range(1, 10, 2), "confound: the amplitude"),
        (lambda data: data - data.mean(axis=0), range(1, 10, 2), "confound: the power common"),
        (lambda data: data * 1e6, [3], "Subject 3: .*pass .*unit.*uV"),
        (lambda data: data * 10, [3], "amplitude is far from the cohort's in 3"),
    ],
)
def test_what_only_the_signal_shows_is_warned_of(change, who, warning):
    listed = in_memory(lambda i: 200)
    for i in who:
        listed[i]["path"] = make_raw(change(noise(800, seed=i)), 200)
    trained = nv.train(listed, "riemann")
    assert any(re.search(warning, text) for text in trained.warnings)
    if len(who) == 1:
        assert "amplitude is" in nv.run(make_raw(noise(800) * 10, 200), trained).warnings[0]


def evoked(seed, events, effect=0.0):
    """Ten epochs of each event. The effect follows `a`."""
    data, markers = (
        noise(6600, seed=seed),
        list(zip(range(200, 6200, 300), events * 10, strict=False)),
    )
    for dataset in (dataset for dataset, label in markers if label == "a"):
        data[:, dataset + 50 : dataset + 90] += effect * np.hanning(40)
    return make_raw(data, 200, markers=markers)


ERP = {"events": "a,b", "channels": "all", "forests": 15, "c": 1, "kernels": "linear"}


def test_a_condition_that_one_class_lacks_is_a_confound():
    listed = [
        {"subject": i, "label": i % 2, "path": evoked(i, "b" if i % 2 else "ab")} for i in range(10)
    ]
    warnings = nv.train(listed, "erp-mkl", settings=ERP, positive=1).warnings
    assert any("confound: the presence of 'a'" in text for text in warnings)
    assert "No epoch of 'a' was accepted from 1, 3, 5, 7, 9." in warnings


def test_epochs_that_the_model_does_not_score_give_no_verdict():
    listed = [
        {"subject": i, "label": i > 24, "path": evoked(i, "ab", 3e-5 * (i > 24))} for i in range(54)
    ]
    trained = nv.train(listed, "erp-mkl", settings=ERP)
    assert nv.run(evoked(99, "ab", 3e-5), trained).decided
    final = nv.run(evoked(99, "b"), trained)
    assert (final.label, final.probability, final.decided) == (None, 0.5, False)


def test_a_dataframe_of_epochs_is_a_cohort():
    epochs = [
        mne.Epochs(evoked(i, "ab"), tmax=0.8, preload=True, verbose="error") for i in range(8)
    ]
    frame = pandas.DataFrame([{"subject": i, "label": i % 2} for i in range(8)])
    frame["path"] = pandas.Series(dict(enumerate(epochs)), dtype=object)
    assert nv.train(frame, "erp-mkl", settings=ERP).n_subjects == 8
    with pytest.raises(nv.InputError, match="cannot be made of an object of type str"):
        nv.train(["a.edf"], "riemann")


def test_likely_slips_in_a_table_are_warned_of():
    listed = in_memory(lambda i: 200, sex=lambda i: 1 + i % 2, panss=lambda i: i or "5O")
    listed[1]["subject"] = 2
    listed[5]["path"] = listed[4]["path"]
    assert [text[:24] for text in Cohort(listed).warnings] == [
        "Only some subjects are l",
        "The column panss holds n",
        "Sex is read only as F or",
    ]
    trained = nv.train(in_memory(lambda i: 200), "riemann")
    assert any("The same recording" in text for text in nv.predict(listed, trained).warnings)
