"""`--stop-at-count` and `--stop-at-sme`."""

import numpy as np
import pytest

import neuroverdict as nv
from neuroverdict.inference.messages import Measure
from neuroverdict.inference.stop_rule import StopRule
from tests.cohorts import messages
from tests.inference.test_measures import oddball

MEASURE = "Pz:0.3,0.5"


def last_of_each(found):
    return {each.label: each for each in found if isinstance(each, nv.Epoch)}


def test_a_run_ends_at_the_epoch_that_completes_the_rarest_condition():
    raw = oddball("aab" * 8, {"a": 0, "b": 0})
    raw[0, 1850] = 1e-2
    found = messages(raw, kind=nv.Message, epochs="a,b", stop_at_count=4)
    assert [(m.count, m.remaining) for m in found if getattr(m, "label", "") == "b"] == [
        (1, 3),
        (1, 6),
        (2, 3),
        (3, 2),
        (4, 0),
    ]
    assert (last_of_each(found)["a"].count, found[-1].state) == (10, "ended")


def test_each_side_of_the_detector_is_one_condition_and_the_verdict_is_final():
    found = messages(
        oddball("abc" * 8, dict.fromkeys("abc", 0)),
        kind=nv.Message,
        detect="a:rest",
        stop_at_count=3,
    )
    assert {label: each.count for label, each in last_of_each(found).items()} == {
        "a": 3,
        "b": 2,
        "c": 2,
    }
    assert found[-1].final


def test_a_run_ends_once_every_measure_is_precise_or_has_its_count():
    raw = oddball("ab" * 60, {"a": 1e-5, "b": 0})
    asked = {"epochs": "a,b", "measure": [MEASURE, "Fz:0.1,0.12"], "stop_at_sme": 0.2}
    found = messages(raw, kind=nv.Epoch, **asked)
    for last in last_of_each(found).values():
        assert 20 < last.count < 60
        assert max(measure.sme for measure in last.measures) <= 0.2e-6
    halfway = found[len(found) // 2]
    needed = halfway.count * (max(measure.sme for measure in halfway.measures) / 0.2e-6) ** 2
    assert 0 < halfway.count + halfway.remaining - needed < 5
    assert len(messages(raw, kind=nv.Epoch, stop_at_count=6, **asked)) == 12


@pytest.mark.slow
@pytest.mark.parametrize("needed", [12, 25, 60])
@pytest.mark.parametrize("tails", [None, 5])
def test_the_true_error_at_the_stop_is_within_15_percent_of_the_target(needed, tails):
    """On simulated amplitudes whose true error reaches the target after `needed` epochs."""
    rng, rule, errors, true_smes = np.random.default_rng(0), StopRule(sme=1.0), [], []
    for _ in range(1500):
        draws = (
            rng.standard_t(tails, 600) * (1 - 2 / tails) ** 0.5 if tails else rng.normal(size=600)
        )
        values, counts = 1e-6 * needed**0.5 * draws, np.arange(1, 601)
        means = values.cumsum() / counts
        variances = (np.square(values).cumsum() / counts - means**2) / np.maximum(counts - 1, 1)
        for count in range(2, 601):
            sme = variances[count - 1] ** 0.5
            measure = Measure(channels=["Pz"], span=(0, 1), unit="V", count=count, sme=sme)
            if rule.remaining(count, count, [measure]) == 0:
                break
        errors.append(1e6 * means[count - 1])
        true_smes.append((needed / count) ** 0.5)
    assert np.mean(true_smes) == pytest.approx(1, abs=0.1)
    assert np.sqrt(np.mean(np.square(errors))) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize(
    ("asked", "said"),
    [
        ({"epochs": "a", "stop_at_sme": 1}, "something to measure"),
        ({"stop_at_count": 5}, "must know them all"),
        ({"measure": MEASURE, "stop_at_sme": 1}, "must know them all"),
        ({"epochs": "a", "stop_at_count": 0}, "whole number from 1"),
        ({"epochs": "a", "measure": MEASURE, "stop_at_sme": 1e-6}, "microvolts"),
        ({"epochs": "a", "measure": MEASURE, "stop_at_sme": float("nan")}, "microvolts"),
    ],
)
def test_a_rule_that_could_not_stop_is_refused(asked, said):
    with pytest.raises(nv.InputError, match=said):
        nv.run("sim:qsi", **asked)
