import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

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
    pulses=st.lists(
        st.tuples(st.integers(1, 254), st.integers(1, 254), st.integers(1, 254), st.integers(1, 4))
    ),
    idle=st.sampled_from([0, 255]),
    cuts=st.lists(st.integers(0, 300)),
)
def test_lines_that_switch_a_sample_apart_give_one_code(pulses, idle, cuts):
    codes, expected = [0] * 25, []
    for code, first, last, width in pulses:
        expected.append((len(codes), code))
        codes += [code & first or code, *[code] * width, code & last, 0, 0]
    assert decode([idle ^ code for code in codes], cuts) == expected


@pytest.mark.parametrize(
    ("levels", "switching", "expected"),
    [
        ([0, 0, 1, 1, 3, 2, 2, 0], 1, [(2, 1), (4, 2)]),
        ([0, 0, 1, 3, 7, 7, 7, 7, 0], 2, [(2, 7)]),
        ([0, 0, 1, 1, 7, 7, 0], 1, [(2, 1), (4, 7)]),
        ([0, 0, 8, 7, 7, 0], 1, [(2, 8), (3, 7)]),
        ([0, 0, 1, 0, 3, 0], 1, [(2, 1), (4, 3)]),
    ],
    ids=["both codes at once", "two steps", "held", "other lines", "between rests"],
)
def test_only_a_brief_value_between_its_neighbours_is_passing(levels, switching, expected):
    assert decode(levels, range(9), switching=switching) == expected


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
        ([0, 4, 4, 260, 260, 4, 4, 0], {}, [(1, 4), (3, 260)]),
        ([0, 4, 260, 256, 0], {"mask": 0xFF}, [(1, 4)]),
        ([1, 1, 0, 1], {"idle": 1}, [(2, 1)]),
        ([0, np.nan, np.inf, 1.9999], {}, [(3, 2)]),
        ([255] * 30 + [0] * 30 + [7, 0, 255], {}, [(30, 255), (60, 7), (62, 255)]),
    ],
    ids=["held", "mid-pulse", "long", "button", "mask", "idle", "not codes", "port cleared"],
)
def test_awkward_signals(levels, options, expected):
    assert decode(levels, **options) == expected


@given(
    pulses=st.lists(st.tuples(st.integers(1, 254), st.integers(1, 4), st.integers(8, 60))),
    start=st.integers(6, 100),
    rest=st.sampled_from([0, 255]),
    told=st.booleans(),
    cuts=st.lists(st.integers(0, 500)),
)
def test_a_channel_that_reports_only_changes_gives_each_pulse(pulses, start, rest, told, cuts):
    values, expected = [-1] * start, []
    for code, width, pause in pulses:
        expected.append((len(values), code))
        values += [rest ^ code] + [-1] * (width - 1) + [rest] + [-1] * pause
    assert decode(values, cuts, idle=rest if told else None) == expected


@pytest.mark.parametrize(
    ("changes", "options", "expected"),
    [
        ({30: 1, 80: 2, 130: 1}, {}, [(30, 1), (80, 2), (130, 1)]),
        ({30: 5, 80: 5, 81: 5}, {}, [(30, 5), (80, 5)]),
        ({0: 0, 30: 255, 33: 0}, {}, [(30, 255)]),
        ({30: 255, 80: 0, 90: 3}, {}, [(30, 255), (90, 3)]),
        ({30: 4, 32: 260, 34: 256, 36: 0}, {"mask": 0xFF}, [(30, 4)]),
        ({30: -2, 31: -2, 80: -5}, {}, [(30, 1), (80, 4)]),
    ],
    ids=["never reset", "same code", "first sample", "long 255", "mask", "signed port"],
)
def test_awkward_signals_that_rest_at_minus_one(changes, options, expected):
    values = [changes.get(sample, -1) for sample in range(150)]
    assert decode(values, **options) == decode(values, range(150), **options) == expected


def test_minus_one_is_a_code_where_it_is_not_the_rest():
    assert decode([0] * 30 + [-1, 0, 0, 1, 0]) == [(30, -1), (33, 1)]


FILTERS = {
    "polyphase": lambda word: signal.upfirdn(signal.firwin(81, 0.22), word, 1, 4)[40:-40],
    "iir": lambda word: signal.decimate(word - word[0], 4) + word[0],
}


@pytest.mark.parametrize("resample", FILTERS.values(), ids=FILTERS)
@pytest.mark.parametrize(
    ("rest", "stored", "codes"),
    [(0, "f8", (1, 2)), (0x980000 - 2**24, "f8", (1, 2)), (0x980000, "f4", (20, 10))],
)
@given(at=st.integers(500, 5000), width=st.integers(8, 200), cuts=st.lists(st.integers(0, 2000)))
def test_a_resampled_channel_gives_no_code(resample, rest, stored, codes, at, width, cuts):
    word = np.full(8000, float(rest))
    word[at : at + width] += codes[0]
    word[at + 1001 : at + 1001 + width] += codes[1]
    assert decode(resample(word).astype(stored), cuts, settle=512) == []


def test_a_channel_that_was_resampled_by_fft_gives_no_code():
    word = np.zeros(8000)
    word[1398:1419], word[5000:5020] = 20, 10
    assert decode(signal.resample(word, 2000), settle=512) == []


@pytest.mark.parametrize("seed", range(5))
def test_noise_and_coarse_scaling_are_not_taken_for_resampling(seed):
    levels = np.zeros(400)
    levels[200:205], levels[210], levels[300:305] = 5, 3, 5
    noisy = levels + np.random.default_rng(seed).normal(0, 0.08, 400)
    for values in (noisy, np.rint(levels / 0.183) * 0.183 + 0.09):
        assert decode(values) == [(200, 5), (210, 3), (300, 5)]


def test_status_bits():
    assert status_faults(0x9800FF) == (False, False)
    assert status_faults(0x8800FF) == (True, False)
    assert status_faults(0xD800FF) == (False, True)
    assert status_faults(0x0100FF) == (False, False)
