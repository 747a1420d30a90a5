import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from neuroverdict.streaming.triggers import TriggerDecoder, status_faults


def decode(levels, cuts=(), settle=20, **options):
    decoder = TriggerDecoder(settle, **options)
    parts = np.split(np.array(levels, dtype=float), sorted(cuts))
    return [onset for part in parts for onset in decoder.push(part)] + decoder.flush()


@given(
    pulses=st.lists(st.tuples(st.integers(1, 254), st.integers(1, 8), st.integers(1, 30))),
    idle=st.sampled_from([0, 255, 256, 0xFCFF, 0xFFFF]),
    cuts=st.lists(st.integers(0, 300)),
    length=st.integers(1, 400),
)
def test_each_pulse_is_one_marker_for_any_chunking_and_truncation(pulses, idle, cuts, length):
    levels, expected = [idle] * 3, []
    for code, width, pause in pulses:
        expected.append((len(levels), code))
        levels += [idle ^ code] * width + [idle] * pause
    assert decode(levels[:length], cuts) == [onset for onset in expected if onset[0] < length]


@given(
    st.lists(st.tuples(st.sampled_from([0, 1, 3, 255, 256, 259]), st.integers(1, 30))), st.data()
)
def test_any_signal_decodes_alike_in_any_chunking(runs, data):
    levels = [level for level, width in runs for _ in range(width)]
    cuts = data.draw(st.lists(st.integers(0, len(levels))))
    assert decode(levels, cuts) == decode(levels, range(len(levels))) == decode(levels)


@pytest.mark.parametrize(
    ("levels", "options", "expected"),
    [
        ([0, 3, 3, 1, 1, 2], {}, [(1, 3), (3, 1), (5, 2)]),
        ([5, 5, 5, 0, 5], {}, [(0, 5), (4, 5)]),
        ([256, 768, 768, 768, 256], {}, [(1, 512)]),
        ([0, 4, 260, 4, 0], {}, [(1, 4), (2, 260)]),
        ([0, 4, 260, 256, 0], {"mask": 0xFF}, [(1, 4)]),
        ([1, 1, 0, 1], {"idle": 1}, [(2, 1)]),
        ([0, np.nan, np.inf, 1.9999], {}, [(3, 2)]),
        ([255] * 30 + [0] * 30 + [7, 0, 255], {}, [(30, 255), (60, 7), (62, 255)]),
    ],
    ids=["held", "mid-pulse", "long", "button", "mask", "idle", "not codes", "port cleared"],
)
def test_awkward_signals(levels, options, expected):
    assert decode(levels, **options) == expected


def test_status_bits():
    assert status_faults(0x9800FF) == (False, False)
    assert status_faults(0x8800FF) == (True, False)
    assert status_faults(0xD800FF) == (False, True)
    assert status_faults(0x0100FF) == (False, False)
