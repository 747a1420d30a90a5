"""The posterior behind `--choose`, on simulated scores."""

import msgspec
import numpy as np
import pytest
from scipy import stats

from neuroverdict.models.decoding.choice import Choice, ChoiceModel
from neuroverdict.training.decoders.choosing import (
    LeftOutChoice,
    LeftOutRun,
    choice_threshold,
    fit_choice,
)

NAMES = list("abcdef")


@pytest.mark.parametrize("stimuli", [("a", "b", "c"), ("a|b", "b|c|z", "c")])
def test_the_posterior_equals_that_of_a_multivariate_normal_with_a_vague_offset(stimuli):
    # Each stimulus's scores have a variance of 1, like the model's noise.
    scores = dict(zip(stimuli, ([0, 1, 2], [-1, 0, 1], [0.5]), strict=True))
    model = ChoiceModel(noise=1.0, effects=(0.0, 1.5), bias=0.4, min_epochs=1)
    choice = Choice(model, list("abc"))
    for name, own in scores.items():
        for score in own:
            choice.add(name, score)
    covariance = 1e6 + np.diag([0.4**2 + 1 / len(own) for own in scores.values()])
    likelihoods = [
        sum(
            stats.multivariate_normal(size * row, covariance).pdf([1, 0, 0.5])
            for size in model.effects
        )
        for row in np.array([[name in stimulus for stimulus in stimuli] for name in "abc"])
    ]
    assert list(choice.probabilities.values()) == pytest.approx(
        likelihoods / np.sum(likelihoods), abs=1e-4
    )


def person(rng, rounds=40):
    """A weak effect that varies, and candidates with biases of their own. The target is `a`."""
    means = (
        rng.normal(0, 0.35, len(NAMES))
        + rng.normal()
        + max(rng.normal(0.7, 0.3), 0) * (np.arange(6) == 0)
    )
    markers = np.tile(NAMES, rounds)
    return LeftOutRun(
        np.tile(means, rounds) + rng.normal(size=len(markers)), markers == "a", markers.tolist()
    )


def error_when_decided(models, rng):
    said = []
    for model in models * 15:
        run, choice = person(rng), Choice(model, NAMES)
        for marker, score in zip(run.markers, run.scores, strict=True):
            choice.add(marker, score)
            if choice.ready and choice.leader[1] >= 0.9:
                said.append(choice.leader[0])
                break
    assert len(said) >= 20
    return np.mean([name != "a" for name in said])


@pytest.mark.slow
def test_a_weak_effect_among_biased_candidates_keeps_the_target_only_with_the_bias():
    rng = np.random.default_rng(0)
    models = [fit_choice([person(rng) for _ in range(8)], min_epochs=3) for _ in range(20)]
    assert error_when_decided(models, rng) <= 0.1
    unbiased = [msgspec.structs.replace(model, bias=0.0) for model in models]
    assert error_when_decided(unbiased, rng) > 0.15


def test_a_person_without_a_response_is_seldom_decided_only_because_one_is_asked_for():
    rng = np.random.default_rng(0)
    model = fit_choice([person(rng) for _ in range(8)], min_epochs=3)
    sure, decided = np.zeros((2, 150), bool)
    for index in range(len(sure)):
        choice, biases = Choice(model, "ab"), rng.normal(0, model.bias, 2)
        for epoch in range(80):
            choice.add("ab"[epoch % 2], biases[epoch % 2] + rng.normal())
            if choice.ready and choice.leader[1] >= 0.9:
                sure[index], decided[index] = True, decided[index] or choice.responds
    assert decided.mean() <= 0.1 < sure.mean()


def test_the_threshold_rises_until_the_left_out_runs_keep_the_target():
    def run(right, surest):
        return LeftOutChoice(np.array([right]), np.array([surest]), 1.0)

    good = [run(True, 0.9999)] * 5
    assert choice_threshold(good, 0.1) == 0.9
    assert choice_threshold([*good, run(False, 0.96)], 0.1) == 0.98
    assert choice_threshold([*good, run(False, 0.9999)], 0.1) is None
    assert choice_threshold([run(False, 0.995)] * 10, 0.1) is None
    assert choice_threshold([run(False, 0.995)] * 9 + good[:1], 0.1) is None
    assert choice_threshold([run(True, 0.8)], 0.1) is None
