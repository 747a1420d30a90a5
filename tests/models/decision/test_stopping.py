"""The stopping rule's guarantee, on simulated people."""

import re
from dataclasses import replace

import numpy as np
import pytest

from neuroverdict.models.decision.decider import Decider
from neuroverdict.models.decision.ensemble import Score
from neuroverdict.models.decision.reasons import Cause
from neuroverdict.models.decision.stopping import LeftOut, Looks, first_look, fit_threshold
from neuroverdict.models.montage import Montage
from neuroverdict.models.settings import MethodSettings
from neuroverdict.training import fitting
from tests.simulated_people import NearestMean, first_decisions, live, people, train, trial


def share_that_miss_the_target():
    """Of 80 models from small cohorts with a weak effect."""
    errors = np.r_[trial(30, 1.5, 40)[:, 1], trial(60, 1.5, 40)[:, 1]]
    return np.sum(errors > 0.1) / 80


@pytest.mark.slow
def test_a_small_cohort_with_a_weak_effect_keeps_the_target_only_with_the_rule(monkeypatch):
    assert share_that_miss_the_target() <= 0.1
    monkeypatch.setattr(fitting, "fit_threshold", lambda _, target: 1 - target)
    assert share_that_miss_the_target() > 0.1


@pytest.mark.slow
def test_one_long_recording_among_drifting_people_keeps_the_target_only_with_the_rule(monkeypatch):
    def share_that_miss():
        errors = trial(120, 3, 10, drift=5, lengths=[119] + [16] * 119)[:, 1]
        assert len(errors) >= 5
        return np.mean(errors > 0.1)

    assert share_that_miss() <= 0.1
    monkeypatch.setattr(fitting, "last_look", lambda *_: 91)
    assert share_that_miss() > 0.5


@pytest.mark.parametrize("members", [1, 2])
def test_a_large_cohort_with_a_clear_effect_decides_most_people_within_the_target(members):
    outcomes = trial(120, 3, 4, members)
    assert len(outcomes) == 4
    assert outcomes[:, 0].mean() > 0.7
    assert outcomes[:, 1].max() <= 0.1


@pytest.mark.parametrize("members", [1, 2])
def test_a_look_after_every_window_finds_only_the_decisions_that_were_tested(members):
    rng = np.random.default_rng(0)
    ensemble = train(80, 3, rng, members).ensemble
    features, _ = people(40, 1, rng, members)
    found = [next((p.side for p in live(ensemble, one) if p.decided), -1) for one in features]
    assert found == first_decisions(ensemble, features).tolist()
    assert set(found) == {-1, 0, 1}


def left_out(right, groups=None):
    """Positive subjects in falling order of confidence, each right or not."""
    sure = np.linspace(0.99, 0.85, len(right))
    chances = [[p if ok else 1 - p] for p, ok in zip(sure, right, strict=True)]
    return LeftOut(chances, np.ones(len(right), int), groups or np.arange(len(right))), sure


def test_the_threshold_follows_the_binomial_bound():
    # 0.9 ** 22 is the first power under 0.1. One error needs 38 subjects.
    assert fit_threshold(left_out([True] * 21)[0], 0.1) is None
    assert fit_threshold(left_out([True] * 22)[0], 0.1) == 0.8
    assert fit_threshold(left_out([True] * 21 + [False] + [True] * 30)[0], 0.1) is None
    cohort, sure = left_out([True] * 36 + [False] + [True] * 10)
    assert fit_threshold(cohort, 0.1) == sure[35]
    cohort, sure = left_out([True] * 37 + [False] + [True] * 6 + [False] * 3)
    assert fit_threshold(cohort, 0.1) == sure[43]


def test_a_subject_under_two_labels_counts_once():
    assert fit_threshold(left_out([True] * 40, [*range(20)] * 2)[0], 0.1) is None


@pytest.mark.parametrize("d", [0.0, 0.3])
def test_a_model_no_better_than_chance_never_decides_and_says_so(d):
    fit = train(30, d, np.random.default_rng(0))
    assert fit.ensemble.threshold is None
    assert "not clearly better than chance" in fit.advice


def test_the_advice_names_a_cohort_size_and_a_target_that_work():
    advice = train(20, 4, np.random.default_rng(0)).advice
    size = int(re.search(r"about (\d+) subjects", advice)[1])
    target = float(re.search(r"--set error_target=([\d.]+)", advice)[1])
    assert 22 <= size <= 50
    assert train(20, 4, np.random.default_rng(0), target=target).ensemble.threshold
    rng = np.random.default_rng(1)
    assert sum(bool(train(size, 4, rng).ensemble.threshold) for _ in range(8)) >= 5


@pytest.mark.parametrize(
    ("wanted", "typical", "windows"), [("auto", 119, 11), ("auto", 7, 6), (1, 119, 1), (20, 7, 45)]
)
def test_the_minimum_of_evidence_in_windows(wanted, typical, windows):
    method = NearestMean(MethodSettings(min_evidence=wanted), Montage(()))
    assert first_look(method, typical) == windows


def follow(scores, looks=None):
    ensemble = train(60, 5, np.random.default_rng(0)).ensemble
    model = ensemble.base_models[0]
    decider = Decider(replace(ensemble, base_models=[replace(model, looks=looks or model.looks)]))
    predictions = {}
    for count, score in enumerate(scores, 1):
        decider.update(0, replace(score, count=count))
        prediction = decider.predict()
        predictions[count] = replace(prediction, reason=str(prediction.reason))
    return predictions


SURE, FAINT, OPPOSED = Score(0, 20.0), Score(0, 2.0), Score(0, -2.0)


def test_a_decision_waits_for_the_minimum_and_stands_until_the_leading_class_changes():
    seen = follow([SURE] * 11 + [FAINT] * 9 + [OPPOSED] * 5 + [FAINT] * 10)
    assert [count for count, each in seen.items() if each.decided] == list(range(11, 21))
    assert seen[10].reason == "A decision needs at least 11 windows."
    assert 0.5 < seen[20].probability < 0.8
    assert (
        seen[21].reason
        == seen[35].reason
        == "The decision was withdrawn. The leading class changed."
    )


def test_unfamiliar_input_withdraws_the_decision_and_the_label():
    seen = follow([SURE] * 12 + [replace(SURE, unfamiliar=[Cause.FEATURES()])])
    assert (seen[12].decided, seen[13].decided) == (True, False)
    assert (seen[13].side, seen[13].probability, seen[13].score) == (None, None, 20)
    assert re.search("withdrawn.*unlike.*features are far", seen[13].reason)


def test_no_decision_is_made_beyond_the_length_of_the_training_recordings():
    seen = follow([FAINT] * 16 + [SURE] * 50, Looks(11, 16))
    assert not any(each.decided for each in seen.values())
    assert "would be untested" in seen[66].reason


def test_a_fault_at_the_last_look_gives_one_more_look_and_no_further_one():
    faulty = replace(SURE, obstacles=[Cause.MISSING_CONDITIONS()])
    assert follow([faulty] * 16 + [SURE] * 7, Looks(11, 16))[23].decided
    assert not any(p.decided for p in follow([faulty] * 23 + [SURE] * 50, Looks(11, 16)).values())


def test_the_reason_tells_the_time_until_the_next_look():
    reason = follow([Score(0, 0.0)] * 67, Looks(11, 91))[67].reason
    assert reason.endswith("The next decision can come after 12 s more of clean signal.")
