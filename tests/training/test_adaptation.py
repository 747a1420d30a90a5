"""In another lab a model does not decide, and can be adapted. Simulated unless stated."""

import json
from functools import cache
from pathlib import Path

import mne
import numpy as np
import pytest
from scipy import signal
from sklearn.feature_selection import SelectKBest
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

import neuroverdict as nv
from neuroverdict.acquisition.live.serve_lsl import LslServer
from neuroverdict.models.decision.lab import LabCheck
from neuroverdict.models.decision.setups import Setup, usual_setups
from neuroverdict.models.evidence import CohortEvidence
from tests import cohorts
from tests.live_support import serving, unique_name
from tests.signals import Scripted, chunks, make_info
from tests.support import DATA, cli, needs_data

NAMES = ["F3", "F4", "C3", "Cz", "C4", "P3", "Pz", "P4", "O1", "O2"]
OPTIONS = {"sfreq": 128, "channels": NAMES}
PLACES = np.array([channel.position for channel in make_info(128, NAMES).channels])
MIXING = np.exp(-np.square(PLACES[:, None] - PLACES).sum(axis=2) / 0.3)
FORMATS = Path(__file__).parents[1] / "formats"


def person(ill, seed, away=False, sfreq=128):
    """Patients have more alpha at the back. So has everyone in the other, noisier lab."""
    rng = np.random.default_rng([seed, ill, away])
    data = MIXING @ rng.normal(0, 5e-6 * (sfreq / 128) ** 0.5, (10, 8 * sfreq))
    alpha = 5e-6 * np.exp(rng.normal(1.2 * ill + 1.0 * away, 0.1))
    data[-5:] += alpha * np.sin(2 * np.pi * 10 * np.arange(8 * sfreq) / sfreq)
    data += rng.normal(0, (3e-6 if away else 1e-6) * (sfreq / 128) ** 0.5, data.shape)
    return data * rng.lognormal(0, 0.1, (10, 1))


def cohort(controls, patients, away=False, scale=1.0, first=0):
    return [
        {"subject": f"{label}{i}", "label": label, "path": scale * person(ill, first + i, away)}
        for ill, (label, count) in enumerate((("control", controls), ("patient", patients)))
        for i in range(count)
    ]


@cache
def trained():
    return nv.train(cohort(30, 30), "riemann", options=OPTIONS, cache=False)


def verdict(data, model=None, sfreq=128, names=NAMES, **stated):
    return nv.run(Scripted(make_info(sfreq, names, **stated), chunks(data)), model or trained())


def test_another_rate_gets_an_untested_probability_and_no_decision_unless_vouched_for():
    data = person(1, 99, sfreq=256)
    found = verdict(data, sfreq=256)
    assert (found.label, found.decided) == ("patient", False)
    assert found.probability > trained().threshold
    for text in ("256 Hz, not 128 Hz", "untested here", "neuroverdict adapt", "--same-setup"):
        assert text in found.reason
    assert found.warnings == [found.reason]
    assert verdict(data, sfreq=256, same_setup=True).decided


HOME = Setup(128, tuple(NAMES), "qsi", "linked ears", 0.5, 70, 50)


@pytest.mark.parametrize(
    ("changes", "difference"),
    [
        ({"sfreq": 128.1, "channels": tuple(NAMES[:0:-1]), "reference": "Linked Ears"}, None),
        (dict.fromkeys(("device", "reference", "highpass", "lowpass", "notch")), None),
        ({"highpass": 0.53}, None),
        ({"sfreq": 125}, "a rate of 125 Hz, not 128 Hz"),
        ({"channels": (*NAMES, "Fz")}, "also the channels Fz"),
        ({"channels": tuple(NAMES[2:])}, "without the channels F3, F4"),
        ({"device": "comet"}, "device comet, not device qsi"),
        ({"reference": "average"}, "reference average, not reference linked ears"),
        ({"highpass": 0.1}, "high-pass 0.1 Hz, not high-pass 0.5 Hz"),
        ({"notch": 60}, "notch 60 Hz, not notch 50 Hz"),
    ],
)
def test_what_makes_another_setup(changes, difference):
    setup = Setup(**{name: getattr(HOME, name) for name in Setup.__struct_fields__} | changes)
    assert setup.differences(HOME) == ([difference] if difference else [])


def test_a_setup_that_only_one_subject_had_is_not_a_tested_one():
    second, rare = Setup(250, HOME.channels), Setup(500, HOME.channels)
    assert usual_setups([rare] + [HOME] * 20 + [second] * 4) == (HOME, second)


def test_the_same_recording_decides_in_other_formats_over_lsl_and_with_a_dead_electrode(tmp_path):
    data = person(1, 99)
    raw = mne.io.RawArray(data, mne.create_info(NAMES, 128, "eeg"), verbose="error")
    raw.save(tmp_path / "a_raw.fif", verbose="error")
    raw.export(tmp_path / "a.edf", verbose="error")
    assert nv.run(tmp_path / "a_raw.fif", trained()).decided
    assert nv.run(tmp_path / "a.edf", trained()).decided
    assert verdict(data * (np.arange(10) != 3)[:, None]).decided
    assert verdict(np.delete(data, 3, axis=0), names=NAMES[:3] + NAMES[4:]).decided
    source, name = Scripted(make_info(128, NAMES), chunks(data)), unique_name()
    with serving(LslServer(source, name, local=True, fast=True)):
        assert nv.run(f"lsl:{name}", trained(), stop_when_decided=True).decided


def filtered(data, cutoff):
    return signal.sosfilt(signal.butter(4, cutoff, fs=128, output="sos"), data)


def test_a_lab_that_is_the_same_on_paper_is_noticed_only_by_its_signature(monkeypatch):
    def decided(rows):
        subjects = nv.predict(rows, trained(), options=OPTIONS | {"same_setup": True}).subjects
        return [subject.first_decision for subject in subjects]

    # This amplifier's low-pass lies above the band that the features see.
    home = cohort(10, 10, first=100)
    away = [row | {"path": filtered(row["path"], 50)} for row in home]
    assert decided(away) == [None] * 20
    at_home = sum(map(bool, decided(home)))
    assert "adapt" in verdict(away[0]["path"]).reason
    monkeypatch.setattr(LabCheck, "findings", lambda *_: [])
    assert sum(map(bool, decided(away))) >= 10
    assert at_home >= 0.9 * sum(map(bool, decided(home))) > 10


@pytest.mark.parametrize(
    ("then", "kind"),
    [
        (lambda seed: person(0, seed), None),
        (lambda seed: filtered(person(0, seed), 50), "withdrawn/signal_changed"),
        (lambda seed: person(1, seed), "withdrawn/contradicted"),
    ],
)
def test_the_latest_seconds_withdraw_a_decision_that_they_contradict(then, kind):
    # The first person's nine minutes outweigh what follows, and no look comes in it.
    data = np.hstack([person(0, 99)] * 66 + [then(99)] * 2)
    verdicts = cohorts.messages(data, trained(), options=OPTIONS)
    assert verdicts[-34].decided
    assert (verdicts[-1].label, verdicts[-1].probability < 0.1) == ("control", True)
    assert (verdicts[-1].decided, verdicts[-1].reason_kind) == (kind is None, kind or "")
    (result,) = nv.predict([data], trained(), options=OPTIONS).subjects
    assert (result.first_decision, result.reason) == ("control", verdicts[-1].reason)


def test_preparing_the_review_between_verdicts_changes_none_of_them(monkeypatch):
    def outcomes():
        verdicts = cohorts.messages(data, trained(), options=OPTIONS)
        return [(each.probability, each.decided, each.reason) for each in verdicts]

    data = np.hstack([person(0, 99)] * 4 + [filtered(person(0, 99), 50)] * 2)
    prepared = outcomes()
    assert {decided for _, decided, _ in prepared[-40:]} == {True, False}
    monkeypatch.setattr(CohortEvidence, "work_ahead", lambda _: None)
    assert outcomes() == prepared


def test_a_riemann_model_holds_nothing_that_grows_with_its_cohort(tmp_path):
    def shapes(model):
        model.save(tmp_path / "m.nvm", overwrite=True)
        with np.load(tmp_path / "m.nvm") as stored:
            return {name: stored[name].shape for name in stored if name != "manifest.json"}

    assert shapes(trained()) == shapes(nv.train(cohort(5, 5), options=OPTIONS, cache=False))


@pytest.mark.parametrize(
    ("ending", "stated", "allowed"),
    [
        ("", None, True),
        ("-REF", None, True),
        ("-FCz", None, True),
        ("-LE", None, False),
        ("-AVG", None, False),
        ("-A1", None, False),
        ("-TP9", None, False),
        ("", "qsi", False),
        ("", "activetwo", False),
    ],
)
def test_the_published_rule_gives_a_label_only_without_another_reference(ending, stated, allowed):
    raw = nv.read_raw("sim:comet", options={"duration": 4})
    raw.rename_channels(lambda name: name + ending)
    raw.info["description"] = None
    found = nv.run(raw, "alpha-t4", options={"device": stated, "same_setup": True})
    assert (found.label is not None, "midline" not in found.reason) == (allowed, allowed)


def test_the_amplitude_warning_does_not_offer_rescaling_as_a_cure():
    assert "Rescaling does not cure" in verdict(person(0, 99) / 35).reason


@pytest.mark.parametrize("scale", [1 / 35, 35])
def test_ten_controls_recentre_a_model_at_any_scale_and_it_never_decides(scale, tmp_path):
    nv.adapt(trained(), cohort(10, 0, True, scale), options=OPTIONS).save(tmp_path / "local.nvm")
    local = nv.load_model(tmp_path / "local.nvm")
    result = nv.predict(cohort(5, 5, True, scale, 100), local, options=OPTIONS)
    assert (result.accuracy, result.stopped_share, local.threshold) == (1, 0, None)
    assert "controls only" in result.subjects[0].reason
    assert any("controls only" in text for text in local.warnings)
    assert verdict(person(0, 99), local).label is None


def test_with_both_classes_it_decides_only_if_the_local_people_pass_the_usual_test():
    rows = cohort(30, 30, True, 35)
    local = nv.adapt(trained(), rows, options=OPTIONS)
    assert local.validation["local_auc"] == 1
    result = nv.predict(cohort(5, 5, True, 35, 100), local, options=OPTIONS)
    assert (result.decided_share >= 0.8, result.decided_accuracy) == (True, 1)
    too_few = nv.adapt(local, rows[20:40], options=OPTIONS)
    assert too_few.threshold is None
    assert any("at least 45 subjects" in text for text in too_few.warnings)
    no_effect = [row | {"label": ("control", "patient")[i % 2]} for i, row in enumerate(rows)]
    guessing = nv.adapt(trained(), no_effect, options=OPTIONS)
    assert (guessing.threshold, guessing.validation["local_auc"] < 0.75) == (None, True)


def test_why_a_stored_model_never_decides_is_kept_until_it_is_calibrated_again(tmp_path):
    def advice(model):
        return [text for text in model.warnings if "never decides" in text]

    small = nv.train(cohort(10, 10), "riemann", options=OPTIONS, cache=False)
    small.save(tmp_path / "small.nvm")
    rows = cohort(30, 30, True, 35)
    recentred = nv.adapt(tmp_path / "small.nvm", rows[:10], options=OPTIONS)
    assert advice(recentred) == advice(small) != []
    recalibrated = nv.adapt(tmp_path / "small.nvm", rows, options=OPTIONS)
    assert recalibrated.threshold
    assert advice(recalibrated) == []


def test_a_models_own_training_recordings_cannot_test_it_again():
    local = nv.adapt(trained(), cohort(30, 30), options=OPTIONS)
    assert (local.threshold, "local_auc" in local.validation) == (None, False)
    assert any("was trained on the recordings" in text for text in local.warnings)


@pytest.mark.parametrize(
    ("model", "change", "cause"),
    [
        (
            None,
            lambda rows: rows[1:],
            "at least 10 usable people labelled 'control', and there are 9",
        ),
        (None, lambda rows: [r | {"label": "hc"} for r in rows], "those labelled hc are left out"),
        (
            None,
            lambda rows: [r | {"path": 0 * r["path"] + i} for i, r in enumerate(rows)],
            "No control",
        ),
        ("alpha-t4", list, "neuroverdict train"),
        (FORMATS / "v2" / "epoch-decoder.nvm", list, "neuroverdict train-decoder"),
    ],
)
def test_what_cannot_be_adapted_is_refused_with_its_cause(model, change, cause):
    with pytest.raises(nv.InputError, match=cause):
        nv.adapt(model or trained(), change(cohort(10, 0, True)), options=OPTIONS)


@pytest.mark.slow
@pytest.mark.parametrize("method", cohorts.QUICK)
def test_every_method_is_adapted_alike_at_any_scale(method, tmp_path):
    table = [row | {"label": ""} for row in cohorts.rows(cohorts.cohort(method))]
    found = []
    for scale in (1, 8):
        rows = [row | {"path": scaled(row["path"], scale)} for row in table]
        path = tmp_path / f"{scale}.nvm"
        nv.adapt(cohorts.model(method), rows).save(path)
        found.append(nv.predict(rows[:2], path).subjects)
    for usual, larger in zip(*found, strict=True):
        assert (larger.accepted, larger.decided) == (usual.accepted, False)
        assert 0 < larger.probability == pytest.approx(usual.probability, abs=1e-3)


def scaled(path, scale):
    raw = mne.io.read_raw(path, preload=True, verbose="error")
    raw.info["description"] = None  # It names a device, which would rail at the larger scale.
    return raw.apply_function(lambda x: x * scale, [k for k in ("eeg", "eog", "mag") if k in raw])


@pytest.mark.parametrize("version", ["v1", "v2", "v3"])
def test_an_older_model_says_that_it_cannot_notice_another_lab(version):
    model, note = nv.load_model(FORMATS / version / "riemann.nvm"), "cannot notice another lab"
    status = cohorts.messages(FORMATS / version / "recording.xdf", model, nv.Status)[-1]
    assert note in " ".join(model.warnings)
    assert note in " ".join(status.warnings)
    assert note not in " ".join(trained().warnings)


@pytest.mark.slow
@needs_data
def test_the_moscow_model_decides_on_no_real_adult_of_another_lab_until_adapted(tmp_path):
    model, local, table = (
        tmp_path / "moscow.nvm",
        tmp_path / "local.nvm",
        DATA / "healthy/cohort.csv",
    )
    nv.train(DATA / "moscow/cohort.csv", "riemann").save(model)
    rows = [row | {"path": scaled(row["path"], 35)} for row in cohorts.rows(table)]
    before = nv.predict(rows, model)
    assert before.stopped_share == 0
    assert before.specificity < 0.7
    assert any("18 of 18 subjects were recorded with another set-up" in w for w in before.warnings)
    assert "controls only" in cli("adapt", model, table, "--out", local, "--jobs", 1).stderr
    assert json.loads(cli("inspect", local, "--json").stdout)["threshold"] is None
    thirds = [(rows[i::3], [row for j, row in enumerate(rows) if j % 3 != i]) for i in range(3)]
    after = [nv.predict(tested, nv.adapt(model, others)).specificity for tested, others in thirds]
    assert np.mean(after) >= 0.75


@pytest.mark.slow
def test_a_model_with_the_users_estimator_is_adapted_and_stored(tmp_path):
    pipeline = make_pipeline(SelectKBest(k=12), LogisticRegression())
    model = nv.train(cohort(6, 6), "riemann", options=OPTIONS, estimator=pipeline, cache=False)
    assert len(model.selected) == 12
    nv.adapt(model, cohort(10, 0, True, 35), options=OPTIONS).save(tmp_path / "local.nvm")
    result = nv.predict(cohort(3, 3, True, 35, 100), tmp_path / "local.nvm", options=OPTIONS)
    assert result.accuracy > 0.8
