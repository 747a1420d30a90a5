"""alpha-wavelet, against closed forms, other libraries and planted effects."""

import numpy as np
import pytest

import neuroverdict as nv
from neuroverdict.base.stream import Chunk, Marker
from tests.cohorts import messages
from tests.models.methods.support import features, settled
from tests.signals import NAMES, make_info, make_raw, noise


def test_alpha_shares_come_from_two_stretches_of_the_closed_blocks():
    info, times = make_info(204.8), np.arange(10240) / 204.8
    gains = np.array([[9, 1, 1, 1], [9, 1, 1, 1], [1, 1, 1, 1], [9, 1, 1, 1], [1, 1, 1, 3]])
    data = gains.T.repeat(2048, axis=1) * np.sin(20 * np.pi * times) * 1e-5 + noise(10240) / 100
    blocks = [Marker(2048 * i, f"eyes/{'open' if i % 2 else 'closed'}") for i in range(1, 5)]
    method = settled("alpha-wavelet", info, channels="all", stretch=6)
    mean, first, second = features(method, info, [*blocks, Chunk(data)]).reshape(3, 4)
    np.testing.assert_allclose([first, second], [[1 / 4] * 4, [1 / 12] * 3 + [9 / 12]], rtol=0.01)
    np.testing.assert_allclose(mean, (first + second) / 2)


@pytest.mark.parametrize(("share", "label"), [(0.0575, "non-responder"), (0.0585, "responder")])
def test_the_published_rule_turns_at_its_cut_off(share, label):
    names = nv.load_model("alpha-t4").channels
    amplitudes = np.sqrt([share if name == "T8" else (1 - share) / 18 for name in names])
    data = np.outer(amplitudes, np.sin(np.arange(2000) * 2 * np.pi * 10.07 / 200)) * 1e-4
    seen = messages(make_raw(data, 200.0, names), "alpha-t4", kind=nv.Message)
    assert (seen[-1].label, seen[-1].probability, seen[-1].decided) == (label, None, False)
    assert "Witkowska" in seen[0].warnings[0]
    with pytest.raises(nv.InputError, match="lacks Fp1"):
        nv.run(make_raw(data[:4], 200.0, NAMES), "alpha-t4")
