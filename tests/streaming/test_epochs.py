import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from neuroverdict.base.stream import Chunk, Gap, Marker
from neuroverdict.streaming.epochs import Epochs, EpochSegmenter, Response
from neuroverdict.streaming.filters import butterworth
from neuroverdict.streaming.front_end import FrontEnd
from neuroverdict.streaming.ocular import Ocular, fit_matrix, ica_matrix
from neuroverdict.streaming.preprocessing import Preprocessing
from neuroverdict.streaming.rejection import Limit
from neuroverdict.streaming.running import RunningAverage
from tests.signals import NAMES, chunks, cut_all, make_info, make_raw, noise
from tests.support import DATA, needs_data

SPANS = {"a": (-0.2, 0.8)}


def segmenter(spec=None, sfreq=100.0, names=NAMES, eog=()):
    preprocessing = Preprocessing(channels=names, band=(0.1, 30.0), eog=eog)
    info = make_info(sfreq, (*names, *eog))
    return EpochSegmenter(FrontEnd(info), spec or Epochs(SPANS), preprocessing, Limit("off"))


@pytest.mark.parametrize("sfreq", [128.0, 204.8, 512.0])
def test_overlapping_epochs_and_their_average_equal_mnes(sfreq):
    data, samples = noise(8000), np.arange(300, 7000, 97)
    got = cut_all(segmenter(sfreq=sfreq), [*(Marker(s, "a") for s in samples), *chunks(data)])
    filtered = signal.sosfilt(butterworth((0.1, 30.0), sfreq), data - data[:, :1])
    events = np.c_[samples, 0 * samples, 0 * samples + 1]
    theirs = mne.Epochs(make_raw(filtered, sfreq), events, tmin=-0.2, tmax=0.8, verbose="error")
    expected = theirs.get_data(verbose="error")
    np.testing.assert_allclose([epoch.data for epoch in got], expected, atol=1e-18)
    assert got[0].first_time == pytest.approx(theirs.times[0])
    average = RunningAverage(got[0].data.shape)
    for epoch in got:
        average.add(epoch.data)
    np.testing.assert_allclose(average.mean, theirs.average().data, atol=1e-18)
    np.testing.assert_allclose(average.standard_error, expected.std(0, ddof=1) / len(got) ** 0.5)


@given(
    st.lists(st.integers(1, 400), min_size=1, max_size=4).map(lambda sizes: [*sizes, 50]),
    st.dictionaries(st.integers(0, 3100), st.integers(-3000, 500), max_size=12),
    st.integers(0, 3000),
)
def test_early_or_late_each_marker_gives_exactly_one_epoch(sizes, delays, length):
    data, events, owed, sent = noise(3000), [], dict(delays), 0
    for chunk in chunks(data[:, :length], sizes):
        due = [sample for sample in owed if sample + owed[sample] <= sent]
        events += [*(Marker(sample, "a") for sample in due), chunk]
        owed = {sample: delay for sample, delay in owed.items() if sample not in due}
        sent += chunk.data.shape[1]
    got = cut_all(segmenter(), events + [Marker(sample, "a") for sample in owed])
    inside = sorted(sample for sample in delays if 20 <= sample < length - 80)
    expected = cut_all(segmenter(), [*(Marker(sample, "a") for sample in inside), Chunk(data)])
    assert len(got) == len(delays)
    cut = sorted((epoch for epoch in got if not epoch.reason), key=lambda epoch: epoch.start)
    assert [epoch.start + 20 for epoch in cut] == inside
    np.testing.assert_array_equal([e.data for e in cut], [e.data for e in expected])


def test_every_marker_without_an_epoch_has_its_reason():
    events = [Marker(5, "a"), Marker(990, "a"), Chunk(noise(1000)), Gap("lost"), Chunk(noise(3000))]
    events += [Marker(s, "a") for s in (200, 3500, 3500, 3990)] + [Marker(3600, "unwanted")]
    assert [epoch.reason for epoch in cut_all(segmenter(), events)] == [
        "before the stream began",
        "spans a gap",
        "missed: marker too late",
        None,
        "repeated marker",
        "after the stream ended",
    ]


@pytest.mark.parametrize("size", [1, 5000])
def test_the_button_press_rule(size):
    spec = Epochs({**SPANS, "b": (0, 0.5)}, response=Response("press", ("a",), (0.15, 1.15)))
    presses = {100: 14, 400: 15, 700: 115, 1000: 116}
    markers = [Marker(sample, "a") for sample in presses] + [Marker(1300, "b")]
    markers += [Marker(sample + delay, "press") for sample, delay in presses.items()]
    got = cut_all(segmenter(spec), markers + chunks(noise(1500), [size]))
    assert [epoch.reason for epoch in got] == ["no response", None, None, "no response", None]
    assert [epoch.ready for epoch in got] == [265, 481, 816, 1165, 1351]


SCALP = ("Fp1", "Fp2", "F3", "F4", "Cz", "P3", "P4", "Oz")


def blinking():
    """Clean signal, and the same with blinks, whose last row is the EOG."""
    clean = noise(6000, 9)
    clean[8] *= 0.2
    blinks = np.convolve(np.arange(6000) % 230 == 100, np.hanning(30), "same") * 3e-4
    return clean, clean + np.outer([0.8, 0.8, 0.4, 0.4, 0.2, 0.1, 0.1, 0.05, 1], blinks)


@pytest.mark.parametrize(("kind", "eog"), [("regression", 1), ("ica", 1), ("ica", 0)])
def test_ocular_correction_removes_blinks_from_epochs_before_and_after_its_fit(kind, eog):
    markers = [Marker(sample, "a") for sample in range(300, 5800, 230)]

    def epochs(data, ocular):
        own = segmenter(
            Epochs(SPANS, ocular=ocular), names=SCALP, eog=("VEOG",) * bool(ocular) * eog
        )
        events = markers + chunks(data[: len(own.front_end.info.channels)])
        return np.array([epoch.data for epoch in cut_all(own, events)])

    clean, dirty = blinking()
    truth = epochs(clean, None)
    before = np.abs(epochs(dirty, None) - truth).max(axis=(1, 2))
    after = np.abs(epochs(dirty, Ocular(kind, 20.0)) - truth).max(axis=(1, 2))
    assert len(after) == len(markers)
    assert (after < 0.15 * before).all()


@pytest.mark.parametrize("blinks", [False, True])
def test_rounding_does_not_change_the_ica_and_without_blinks_it_removes_nothing(blinks):
    data, names = blinking()[blinks][: len(SCALP), :2000], tuple(SCALP)
    matrix = fit_matrix("ica", data, 100, names, len(names))
    data[0] *= 1 + 1e-13
    np.testing.assert_allclose(fit_matrix("ica", data, 100, names, len(names)), matrix, atol=1e-7)
    assert np.array_equal(matrix, np.eye(len(names))) != blinks


@needs_data
def test_ica_takes_from_real_eeg_what_mnes_ica_takes():
    path = DATA / "formats" / "eeglab" / "eeglab_data.set"
    raw = mne.io.read_raw(path, preload=True, verbose="error").filter(1, 30, verbose="error")
    eyes = raw.get_data("FPz")
    data = raw.drop_channels(["EOG1", "EOG2"]).get_data()
    ica = mne.preprocessing.ICA(15, random_state=0, verbose="error").fit(raw, verbose="error")
    match = np.corrcoef(ica.get_sources(raw).get_data(), eyes)[-1, :-1]
    theirs = ica.apply(raw, exclude=[np.abs(match).argmax()], verbose="error").get_data()
    ours = ica_matrix(data, eyes) @ data
    assert np.corrcoef((data - ours).ravel(), (data - theirs).ravel())[0, 1] > 0.95


@pytest.mark.parametrize("size", [7, 6000])
def test_epochs_that_wait_for_the_ocular_fit_come_out_at_its_last_sample(size):
    own = segmenter(Epochs(SPANS, ocular=Ocular("regression", 20.0)), names=SCALP, eog=("VEOG",))
    events = [Marker(sample, "a") for sample in (300, 2500)] + chunks(blinking()[1], [size])
    assert [epoch.ready for epoch in cut_all(own, events)] == [2000, 2581]


def test_a_marker_may_stand_for_several_names_and_a_remark_for_none():
    labels = ["a|b", "b|c", "note/a", "stimulate/late", "c | a"]
    events = [*(Marker(100 * (i + 1), label) for i, label in enumerate(labels)), Chunk(noise(700))]
    parts = cut_all(segmenter(Epochs(SPANS, separator="|")), events)
    assert [epoch.label for epoch in parts] == ["a|b", "c | a"]
    every = cut_all(segmenter(Epochs({"*": (0, 0.5)})), events)
    assert [epoch.label for epoch in every] == ["a|b", "b|c", "c | a"]
