"""Simulated logs, against the offset and the drift that were planted."""

import numpy as np
import pytest

from neuroverdict.acquisition.markers.clock_fit import EventTimes, fit_clock

CASES = {
    "plain": {},
    "hours off": {"offset": -40_000.0},
    "a wrong nominal rate": {"drift": 2e-3},
    "missing and extra triggers": {"missing": 0.25, "extra": 0.25},
    "one row in ten is triggered": {"missing": 0.9},
    "a late start and an early end": {"recorded": (0.3, 0.6)},
    "a log of one block": {"logged": (0.4, 0.6)},
    "a small overlap": {"recorded": (0, 0.6), "logged": (0.4, 1)},
    "fast": {"interval": (0.08, 0.14), "missing": 0.1},
    "slow": {"interval": (10, 30), "drift": -3e-4},
    "long breaks": {"rest": 600},
    "regular in blocks": {"interval": (1, 1), "rest": 20},
    "regular with labels": {"interval": (1, 1), "targets": 0.2, "recorded": (0.2, 0.7)},
    "few": {"count": 8},
}


def simulate(seed, count=300, interval=(0.9, 1.1), offset=12.0, drift=8e-5, **case):
    """The log, the markers, and where the planted line puts each row."""
    rng = np.random.default_rng(seed)
    rests = case.get("rest", 0) * rng.uniform(1, 2, count) * (np.arange(count) % 40 == 0)
    times = np.cumsum(rng.uniform(*interval, count) + rests)
    labels = (rng.random(count) < case.get("targets", 0)).astype(int)
    logged, recorded = (
        np.arange(*np.multiply(case.get(side, (0, 1)), count).astype(int))
        for side in ("logged", "recorded")
    )
    recorded = recorded[rng.random(len(recorded)) >= case.get("missing", 0)]
    extra = rng.uniform(0, times[-1], round(case.get("extra", 0) * count))
    markers = np.r_[times[recorded], extra].round(3)
    order, codes = markers.argsort(), np.r_[labels[recorded], np.zeros(len(extra), int)]
    truth = times[logged] + rng.normal(0, 0.002, len(logged))
    rows = (truth - offset) / (1 + drift)
    return EventTimes(rows, labels[logged]), EventTimes(markers[order], codes[order]), truth


@pytest.mark.parametrize("case", CASES)
def test_the_line_places_every_row(case):
    log, markers, truth = simulate(0, **CASES[case])
    fit = fit_clock(log, markers, 1000)
    assert fit.rival is None
    assert fit(log.times) == pytest.approx(truth, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_no_seed_gives_a_wrong_line_without_a_rival(case):
    sure = 0
    for seed in range(20):
        log, markers, truth = simulate(seed, **CASES[case])
        if (fit := fit_clock(log, markers, 1000)).rival is None:
            assert fit(log.times) == pytest.approx(truth, abs=0.01)
            sure += 1
    assert sure >= 15


@pytest.mark.parametrize(
    "case", [{}, {"recorded": (0.2, 0.7)}, {"missing": 0.2, "extra": 0.1}, {"logged": (0.5, 0.7)}]
)
def test_regular_intervals_leave_a_rival(case):
    log, markers, _ = simulate(0, interval=(1, 1), **case)
    assert abs(fit_clock(log, markers, 1000).rival) == pytest.approx(1, abs=0.01)
