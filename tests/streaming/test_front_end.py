"""One front end: one answer about each electrode, one reading of marker names, one order."""

from collections import Counter

import numpy as np
import pytest

import neuroverdict as nv
from neuroverdict.api.inspection import inspect
from neuroverdict.base.stream import Marker
from neuroverdict.inference.plan import Plan
from neuroverdict.models.evidence import Evidence
from neuroverdict.models.methods.riemann import Riemann
from neuroverdict.models.montage import Montage
from neuroverdict.streaming.front_end import FrontEnd
from tests.cohorts import cohort, messages, model
from tests.signals import CAP, Scripted, chunks, cut_all, make_info, make_raw, noise, scalp
from tests.support import DATA, needs_data

SFREQ = 200


def oddball(labels, seconds):
    return [(SFREQ * (i + 1), labels[i % len(labels)]) for i in range(seconds - 2)]


def good_shares(statuses):
    """From the one status of each second."""
    seconds = {int(s.stream_time): s for s in reversed(statuses) if s.stream_time >= 1}.values()
    good = Counter(c.name for status in seconds for c in status.channels if c.quality == "good")
    return {c.name: good[c.name] / len(seconds) for c in statuses[-1].channels}


def faulty():
    data = scalp(20 * SFREQ)
    data[CAP.index("Cz"), 4 * SFREQ : 9 * SFREQ] = 0
    data[CAP.index("F4")] += 2e-4 * np.sin(np.arange(20 * SFREQ) * np.pi / 2)
    data[CAP.index("O1"), 14 * SFREQ :] += 30 * noise(6 * SFREQ, 1)[0]
    return make_raw(data, SFREQ, CAP, oddball("1112", 20))


@pytest.mark.parametrize("work", [{}, {"features": ["welch"]}, {"detect": "2:1"}, {"model": 1}])
def test_inspect_and_any_run_give_the_same_share_of_good_seconds(work):
    inspected = {channel.name: channel.good for channel in inspect(faulty()).channels}
    assert (inspected["Cz"], inspected["F4"], inspected["Pz"]) == (0.75, 0, 1)
    work = {"model": model("riemann")} if "model" in work else work
    assert good_shares(messages(faulty(), kind=nv.Status, **work)) == inspected


@needs_data
def test_they_agree_on_a_real_headset_too():
    path, options = sorted((DATA / "muse-oddball").glob("*.csv"))[0], {"duration": 40}
    found = inspect(path, options=nv.SourceOptions(**options)).channels
    statuses = messages(path, kind=nv.Status, detect="2:1", options=options)
    assert good_shares(statuses) == {channel.name: channel.good for channel in found}


def test_a_warning_names_only_channels_that_are_bad_now_and_the_past_comes_last():
    statuses = messages(faulty(), kind=nv.Status, features=["welch"])
    for status in statuses[1:-1]:
        bad = {c.name for c in status.channels if c.quality not in ("good", "line noise")}
        assert {name for name in CAP if f"{name} (" in " ".join(status.warnings)} <= bad
    assert statuses[8].warnings == ["Left out while bad: Cz (flat)."]
    assert statuses[13].warnings == []
    assert statuses[-1].warning_kinds == ["left_out", "was_left_out"]
    assert statuses[-1].warnings[1].endswith("were left out then: Cz (flat).")


def test_an_operators_mark_holds_from_its_sample_until_it_is_taken_away():
    marks = [(600, "electrode/bad/Cz"), (1200, "electrode/good/Cz"), (50, "electrode/bad/nowhere")]
    raw = make_raw(scalp(10 * SFREQ), SFREQ, CAP, marks)
    seen = messages(raw, kind=nv.Message, features=["welch"], settings={"overlap": 0})
    faults = [message.fault for message in seen if isinstance(message, nv.Features)]
    assert faults == [None] * 3 + ["marked bad Cz"] * 3 + [None] * 4
    assert good_shares([m for m in seen if isinstance(m, nv.Status)])["Cz"] == 0.7


def test_stages_that_want_the_same_filters_share_them():
    plan = Plan(None, detect="2:1", choose=None, epochs="1", settings=None, covariates=None)
    feeds = [feed for stage in plan.stages(FrontEnd(make_info(SFREQ))) for feed in stage.feeds]
    assert (len(feeds), len({feed.segmenter.filtered for feed in feeds})) == (3, 2)


@pytest.mark.parametrize(
    ("labels", "counts", "rival"),
    [
        (["Stimulus/S  3", "Stimulus/S 13", "Response/R  1"], {"3": 6}, None),
        (["Stimulus/S  3", "Response/R  3", "other"], {"3": 6}, "Response/R  3"),
        (["3", "Stimulus/S  3", "Stimulus/S  3"], {"3": 6}, None),
    ],
)
def test_a_number_names_a_brainvision_stimulus_and_a_doubt_is_told(labels, counts, rival):
    raw = make_raw(noise(20 * SFREQ), SFREQ, markers=oddball(labels, 20))
    seen = messages(raw, kind=nv.Message, epochs="3")
    assert Counter(m.label for m in seen if isinstance(m, nv.Epoch)) == counts
    assert [rival in text for text in seen[-1].warnings] == [True] * bool(rival)


def test_a_rare_target_is_not_missed_after_a_lead_in_of_standards():
    script = []
    for i in range(40):
        label = "target" if i == 30 else ["standard", "standard", "response"][i % 3]
        script += [Marker(SFREQ * i, label), *chunks(noise(SFREQ, seed=i))]
    statuses = messages(
        Scripted(make_info(SFREQ), script), kind=nv.Status, detect="target:standard"
    )
    assert not any(status.warnings for status in statuses)


def test_a_model_finds_channels_that_it_knows_with_their_shared_reference():
    labels, data = [f"{name}-Pz" for name in ("F3", "F4", "O1")], noise(5 * SFREQ, 3)
    montage = Montage(make_info(SFREQ, (*labels, "C3-Cz")).channels[:3])
    front_end = FrontEnd(make_info(SFREQ, labels, reference="Pz"))
    assert (montage.names, front_end.info.names) == (tuple(labels), ("F3", "F4", "O1"))
    method = Riemann(Riemann.settings_type(), montage)
    evidence = Evidence(method, front_end, np.arange(method.n_features), {})
    assert all(map(evidence.take, cut_all(evidence.segmenter, chunks(data))))
    assert (evidence.tally.accepted, evidence.tally.interpolated) == (9, {})


@pytest.mark.slow
def test_an_ensemble_with_ica_gives_the_same_verdicts_in_the_same_order_every_time():
    table = cohort("stockwell-knn")
    settings = {"members": "riemann,erp-linear", "erp-linear.events": "triangle/left"}
    settings |= {"channels": "Fz,Cz,Pz,F3,F4,Fp1"}
    settings |= {"erp-linear.ocular": "ica", "erp-linear.ocular_seconds": 15}
    ensemble = nv.train(table, "ensemble", settings=settings)
    path = next(table.parent.glob("**/*.fif"))
    courses = [
        [(v.stream_time, v.evidence) for v in messages(path, ensemble, options={"chunk": size})]
        for size in (16, 100_000)
    ]
    times = [time for time, _ in courses[0]]
    assert courses[0] == courses[1]
    assert times == sorted(times)
    assert next(time for time, evidence in courses[0] if evidence.conditions) == 15
