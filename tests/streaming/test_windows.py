import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from neuroverdict.base.errors import InputError
from neuroverdict.base.stream import Chunk, Gap, Marker
from neuroverdict.streaming.filters import FirFilter
from neuroverdict.streaming.front_end import FrontEnd
from neuroverdict.streaming.preprocessing import Preprocessing
from neuroverdict.streaming.rejection import Limit
from neuroverdict.streaming.segment import Rejection, Segment
from neuroverdict.streaming.windows import Windows, WindowSegmenter
from tests.signals import NAMES, chunks, cut_all, make_info, noise, pieces

SIZES = st.lists(st.integers(1, 3000), min_size=1, max_size=5).map(lambda s: [*s, 300])


def windows(events, sfreq=200.0, spec=None, limit="off", info=None, **preprocessing):
    preprocessing = Preprocessing(**{"channels": NAMES, "band": (1.0, 40.0)} | preprocessing)
    info = info or make_info(sfreq)
    return cut_all(
        WindowSegmenter(FrontEnd(info), spec or Windows(), preprocessing, Limit(limit)), events
    )


def test_filtering_equals_scipy_from_the_first_samples_steady_state():
    data = noise(2000) + np.array([[0.02], [-0.01], [0], [0.003]])
    got = windows(chunks(data, [33]), channels=("P4", "F3"), reference=("F4", "P3"), notch=50.0)
    referenced = data[[3, 0]] - data[[1, 2]].mean(axis=0)
    sos = np.vstack(
        [
            signal.butter(2, 1, "highpass", fs=200, output="sos"),
            signal.butter(4, 40, fs=200, output="sos"),
            signal.tf2sos(*signal.iirnotch(50, 30, fs=200)),
        ]
    )
    steady = signal.sosfilt_zi(sos)[:, None] * referenced[None, :, :1]
    expected, _ = signal.sosfilt(sos, referenced, zi=steady)
    np.testing.assert_allclose(np.hstack([w.data for w in got]), expected, atol=1e-13)


@given(SIZES, st.integers(1, 6))
def test_a_decimating_fir_equals_a_centred_convolution(sizes, factor):
    data, taps = noise(1500), signal.firwin(61, 0.1)
    fir = FirFilter(taps, 4, factor)
    got = np.hstack([*map(fir.process, pieces(data, [0, *sizes])), fir.drain()])
    held = np.pad(data, ((0, 0), (0, 30)), "edge")
    expected = signal.convolve(held, taps[None], "same")[:, :1500:factor]
    np.testing.assert_allclose(got, expected, atol=1e-18)


def test_decimation_keeps_the_band_in_phase_and_stops_aliases():
    times = np.arange(20480) / 2048
    wanted, alias = (np.tile(np.sin(2 * np.pi * f * times), (4, 1)) for f in (20, 256 - 20))
    options = {"sfreq": 2048.0, "lowest_rate": 256, "fir_seconds": 3.3}
    kept, stopped = (windows(chunks(x * 1e-5), **options)[4] for x in (wanted, alias))
    assert (kept.start, kept.stop, kept.data.shape) == (8192, 10240, (4, 256))
    np.testing.assert_allclose(kept.data * 1e5, wanted[:, 8192:10240:8], atol=0.005)
    assert np.abs(stopped.data).max() < 1e-8


@given(SIZES, st.sampled_from([128.0, 204.8, 678.19]), st.booleans(), st.integers(0, 3000))
def test_any_chunking_and_truncation_give_the_same_windows(sizes, sfreq, fir, length):
    data = noise(3000)
    data[1, 700:720] = np.nan
    options = {"lowest_rate": 169, "fir_seconds": 1.0 if fir else None, "reference": NAMES}
    spec = Windows(1.0, 0.6)
    whole = windows([Chunk(data)], sfreq, spec, **options)
    part = windows(chunks(data[:, :length], sizes), sfreq, spec, **options)
    complete = [window for window in whole if window.ready < length]
    assert len(complete) <= len(part) <= sum(window.stop <= length + 3 for window in whole)
    for a, b in zip(complete, part, strict=False):
        assert (a.start, a.stop, a.ready, a.reason) == (b.start, b.stop, b.ready, b.reason)
        np.testing.assert_allclose(a.data, b.data, atol=1e-17)


def test_windows_do_not_drift_at_a_fractional_rate():
    got = windows(chunks(noise(204800), [4096]), 204.8, Windows(1.0, 0.6))
    assert len(got) == 2498
    assert {window.data.shape[1] for window in got} == {205}
    assert max(abs(window.start - k * 81.92) for k, window in enumerate(got)) <= 0.5


def test_no_window_spans_a_gap_and_each_archived_epoch_gives_one():
    events = [e for seed in range(3) for e in (Chunk(noise(1695, seed=seed) + seed), Gap("epoch"))]
    got = windows(events, 169.55, Windows(10.0), fir_seconds=3.3)
    assert [(w.start, w.stop) for w in got] == [(0, 1695), (1695, 3390), (3390, 5085)]
    assert max(np.abs(window.data).max() for window in got) < 1e-4


def test_markers_label_blocks():
    events = [Marker(400, "closed"), Marker(500, "other"), Marker(900, "open"), Chunk(noise(1200))]
    got = windows(events, spec=Windows(blocks=("closed", "open")))
    assert [w.label for w in got] == ["", "", "closed", "closed", "closed", "open"]
    assert [w.reason for w in got] == [None] * 4 + ["between blocks", None]


@pytest.mark.parametrize("start", [0, 600])
@pytest.mark.parametrize(
    ("value", "stop", "fault"),
    [(np.nan, 200, "missing"), (np.inf, 1, "missing"), (0.02, 200, "flat"), (0.0201, 90, "railed")],
)
def test_a_faulty_channel_is_named_and_poisons_nothing(start, value, stop, fault):
    data = noise(2000) + 0.02
    clean = windows([Chunk(data.copy())], reference=NAMES)
    data[2, start : start + stop] = value
    got = windows(chunks(data, [7]), limit=160.0, reference=NAMES)
    others = windows([Chunk(data)], channels=("F3", "F4", "P4"), reference=("F3", "F4", "P4"))
    bad = [window for window in got if window.bad]
    assert not any(window.reason for window in got)
    assert (bad[0].start, bad[0].bad, bad[-1].start <= start + 400) == (start, {"P3": fault}, True)
    np.testing.assert_allclose(bad[0].data[bad[0].good], others[start // 200].data, atol=1e-15)
    np.testing.assert_allclose(got[-1].data, clean[-1].data, atol=1e-9)


def test_saturation_is_railed_even_with_rejection_off():
    data = noise(400)
    data[1, 250] = -160e-6
    got = windows([Chunk(data)], info=make_info(200.0, saturation=160e-6))
    assert [window.bad for window in got] == [{}, {"F4": "railed"}]


@pytest.mark.parametrize(("limit", "scale"), [(160.0, 1), ("auto", 1), ("auto", 1000)])
def test_an_artifact_is_rejected_by_its_channel(limit, scale):
    data = noise(2000)
    data[3, 1250:1290] += 3e-4 * np.sin(np.linspace(0, 4 * np.pi, 40))
    got = windows([Chunk(data * scale)], limit=limit)
    assert {w.start: w.reason for w in got if w.reason} == {1200: "amplitude P4"}


@pytest.mark.parametrize(
    ("info", "cause"),
    [
        (make_info(200.0, ("F3", "F4", "O1")), "lacks P3, P4; it has F3, F4, O1"),
        (make_info(200.0, ("F3", "F4", "P3", "P4", "P4")), "several channels labelled P4"),
        (make_info(64.0), "64 Hz, too slow"),
    ],
)
def test_a_stream_that_cannot_serve_is_refused_by_name(info, cause):
    with pytest.raises(InputError, match=cause):
        windows([], info=info)


def test_a_plug_in_can_still_give_a_segment_its_reason_as_text():
    segment = Segment(noise(10), 0, 10, 10, reason="mine")
    assert segment.rejection == Rejection("mine")
    segment.rejection = Rejection("flat", "Cz")
    assert (segment.reason, segment.rejection.channel) == ("flat Cz", "Cz")
    segment.reason = None
    assert segment.rejection is None
