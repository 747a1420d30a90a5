"""The stopping rule's promise, on simulated people."""

import re
from dataclasses import replace

import numpy as np
import pytest
from statsmodels.stats.proportion import proportion_confint

from neuroverdict.base.notices import NoticeKind
from neuroverdict.models.decision.decider import Decider
from neuroverdict.models.decision.findings import Finding
from neuroverdict.models.decision.fitted_method import Score
from neuroverdict.models.decision.stopping import DecisionRange, LeftOut, first_look, fit_threshold
from neuroverdict.models.montage import Montage
from neuroverdict.models.settings import MethodSettings
from neuroverdict.training import fitting
from tests.simulated_people import NearestMean, first_decisions, live, people, train, trial


def error_of_all_decisions(n, d, n_models, **hardship):
    """The share of wrong ones among all that these models make, and how many of them decide."""
    shares, errors = trial(n, d, n_models, **hardship).T
    return (np.average(errors, weights=shares) if len(shares) else 0), len(shares)


@pytest.mark.slow
def test_heavy_tails_and_wrong_labels_keep_the_target_but_not_at_a_lenient_threshold(monkeypatch):
    error, deciding = error_of_all_decisions(60, 2, 100, hard=True)
    assert error <= 0.1
    assert deciding > 50
    monkeypatch.setattr(fitting, "fit_threshold", lambda _, target: 1 - 2 * target)
    assert error_of_all_decisions(60, 2, 100, hard=True)[0] > 0.1


@pytest.mark.slow
def test_small_cohorts_with_a_weak_effect_are_kept_from_deciding_only_by_the_guards(monkeypatch):
    assert error_of_all_decisions(30, 1.5, 40, hard=True) == (0, 0)
    monkeypatch.setattr(fitting, "fit_threshold", lambda _, target: 1 - target)
    assert error_of_all_decisions(30, 1.5, 40, hard=True)[0] > 0.1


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


def left_out(n, sure=(), wrong=(), groups=None, y=None):
    """Of `n` subjects, some are rightly and some wrongly as sure as given. The rest are not."""
    y = np.arange(n) % 2 if y is None else y
    truth = np.r_[sure, 1 - np.array(wrong), np.full(n - len(sure) - len(wrong), 0.6)]
    return LeftOut(np.where(y, truth, 1 - truth)[:, None], y, groups or np.arange(n))


def test_an_ample_cohort_decides_at_the_target_unless_its_left_out_errors_say_otherwise():
    assert fit_threshold(left_out(60, [0.96] * 14, [0.921]), 0.1) == pytest.approx(0.9)
    assert fit_threshold(left_out(60, [0.96] * 13, [0.921]), 0.1) == pytest.approx(0.925)
    assert fit_threshold(left_out(60, [0.96] * 13, [0.97]), 0.1) is None
    assert fit_threshold(left_out(60, [0.96] * 4), 0.1) is None


def test_a_smaller_cohort_must_be_surer_and_a_very_small_one_never_decides():
    assert fit_threshold(left_out(48, [0.93] * 48), 0.1) == pytest.approx(0.92)
    assert fit_threshold(left_out(48, [0.91] * 48), 0.1) is None
    assert fit_threshold(left_out(44, [0.99] * 44), 0.1) is None
    assert fit_threshold(left_out(44, [0.99] * 44), 0.2) == pytest.approx(1 - 0.2 * 44 / 60)


def test_a_cohort_counts_as_small_if_one_class_is_or_if_its_subjects_have_both_labels():
    assert fit_threshold(left_out(60, [0.99] * 30), 0.1)
    assert fit_threshold(left_out(60, [0.99] * 30, y=1 * (np.arange(60) > 7)), 0.1) is None
    assert fit_threshold(left_out(60, [0.99] * 60, groups=[*range(30)] * 2), 0.1) is None


@pytest.mark.parametrize("d", [0.0, 0.3])
def test_a_model_no_better_than_chance_never_decides_and_says_so(d):
    fit = train(30, d, np.random.default_rng(0))
    assert fit.ensemble.threshold is None
    assert "not clearly better than chance" in fit.advice


def test_the_left_out_decisions_are_counted_with_wilsons_interval_at_half_their_number():
    figures = train(120, 3, np.random.default_rng(0)).decisions
    assert 60 < figures["n_decisions"] <= 120
    expected = proportion_confint(
        figures["n_wrong"] / 2, figures["n_decisions"] / 2, method="wilson"
    )
    assert (figures["error_low"], figures["error_high"]) == pytest.approx(expected, abs=1e-9)


def test_a_model_that_may_not_decide_says_why_and_gives_a_remedy_that_works():
    advice = train(30, 4, np.random.default_rng(0)).advice
    assert "at least 45 subjects in classes of equal size, and this cohort is worth 30" in advice
    assert train(30, 4, np.random.default_rng(0), target=0.2).ensemble.threshold
    assert train(46, 4, np.random.default_rng(0)).ensemble.threshold
    weak = [train(120, 1, np.random.default_rng(seed), hard=True).advice for seed in range(4)]
    assert any(re.search(r"gave \d+ decisions?, \d+ wrong \(95% int", text or "") for text in weak)


@pytest.mark.parametrize(
    ("wanted", "typical", "windows"), [("auto", 119, 11), ("auto", 7, 6), (1, 119, 1), (20, 7, 45)]
)
def test_the_minimum_of_evidence_in_windows(wanted, typical, windows):
    method = NearestMean(MethodSettings(min_evidence=wanted), Montage(()))
    assert first_look(method, typical) == windows


def follow(scores, looks=None):
    ensemble = train(60, 5, np.random.default_rng(0)).ensemble
    model = ensemble.members[0]
    decider = Decider(
        replace(ensemble, members=[replace(model, decision_range=looks or model.decision_range)])
    )
    predictions = {}
    for count, score in enumerate(scores, 1):
        decider.update(0, replace(score, count=count))
        prediction = decider.predict()
        predictions[count] = replace(prediction, reason=str(prediction.reason))
    return predictions


SURE, FAINT, OPPOSED = Score(0, 20.0), Score(0, 2.0), Score(0, -2.0)


def test_a_decision_waits_for_the_minimum_and_is_never_less_sure_than_the_threshold():
    seen = follow([SURE] * 12 + [FAINT] * 2 + [SURE] * 6 + [OPPOSED] * 5 + [FAINT] * 10)
    assert [count for count, each in seen.items() if each.decided] == [11, 12, *range(15, 21)]
    assert seen[10].reason == "A decision needs at least 11 windows."
    assert 0.5 < seen[14].probability < 0.8
    assert seen[14].reason == "The decision was withdrawn. A decision needs a probability of 90%."
    assert (
        seen[21].reason
        == seen[35].reason
        == "The decision was withdrawn. The leading class changed."
    )


def test_the_latest_block_forbids_a_decision_only_if_it_points_to_the_other_class():
    agreeing, opposing = (replace(SURE, recent=Score(12, value)) for value in (0.0, -20.0))
    seen = follow([SURE] * 11 + [agreeing, opposing])
    assert (seen[12].decided, seen[13].decided) == (True, False)
    assert re.search("withdrawn.*latest signal.*other class", seen[13].reason)
    assert not any(each.decided for each in follow([opposing] * 30).values())
    assert "latest" not in follow([replace(opposing, value=2.0)] * 12)[12].reason


def test_unfamiliar_input_withdraws_the_decision_and_the_label():
    seen = follow([SURE] * 12 + [replace(SURE, findings=[Finding(NoticeKind.FEATURES(), "label")])])
    assert (seen[12].decided, seen[13].decided) == (True, False)
    assert (seen[13].side, seen[13].probability, seen[13].score) == (None, None, 20)
    assert re.search("withdrawn.*unlike.*features are far", seen[13].reason)


def test_no_decision_is_made_beyond_the_length_of_the_training_recordings():
    seen = follow([FAINT] * 16 + [SURE] * 50, DecisionRange(11, 16))
    assert not any(each.decided for each in seen.values())
    assert "would be untested" in seen[66].reason


def test_a_fault_at_the_last_look_gives_one_more_look_and_no_further_one():
    faulty = replace(SURE, findings=[Finding(NoticeKind.MISSING_CONDITIONS(), "decision")])
    assert follow([faulty] * 16 + [SURE] * 7, DecisionRange(11, 16))[23].decided
    assert not any(
        p.decided for p in follow([faulty] * 23 + [SURE] * 50, DecisionRange(11, 16)).values()
    )


def test_the_reason_tells_the_time_until_the_next_look():
    reason = follow([Score(0, 0.0)] * 67, DecisionRange(11, 91))[67].reason
    assert reason.endswith("The next decision can come after 12 s more of clean signal.")
