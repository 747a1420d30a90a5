"""The stimulus-locked methods on public cohorts, with room for other library versions."""

import random

import pytest

import neuroverdict as nv
from tests.cohorts import rows
from tests.support import DATA, needs_data

pytestmark = [needs_data, pytest.mark.slow]
DIGITS, UCI = (DATA / f"{name}-averages" / "cohort.csv" for name in ("digit", "uci"))
# The full searches are on the scoreboard. These narrower ones take a few seconds.
NARROW = {
    "erp-mkl": {"forests": 0, "kernels": "linear", "c": 1},
    "stockwell-knn": {"counts": "all", "band_steps": "5,10", "time_steps": "0.1,0.25"},
}


@pytest.mark.parametrize(("table", "n", "least_auc"), [(DIGITS, 122, 0.84), (UCI, 114, 0.8)])
def test_erp_linear_separates_real_cohorts_with_its_defaults(table, n, least_auc):
    result = nv.evaluate(table, "erp-linear", folds=5, repeats=2)
    assert (result.n_subjects, result.simulated) == (n, False)
    assert result.auc >= least_auc
    assert result.brier < 0.2


@pytest.mark.parametrize("method", NARROW)
def test_the_published_methods_find_a_real_p300(method):
    result = nv.evaluate(DIGITS, method, folds=5, settings=NARROW[method] | {"events": "digit"})
    assert result.intervals["auc"][0] > 0.5


@pytest.mark.parametrize("method", ["erp-linear", "stockwell-knn"])
def test_shuffled_labels_score_at_chance_and_nobody_is_decided(method):
    listed = rows(DIGITS)
    labels = random.Random(0).sample([row["label"] for row in listed], len(listed))
    shuffled = [row | {"label": label} for row, label in zip(listed, labels, strict=True)]
    settings = NARROW.get(method, {}) | {"events": "digit"}
    result = nv.evaluate(shuffled, method, folds=5, settings=settings)
    # The cross-validated AUC of 122 subjects has a standard error of about 0.07.
    assert 0.3 < result.auc < 0.66
    assert result.decided_share == 0
