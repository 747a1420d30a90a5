"""`--feature-stream`, read by a real LSL inlet."""

import threading

import numpy as np
import pytest

import neuroverdict as nv
from neuroverdict.acquisition.live.liblsl import load_pylsl
from tests.live_support import unique_name
from tests.signals import NAMES, make_raw, noise

BANDS = {"theta": (4, 8), "smr": (12, 15)}


def streamed(source, begin=lambda: None, **options):
    """The stream's description, its samples and their stamps, and the run's own messages."""
    pylsl, name, windows, inlets = load_pylsl(local=True), unique_name(), [], []
    rows, stamps = [], []

    def on_message(message):
        if not inlets:
            inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", name, timeout=30)[0])
            inlet.open_stream(30)
            inlets.extend((inlet, inlet.info(30)))
            begin()
        elif isinstance(message, nv.Features):
            row, stamp = inlets[0].pull_sample(30)
            windows.append(message)
            rows.append(row)
            stamps.append(stamp)
        elif message.state == "ended":
            inlets[0].close_stream()

    asked = {"feature_stream": name, "settings": {"bands": BANDS}}
    nv.run(source, on_message=on_message, options={"local": True, **options}, **asked)
    return inlets[1], np.array(rows), np.array(stamps), windows


def test_each_window_is_a_labelled_sample_and_one_with_a_fault_is_nan():
    data = noise(10 * 200)
    data[0, 1210:1270] += 5e-4 * np.hanning(60)
    header, rows, stamps, windows = streamed(make_raw(data, 200))
    assert header.get_channel_labels() == [f"{name} {band}" for name in NAMES for band in BANDS]
    assert (header.nominal_srate(), set(header.get_channel_units())) == (2, {"V^2"})
    faulty = np.array([bool(window.fault) for window in windows])
    assert [window.end for window in windows if window.fault][:2] == [6.5, 7]
    assert np.isnan(rows[faulty]).all()
    expected = np.array([window.bandpower.power.ravel() for window in windows])
    np.testing.assert_allclose(rows[~faulty], expected[~faulty], rtol=1e-6)
    np.testing.assert_allclose(np.diff(stamps), 0.5, atol=2e-3)


def test_a_live_window_has_the_stamp_that_its_last_sample_had():
    pylsl, name, sfreq = load_pylsl(local=True), unique_name(), 1000
    info = pylsl.StreamInfo(name, "EEG", len(NAMES), sfreq, "float32", name)
    info.set_channel_labels(list(NAMES))
    outlet = pylsl.StreamOutlet(info)
    sent = pylsl.local_clock() + np.arange(3 * sfreq) / sfreq
    rows, done = (noise(len(sent)).T * 1e6).tolist(), threading.Event()

    def send():
        # In real time, and each chunk a fifth of a second after its last sample.
        for at in range(0, len(sent), 130):
            done.wait(sent[at : at + 130][-1] + 0.2 - pylsl.local_clock())
            outlet.push_chunk(rows[at : at + 130], sent[at : at + 130].tolist())

    sender = threading.Thread(target=send)
    _, _, stamps, windows = streamed(f"lsl:{name}", sender.start, duration=3)
    sender.join()
    lasts = [round(window.end * sfreq) - 1 for window in windows]
    # The stream is decimated, so a window is complete only some samples after its end.
    assert windows[-2].stream_time > windows[-2].end + 0.01
    np.testing.assert_allclose(stamps[-3:], sent[lasts[-3:]], atol=2e-3, rtol=0)


@pytest.mark.parametrize(
    ("names", "said"),
    [
        ({"feature_stream": ""}, "needs a name"),
        ({"feature_stream": "a", "verdict_stream": "a"}, "different names"),
    ],
)
def test_a_name_that_cannot_be_found_is_refused(names, said):
    with pytest.raises(nv.InputError, match=said):
        nv.run("sim:comet", "alpha-t4", options={"local": True, "duration": 1}, **names)
