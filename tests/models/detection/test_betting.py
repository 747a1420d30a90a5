from copy import deepcopy
from itertools import combinations

import numpy as np
import pytest

from neuroverdict.models.detection.betting import Template, Wealth


@pytest.mark.parametrize(("size", "count"), [(2, 1), (6, 1), (6, 3)])
@pytest.mark.parametrize("unit", [1e-13, 1e-5])
def test_over_all_placings_of_the_targets_a_bet_keeps_the_wealth(size, count, unit):
    """This is the martingale property, on data that no Gaussian model fits."""
    rng = np.random.default_rng(size + count)
    wealth = Wealth(3, np.eye(5), [Template(np.hanning(5), np.ones(3), 0.5)])
    for good, n_bins in ([1, 1, 1], 5), ([1, 0, 1], 4), ([1, 1, 1], 5):
        epochs, after = unit * rng.standard_cauchy((size, 3, 5)), []
        for chosen in combinations(range(size), count):
            after.append(deepcopy(wealth))
            after[-1].bet(epochs, np.isin(range(size), chosen), np.array(good, bool), n_bins)
        factors = np.exp([other.log_e_value - wealth.log_e_value for other in after])
        assert factors.mean() == pytest.approx(1)
        wealth = after[factors.argmax()]
    assert wealth.log_e_value > 0.05


def test_a_bad_channel_has_no_say():
    epochs, targets = np.random.default_rng(0).normal(size=(8, 3, 5)), np.arange(8) < 2
    found = []
    for size in (0, 1000):
        epochs[targets, 1] = size
        wealth = Wealth(3, np.eye(5), [])
        for _ in range(2):
            wealth.bet(epochs, targets, np.array([True, False, True]), 5)
        found.append(wealth.log_e_value)
    assert found[0] == found[1] != 0
