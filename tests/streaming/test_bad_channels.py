import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from neuroverdict.base.stream import Chunk, Gap, Marker
from neuroverdict.streaming.epochs import Epochs, EpochSegmenter
from neuroverdict.streaming.front_end import FrontEnd
from neuroverdict.streaming.preprocessing import Preprocessing
from neuroverdict.streaming.rejection import Limit
from neuroverdict.streaming.windows import Windows, WindowSegmenter
from tests.signals import CAP, chunks, cut_all, make_info, noise, scalp

SFREQ = 200
ROW = CAP.index("C3")


def cut(events, spec=None, limit="auto", names=CAP, **preprocessing):
    steps = Preprocessing(**{"channels": names, "band": (1.0, 40.0)} | preprocessing)
    kind = EpochSegmenter if isinstance(spec, Epochs) else WindowSegmenter
    segmenter = kind(FrontEnd(make_info(SFREQ, names)), spec or Windows(), steps, Limit(limit))
    return cut_all(segmenter, events)


def spoilt(fault, start, stop, seconds=20):
    data = scalp(seconds * SFREQ)
    part = np.s_[round(start * SFREQ) : round(stop * SFREQ)]
    row, other = data[ROW, part], scalp(seconds * SFREQ, seed=1)[ROW, part]
    data[ROW, part] = {
        "flat": 0 * row + 0.02,
        "faint": other / 100,
        "railed": np.clip(row, -4e-6, 4e-6),
        "missing": row * np.nan,
        "noisy": row + 5 * other,
        "very noisy": row + 30 * other,
        "unrelated": other,
        "bridged": data[CAP.index("Cz"), part] + other / 200,
    }[fault]
    return data


@pytest.mark.parametrize(
    ("fault", "found"),
    [
        *((why, {"C3": why}) for why in ("flat", "railed", "missing", "noisy", "unrelated")),
        ("faint", {"C3": "flat"}),
        ("very noisy", {"C3": "noisy"}),
        ("bridged", {"C3": "bridged", "Cz": "bridged"}),
    ],
)
def test_a_fault_is_found_at_once_or_within_seconds_and_the_channel_recovers(fault, found):
    assert cut([Chunk(spoilt(fault, 0, 2, seconds=2))])[0].bad == found
    bad = [window.bad for window in cut([Chunk(spoilt(fault, 4, 12))])]
    assert bad[:4] + bad[16:] == [{}] * 8
    assert bad[9:12] == [found] * 3


def test_blinks_pops_and_independent_channels_are_no_bad_channels():
    data = scalp(10 * SFREQ)
    for at in range(80, 1900, 300):
        data[:2, at : at + 60] += 3e-4 * np.hanning(60)
    data[ROW, 1010:1040] += 5e-4
    independent = noise(10 * SFREQ, len(CAP))
    assert not any(window.bad for signal in (data, independent) for window in cut([Chunk(signal)]))


def test_on_a_headset_the_loud_half_is_bad_and_not_the_quiet_one():
    names = ("TP9", "AF7", "AF8", "TP10")
    (window,) = cut([Chunk(noise(SFREQ) * [[60], [1], [1], [60]])], names=names)
    assert (window.bad, window.reason) == ({"TP9": "noisy", "TP10": "noisy"}, None)


def test_a_bad_channel_stays_out_of_the_average_reference():
    data, others = spoilt("very noisy", 0, 20), tuple(name for name in CAP if name != "C3")
    got = cut([Chunk(data)], reference=CAP)
    expected = cut([Chunk(data[np.array(CAP) != "C3"])], names=others, reference=others)
    np.testing.assert_allclose(
        [w.data[w.good] for w in got], [w.data for w in expected], atol=1e-18
    )
    assert {window.reason for window in cut([Chunk(data)], reference=("C3",))} == {"noisy C3"}


def test_an_electrode_that_returns_does_not_ring_in_a_slow_high_pass():
    band, clean = (0.1, 30.0), scalp(20 * SFREQ)
    got = cut([Chunk(spoilt("flat", 4, 10.5))], limit="off", band=band)
    back = [window.data[ROW] for window in got[11:] if not window.bad]
    assert len(back) >= 7
    assert np.abs(back).max() < 3 * np.abs(clean[ROW]).max()


@given(
    st.lists(st.integers(1, 900), min_size=1, max_size=4).map(lambda sizes: [*sizes, 150]),
    st.sampled_from(["flat", "noisy", "missing"]),
    st.integers(900, 2000),
)
def test_chunking_late_markers_labels_and_the_future_change_nothing(sizes, fault, length):
    data, samples = spoilt(fault, 1.3, 4.6, seconds=10), range(100, 700, 130)
    spec = Epochs(dict.fromkeys("ab", (-0.2, 0.8)))
    whole = cut([*(Marker(at, "a") for at in samples), Chunk(data)], spec, reference=CAP)
    late = [Marker(at, "ab"[at % 4 // 2]) for at in samples]
    part = cut([*chunks(data[:, :length], sizes), *late], spec, reference=CAP)
    assert any(epoch.bad for epoch in whole)
    assert [(e.bad, e.reason) for e in part] == [(e.bad, e.reason) for e in whole]
    np.testing.assert_array_equal([e.data for e in part], [e.data for e in whole])
    windows = cut([Chunk(data)], Windows(1.0, 0.5)), cut(chunks(data, sizes), Windows(1.0, 0.5))
    assert [w.bad for w in windows[0]] == [w.bad for w in windows[1]]
    np.testing.assert_array_equal(*([w.data for w in each] for each in windows))


def test_a_trial_with_a_flat_channel_does_not_taint_the_next_in_a_file_of_epochs():
    trials = [scalp(SFREQ, seed=1), spoilt("flat", 0, 1, seconds=1), scalp(SFREQ, seed=2)]
    got = cut([event for trial in trials for event in (Chunk(trial), Gap("epoch"))])
    assert [window.bad for window in got] == [{}, {"C3": "flat"}, {}]


def test_a_channel_that_alone_keeps_breaking_a_fixed_limit_is_set_aside_and_tried_again():
    data = scalp(45 * SFREQ)
    data[ROW, : 25 * SFREQ] += 2e-3 * np.sin(2 * np.pi * 50 * np.arange(25 * SFREQ) / SFREQ)
    got = cut([Chunk(data)], limit=160.0)
    assert [i for i, w in enumerate(got) if w.reason == "amplitude C3"] == [*range(10), 20]
    assert [i for i, w in enumerate(got) if w.bad] == [*range(10, 20), *range(21, 31)]


@pytest.mark.parametrize("rows", [np.s_[:], np.s_[:2], np.s_[ROW : ROW + 1]])
@pytest.mark.parametrize("seconds", [0.4, 1.6, 2.1])
def test_auto_rejects_a_blink_in_the_first_windows(rows, seconds):
    data, at = scalp(8 * SFREQ), round(seconds * SFREQ)
    data[rows, at : at + 40] += 20 * data.std() * np.hanning(40)
    got = cut([Chunk(data)], Windows(1.0, 0.5), band=(0.5, 45.0))
    holding = [w for w in got if w.start <= at and at + 40 <= w.stop]
    assert holding
    assert all(window.reason.startswith("amplitude") for window in holding)
    assert not any(w.reason for w in got if w.stop <= at or w.start > at + SFREQ)


def test_spans_marked_bad_reject_what_they_overlap_but_a_stimulus_may_be_called_bad():
    data = Chunk(scalp(6 * SFREQ))
    marks = [Marker(350, "BAD_move", 250), Marker(900, "bad"), Marker(1050, "blink", 50)]
    rejected = {w.start: w.reason for w in cut([*marks, data]) if w.reason}
    assert rejected == dict.fromkeys((200, 400), "in a span marked bad")
    stimuli = [Marker(300, "bad", 100), marks[0], Marker(700, "bad", 100)]
    epochs = cut([*stimuli, data], Epochs({"bad": (0, 0.5)}))
    assert [epoch.reason for epoch in epochs] == ["in a span marked bad", None]


@pytest.mark.parametrize(("gain", "adapts"), [(8, True), (1e4, False)])
def test_auto_follows_a_change_of_gain_but_not_a_cap_that_has_come_off(gain, adapts):
    data = scalp(60 * SFREQ)
    data[:, 10 * SFREQ :] *= gain
    assert {not window.reason for window in cut([Chunk(data)])[40:]} == {adapts}


@pytest.mark.parametrize(("shared", "bad"), [(0.1, {}), (0, {"C3": "unrelated"})])
def test_a_quiet_channel_beside_the_reference_is_told_from_one_with_only_noise(shared, bad):
    data = scalp(10 * SFREQ)
    data[ROW] = shared * data[ROW] + 0.3 * noise(10 * SFREQ, 1, seed=7)[0]
    assert cut([Chunk(data)])[-1].bad == bad


def test_a_headset_that_picks_up_only_hum_gives_no_evidence():
    hum = 200e-6 * np.sin(2 * np.pi * 50.03 * np.arange(6 * SFREQ) / SFREQ)
    amplifier = 0.3e-6 * np.random.default_rng(0).standard_normal((len(CAP), len(hum)))
    off, on = (cut([Chunk(signal + hum)]) for signal in (amplifier, scalp(len(hum))))
    assert off
    assert all(segment.rejection for segment in off)
    assert not any(segment.rejection for segment in on)
