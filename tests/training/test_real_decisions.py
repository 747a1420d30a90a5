"""The promises on decisions, on the public cohorts."""

import numpy as np
import pytest

import neuroverdict as nv
from neuroverdict.models.decision import decider, lab
from neuroverdict.models.decision.lab import LabCheck
from tests import real_people as real
from tests.support import needs_data

pytestmark = [needs_data, pytest.mark.slow]
DECIDED_BY_LEARN_THEN_TEST = 0.096
"""The share of new people whom the rule of model format 3 decided in these 100 draws of 60."""


def pooled(size, draws):
    large = [name for name in real.METHODS if len(real.dataset(name).y) >= size + 8]
    return sum(real.subsample_decisions(name, size, range(draws)) for name in large)


@pytest.mark.parametrize(("size", "draws"), [(20, 3), (40, 3), (50, 20), (100, 20)])
def test_at_each_size_at_most_a_tenth_of_the_decisions_are_wrong(size, draws):
    _, decided, wrong = pooled(size, draws)
    assert wrong <= 0.1 * decided
    assert (decided > 100) == (size >= 50)


def test_from_sixty_people_half_as_many_again_are_decided_within_the_target():
    tested, decided, wrong = pooled(60, 100)
    assert decided / tested >= 1.5 * DECIDED_BY_LEARN_THEN_TEST
    assert wrong <= 0.1 * decided


@pytest.mark.parametrize(
    ("home", "method"),
    [("moscow", "riemann"), ("moscow", "coherence-kpls"), ("depression", "riemann")],
)
def test_other_labs_people_are_decided_only_without_the_signature(home, method, monkeypatch):
    model = real.model(home, method)
    rows = [
        row | {"subject": f"{away} {row['subject']}"}
        for away in real.RESTING
        if away != home
        for row in real.disguised(away, home)
    ]
    assert real.n_decided(real.vouched_for(rows, model)) <= 0.02 * len(rows)
    monkeypatch.setattr(LabCheck, "findings", lambda *_: [])
    assert real.n_decided(real.vouched_for(rows, model, duration=20)) > 0.05 * len(rows)


@pytest.mark.parametrize("home", ["moscow", "depression", "dementia"])
def test_nine_in_ten_of_the_home_labs_new_people_pass_also_after_a_harmless_change(home):
    for results in real.at_home(home, real.HARMLESS_CHANGES):
        assert np.mean([real.passes(result) for result in results]) >= 0.9


@pytest.mark.parametrize("cohort", ["digit-averages", "uci-averages", "uci-erp"])
def test_nine_in_ten_pass_on_epochs_too(cohort):
    method, settings = real.METHODS[cohort]
    results = nv.evaluate(real.listed(cohort), method, settings=settings).subjects
    assert np.mean([real.passes(result) for result in results]) >= 0.9


def labels_for_noise(home):
    noises = [real.noise(home, seed, exponent) for seed in range(3) for exponent in (0.5, 0.8, 1.2)]
    return len(noises) - nv.predict(noises, real.model(home)).n_no_verdict


def test_noise_gets_a_label_only_without_the_signature(monkeypatch):
    assert [labels_for_noise(home) for home in ("moscow", "depression", "dementia")] == [0, 0, 0]
    monkeypatch.setattr(LabCheck, "findings", lambda *_: [])
    assert labels_for_noise("moscow") > 0


def test_a_second_person_inherits_a_decision_only_without_the_latest_seconds(monkeypatch):
    kept, pairs = real.inherited_decisions(range(3))[True]
    assert (kept, pairs > 15) == (0, True)
    monkeypatch.setattr(decider, "_CONTRADICTS", 1)
    assert real.inherited_decisions(range(3))[True][0] > 0


def test_a_small_cohort_seldom_takes_its_own_labs_people_for_strangers(monkeypatch):
    signatures = np.array([own[0].signatures[-1] for own in real.dataset("moscow").checkpoints])

    def passed_in_an_unlucky_cohort():
        shares = []
        for seed in range(100):
            known, new = np.split(np.random.default_rng(seed).permutation(signatures), [12])
            check = lab.fit_lab_check(np.array([1]), known[:, None], np.arange(12))
            shares.append(np.mean([not check.findings(1, each) for each in new]))
        return np.quantile(shares, 0.1)

    assert passed_in_an_unlucky_cohort() >= 0.85
    monkeypatch.setattr(lab, "_AMPLE_COHORT", 1)
    assert passed_in_an_unlucky_cohort() < 0.85
