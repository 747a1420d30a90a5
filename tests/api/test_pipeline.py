"""`Pipeline`: the messages of `run`, from samples that a program pushes."""

import threading
import weakref

import mne
import msgspec
import numpy as np
import pytest
from scipy import signal
from threadpoolctl import threadpool_info, threadpool_limits

import neuroverdict as nv
from tests.cohorts import messages, model
from tests.signals import CAP, make_raw, noise, pieces, scalp

SFREQ = 200
MARKERS = [(300 + 170 * i, "121112"[i % 6]) for i in range(14)]
OF_THE_RUN = ("run", "latency_ms", "lag_ms", "source")


def recording(markers=MARKERS):
    data = scalp(15 * SFREQ)
    data[3, 900:1500] = 0
    return make_raw(data, SFREQ, CAP, markers)


def fields(found):
    """What the messages say, with their numbers apart so that rounding can be allowed for."""
    numbers = []

    def walk(value):
        if isinstance(value, msgspec.Struct):
            value = msgspec.structs.asdict(value)
        if isinstance(value, dict):
            return {key: walk(each) for key, each in value.items() if key not in OF_THE_RUN}
        if isinstance(value, list | tuple):
            return [walk(each) for each in value]
        if isinstance(value, float | np.ndarray):
            numbers.append(np.ravel(value))
            return np.shape(value)
        return value

    return walk(found), numbers


def assert_same(found, expected):
    (words, numbers), (same_words, same_numbers) = fields(found), fields(expected)
    assert words == same_words
    for ours, theirs in zip(numbers, same_numbers, strict=True):
        scale = np.abs(np.nan_to_num(theirs)).max(initial=0)
        assert np.allclose(ours, theirs, rtol=1e-4, atol=1e-6 * scale, equal_nan=True)


def pushed(raw, sizes, markers=MARKERS, **asked):
    pipeline, found = nv.Pipeline(raw.info, **asked), []
    for sample, label in markers:
        found += pipeline.mark(label, sample)
    for piece in pieces(raw.get_data(), sizes):
        found += pipeline.push(piece)
    return found + pipeline.finish()


@pytest.fixture(scope="module")
def everything():
    asked = {"model": model("riemann"), "detect": "2:1", "epochs": "1,2", "frequencies": "12,15"}
    asked |= {"measure": "Pz:0.3,0.5", "settings": {"tfr": "wavelet"}}
    asked["features"] = "signal,welch,stockwell,wavelet,bandpower"
    return asked, messages(recording(), kind=nv.Message, **asked)


@pytest.mark.parametrize("sizes", [(1,), (37, 0, 3, 411), (10**6,)])
def test_it_gives_the_messages_of_run_however_the_samples_are_cut(everything, sizes):
    asked, expected = everything
    assert {type(m) for m in expected} == {nv.Status, nv.Verdict, nv.Epoch, nv.Features}
    assert_same(pushed(recording(), sizes, **asked), expected)


def test_a_decoder_chooses_as_it_does_in_a_run():
    options = {"params": {"paradigm": "digits", "chosen": "3", "seconds": "120"}}
    raw = nv.read_raw("sim:qsi", options=options)
    decoder = nv.train_decoder(raw, {"chosen": "3", "other": "rest"})
    raw.crop(0, 20)
    notes = raw.annotations
    markers = zip(raw.time_as_index(notes.onset, use_rounding=True), notes.description, strict=True)
    asked = {"model": decoder, "choose": "1,2,3"}
    expected = messages(raw, kind=nv.Trial | nv.Verdict | nv.Epoch, **asked)
    found = pushed(raw, (50,), list(markers), **asked)
    assert_same([m for m in found if not isinstance(m, nv.Status)], expected)
    assert expected[-1].evidence.accepted > 2


@pytest.mark.parametrize("late", [0, 100, 900])
def test_a_late_marker_gives_the_same_epoch(late):
    raw = recording()
    pipeline, found, waiting = nv.Pipeline(raw.info, epochs="1,2"), [], MARKERS.copy()
    for count, piece in enumerate(pieces(raw.get_data(), (10,))):
        if waiting and waiting[0][0] + late <= 10 * count:
            sample, label = waiting.pop(0)
            found += pipeline.mark(int(label), sample) if late else pipeline.mark(label)
        found += pipeline.push(piece)
    for sample, label in waiting:
        found += pipeline.mark(label, sample)
    found += pipeline.finish()
    epochs = [m for m in found if isinstance(m, nv.Epoch)]
    assert_same(epochs, messages(raw, kind=nv.Epoch, epochs="1,2"))
    assert len(epochs) == len(MARKERS)


def test_a_trigger_channel_gives_markers_and_holds_back_no_window():
    codes = np.zeros((1, 15 * SFREQ))
    for sample, label in MARKERS:
        codes[0, sample : sample + 5] = int(label)
    info = mne.create_info([*CAP, "STI 014"], SFREQ, ["eeg"] * len(CAP) + ["stim"])
    raw = mne.io.RawArray(np.vstack((scalp(15 * SFREQ), codes)), info, verbose="error")
    epochs = [m for m in pushed(raw, (7,), [], epochs="1,2") if isinstance(m, nv.Epoch)]
    assert_same(epochs, messages(raw, kind=nv.Epoch, epochs="1,2"))
    assert len(epochs) == len(MARKERS)
    first = nv.Pipeline(info, features="bandpower").push(raw.get_data(stop=SFREQ))
    assert isinstance(first[-1], nv.Features)


def test_a_gap_and_a_bad_span_act_as_in_a_recording():
    raw = recording()
    raw.annotations.append([5.2, 9], [0, 1], ["boundary", "BAD_move"])
    asked = {"epochs": "1,2", "features": "bandpower"}
    pipeline = nv.Pipeline(raw.info, **asked)
    for sample, label in MARKERS:
        pipeline.mark(label, sample)
    pipeline.mark("BAD_move", 9 * SFREQ, duration=SFREQ)
    before, after = np.hsplit(raw.get_data(), [1040])
    found = pipeline.push(before) + pipeline.gap() + pipeline.push(after) + pipeline.finish()
    results = [m for m in found if not isinstance(m, nv.Status)]
    assert_same(results, messages(raw, kind=nv.Epoch | nv.Features, **asked))
    reasons = {m.reason for m in results if isinstance(m, nv.Epoch)}
    assert {"spans a gap", "in a span marked bad"} <= reasons
    assert sum(found[-1].gaps.values()) == 1


REFUSED = [
    (lambda p: p.push(np.zeros((50, 4))), r"\(50, 4\).*samples\.T"),
    (lambda p: p.push(np.zeros(4)), r"samples\[:, None\]"),
    (lambda p: p.push(np.zeros((3, 50))), r"\(4, n_times\)"),
    (lambda p: p.push(np.zeros((1, 4, 50))), r"\(4, n_times\)"),
    (lambda p: p.push(np.zeros((4, 50), complex)), "real numbers"),
    (lambda p: p.push(np.ones((4, 50), np.int16)), "whole numbers.*`unit`"),
    (lambda p: p.push([[0.0], [0.0, 0.0], [0.0], [0.0]]), "real numbers"),
    (lambda p: p.push([["a"]] * 4), "real numbers"),
    (lambda p: p.push(None), "real numbers"),
    (lambda p: p.mark(None), "text or a number"),
    (lambda p: p.mark(" "), "text or a number"),
    (lambda p: p.mark("1", 1.5), "whole number of samples"),
    (lambda p: p.mark("1", -1), "whole number of samples"),
]


def test_a_refusal_says_why_and_changes_nothing():
    raw, asked = make_raw(noise(1300), SFREQ), {"features": "bandpower", "epochs": "1"}
    pipeline, found = nv.Pipeline(raw.info, **asked), []
    for piece, (call, said) in zip(pieces(raw.get_data(), (100,)), REFUSED, strict=True):
        with pytest.raises(nv.InputError, match=said):
            call(pipeline)
        found += pipeline.push(piece)
    assert_same(found + pipeline.finish(), pushed(raw, (100,), [], **asked))


@pytest.mark.parametrize(
    ("info", "options", "said"),
    [
        ({"sfreq": 100}, None, "needs an mne.Info"),
        (mne.create_info(["Cz"], 100, "eeg"), {"duration": 3}, "`duration` has no use"),
        (mne.create_info(["Cz"], 100, "eeg"), {"sfreq": 50}, "states its rate"),
        (mne.create_info(["Cz"], 100), None, "EEG or MEG"),
    ],
)
def test_what_cannot_be_used_is_refused_at_the_start(info, options, said):
    with pytest.raises(nv.InputError, match=said):
        nv.Pipeline(info, features="bandpower", options=options)


def test_it_keeps_nothing_of_the_callers_and_starts_no_thread():
    raw, threads = make_raw(noise(1000), SFREQ), threading.active_count()
    pipeline, found = nv.Pipeline(raw.info, features="signal,bandpower"), []
    for piece in pieces(raw.get_data(), (30,)):
        buffer = piece.copy()
        found += pipeline.push(buffer)
        buffer[:] = np.nan
        reference = weakref.ref(buffer)
        del buffer
        assert reference() is None
    assert threading.active_count() <= threads
    assert_same(found + pipeline.finish(), pushed(raw, (30,), [], features="signal,bandpower"))


def test_linear_algebra_has_one_thread_in_a_call_and_its_own_afterwards(monkeypatch):
    pipeline = nv.Pipeline(make_raw(noise(1), SFREQ).info, features="bandpower")
    during, sosfilt = [], signal.sosfilt

    def threads():
        return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

    def noting(*arguments, **keywords):
        during.append(threads())
        return sosfilt(*arguments, **keywords)

    monkeypatch.setattr(signal, "sosfilt", noting)
    with threadpool_limits(2):
        before = threads()
        pipeline.push(noise(SFREQ))
        assert (during[0], threads()) == ({1}, before)


def test_a_caller_who_changes_a_message_changes_no_later_one(everything):
    asked, expected = everything
    pipeline, raw = nv.Pipeline(recording().info, **asked), recording()
    early = [message for sample, label in MARKERS for message in pipeline.mark(label, sample)]
    early += pipeline.push(raw.get_data(stop=1500))
    for message in early:
        if isinstance(message, nv.Features):
            message.channels.clear()
            for array in (message.signal.data, message.welch.power, message.bandpower.power):
                array *= 0
        elif isinstance(message, nv.Epoch) and message.accepted:
            message.channels.clear()
            message.mean *= 0
    late = pipeline.push(raw.get_data(start=1500)) + pipeline.finish()
    assert_same(late, expected[len(early) :])


def test_the_unit_and_the_bad_channels_are_those_given():
    raw = make_raw(noise(1000), SFREQ)
    raw.info["bads"] = ["F4"]
    pipeline = nv.Pipeline(raw.info, features="bandpower", options={"unit": "nV"})
    found = pipeline.push(np.rint(raw.get_data() * 1e9).astype(int))
    last = [m for m in found if isinstance(m, nv.Features)][-1]
    expected = messages(raw, kind=nv.Features, features="bandpower")[-1]
    assert last.channels == ["F3", "P3", "P4"]
    np.testing.assert_allclose(last.bandpower.power, expected.bandpower.power, rtol=1e-3)


def test_markers_that_never_came_are_named_in_the_final_verdict():
    pipeline = nv.Pipeline(recording().info, detect="2:1")
    pipeline.push(recording().get_data())
    final = pipeline.finish()[-1]
    assert (final.final, final.label) == (True, None)
    assert "No markers were seen" in final.warnings[0]
    assert pipeline.finish() == []
    with pytest.raises(nv.InputError, match="has finished"):
        pipeline.push(np.zeros((len(CAP), 1)))


def test_after_ctrl_c_in_a_push_it_still_gives_the_final_verdict(monkeypatch):
    raw = recording()
    pipeline = nv.Pipeline(raw.info, model("riemann"))
    pipeline.push(raw.get_data(stop=800))

    def interrupt(*_, **__):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr("scipy.signal.sosfilt", interrupt)
        with pytest.raises(KeyboardInterrupt):
            pipeline.push(raw.get_data(start=800))
    with pytest.raises(nv.InputError, match="was interrupted"):
        pipeline.gap()
    status, final = pipeline.finish()
    assert (status.state, final.final, final.evidence.accepted) == ("interrupted", True, 7)
