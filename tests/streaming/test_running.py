"""Running means."""

import numpy as np

from neuroverdict.streaming.running import RunningMean


def test_a_huge_value_leaves_no_residue_in_a_sliding_mean():
    mean = RunningMean((1,), span=5)
    for value in [1, 1e30, *[1] * 8]:
        mean.add(np.array([float(value)]))
    assert mean.mean[0] == 1
