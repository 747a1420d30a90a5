"""The delay of simulated lights and sounds, against the delay that was planted."""

import tracemalloc
from contextlib import closing

import mne
import numpy as np
import pytest
from scipy.signal import butter, lfilter

from neuroverdict.acquisition.open import open_source
from neuroverdict.acquisition.photodiode import Photodiode
from neuroverdict.base.errors import InputError
from neuroverdict.base.stream import Channel, Chunk, Gap, Marker, StreamInfo


def sine(hertz, t):
    return np.sin(2 * np.pi * hertz * t + 0.5)


def highpass(lit, hertz, sfreq):
    return lfilter(*butter(1, hertz, "high", fs=sfreq), lit)


def chopped(t):
    return t * 217 % 1 < 0.8


# Each takes whether a stimulus is on, the seconds since its onset, the time and the rate.
SENSORS = {
    "pulse": lambda on, since, t, sfreq: on,
    "dark pulse on an offset": lambda on, since, t, sfreq: 5000.0 - on,
    "toggle": lambda on, since, t, sfreq: np.cumsum(since == 0) % 2,
    "one frame": lambda on, since, t, sfreq: since < 0.016,
    "slow rise": lambda on, since, t, sfreq: lfilter(*butter(1, 15, fs=sfreq), on),
    "ramp": lambda on, since, t, sfreq: on * np.minimum(1, (since + 1 / sfreq) / 0.015),
    "chopped light": lambda on, since, t, sfreq: (0.2 + on) * chopped(t),
    "hum": lambda on, since, t, sfreq: on + 2 * sine(50.03, t) + 0.3 * sine(150.09, t),
    "flicker": lambda on, since, t, sfreq: on + 0.3 * sine(60, t) + sine(0.1, t),
    "AC-coupled": lambda on, since, t, sfreq: highpass(on, 10, sfreq),
    "tone": lambda on, since, t, sfreq: on * sine(440, since),
    "aliased tone": lambda on, since, t, sfreq: on * sine(1170, t),
    "click": lambda on, since, t, sfreq: (since < 0.003) * np.cos(np.pi * since * sfreq),
}


def simulate(sensor="pulse", sfreq=1000, delay=0.031, interval=(0.5, 0.7), lasts=0.1, **more):
    """The signal, and the samples of the markers and of the onsets."""
    rng = np.random.default_rng(more.get("seed", 0))
    times = 1.5 + np.cumsum(rng.uniform(*interval, more.get("count", 60)))
    markers = np.rint(times * sfreq).astype(int)
    delays = delay + more.get("jitter", 0.002) * rng.standard_normal(len(markers))
    onsets = np.delete(markers + np.rint(delays * sfreq).astype(int), more.get("dropped", []))
    samples = np.arange(markers[-1] + 2 * sfreq)
    since = (samples - np.r_[-sfreq, onsets][np.searchsorted(onsets, samples, "right")]) / sfreq
    signal = SENSORS.get(sensor, sensor)((since < lasts) * 1.0, since, samples / sfreq, sfreq)
    return signal + rng.normal(0, more.get("noise", 0.02), len(samples)), markers, onsets


def listener(sfreq):
    return Photodiode(StreamInfo("simulated", sfreq, (Channel("PD", "PD", "misc", ""),)), "pd")


def measure(signal, markers, sfreq=1000, others=(), chunk=4000):
    photodiode = listener(sfreq)
    for marker in (*(Marker(sample, "stimulus") for sample in markers), *others):
        photodiode.push(marker)
    for start in range(0, len(signal), chunk):
        photodiode.push(Chunk(signal[None, start : start + chunk]))
    return photodiode.result()


@pytest.mark.parametrize("sfreq", [250, pytest.param(1000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("sensor", SENSORS)
def test_every_sensor_gives_the_delay_to_a_sample(sensor, sfreq):
    signal, markers, onsets = simulate(sensor, sfreq)
    found, delays = measure(signal * 1e-5, markers, sfreq), (onsets - markers) / sfreq
    assert (found.found, found.missed) == (60, 0)
    assert found.delay == pytest.approx(np.median(delays), abs=1.01 / sfreq)
    assert found.jitter == pytest.approx(delays.std(), abs=1 / sfreq)


@pytest.mark.parametrize(
    ("sensor", "sfreq"),
    [
        (lambda on, since, t, sfreq: (1 - on) * chopped(t), 1000),
        (lambda on, since, t, sfreq: on * sine(1130, t), 250),
    ],
    ids=["chopped light that goes out", "a tone that beats with the rate"],
)
def test_a_sensor_that_blurs_some_onsets_still_gives_the_delay(sensor, sfreq):
    signal, markers, onsets = simulate(sensor, sfreq)
    found = measure(signal, markers, sfreq)
    assert found.found >= 54
    assert found.delay * sfreq == pytest.approx(np.median(onsets - markers), abs=1.01)


TIMINGS = {
    "before the marker": {"delay": -0.04},
    "a wireless headphone": {"delay": 0.28, "jitter": 0.015},
    "fast and regular": {"interval": (0.1, 0.1), "lasts": 0.05},
    "later than the last one ends": {"interval": (0.1, 0.1), "lasts": 0.05, "delay": 0.07},
    "later than the next marker": {"interval": (0.1, 0.1), "lasts": 0.04, "delay": 0.12},
    "a short blank": {"interval": (0.6, 0.6), "lasts": 0.55},
    "noisy": {"noise": 0.15},
    "noiseless": {"noise": 0},
}


@pytest.mark.parametrize("timing", TIMINGS)
def test_the_onset_is_told_from_the_ends_and_from_its_neighbours(timing):
    signal, markers, onsets = simulate(**TIMINGS[timing])
    found = measure(signal, markers)
    assert found.found == 60
    assert found.delay == pytest.approx(np.median(onsets - markers) / 1000, abs=0.00101)


def test_markers_without_an_onset_are_missed_unless_they_are_no_stimuli():
    signal, markers, _ = simulate(jitter=0, dropped=[0, 7, 8, 30])
    others = [Marker(sample + 20, label) for sample in markers for label in ("response", "note/x")]
    others += [Marker(at, "tone") for at in np.random.default_rng(1).choice(len(signal), 90)]
    found = measure(signal, markers, others=others)
    assert (found.delay, found.jitter, found.found, found.missed) == (0.031, 0, 56, 94)


@pytest.mark.parametrize("kind", ["white", "brown", "flat", "missing", "evoked", "unrelated"])
def test_a_channel_without_the_stimuli_gives_no_delay(kind):
    signal, markers, _ = simulate(sfreq=250, count=200)
    white = np.random.default_rng(1).standard_normal(len(signal))
    response = lfilter(-np.hanning(20), 1, np.isin(np.arange(len(signal)), markers + 15))
    channels = {
        "white": white,
        "brown": white.cumsum(),
        "flat": 0 * white,
        "missing": np.nan * white,
        "evoked": lfilter([1], [1, -0.95], white) + 6 * response,
        "unrelated": simulate(sfreq=250, count=200, seed=1)[0],
    }
    names = [f"picture{n}" if n % 2 else "face" for n in range(200)]
    found = measure(channels[kind], [], 250, others=map(Marker, markers, names))
    assert (found.delay, found.jitter, found.found, found.missed) == (None, None, 0, 200)
    assert "--marker-offset" not in found.describe()


def test_a_marker_that_follows_each_stimulus_does_not_claim_its_end():
    signal, markers, _ = simulate(jitter=0)
    found = measure(signal, markers, others=[Marker(sample + 180, "tone") for sample in markers])
    assert (found.delay, found.found, found.missed) == (0.031, 60, 60)


@pytest.mark.slow
def test_chunking_changes_nothing():
    signal, markers, _ = simulate("hum", 250, count=150)
    assert measure(signal, markers, 250, chunk=7) == measure(signal, markers, 250, chunk=10**6)


def test_the_jump_at_a_gap_is_no_onset():
    signal, markers, _ = simulate(jitter=0)
    photodiode = listener(1000)
    for sample in markers:
        photodiode.push(Marker(sample, "stimulus"))
    for number, part in enumerate(np.split(signal, markers - 80)):
        photodiode.push(Gap("next epoch"))
        photodiode.push(Chunk(part[None] + 3 * number))
    assert (photodiode.result().delay, photodiode.result().found) == (0.031, 60)


def recording(kind):
    signal, markers, _ = simulate(jitter=0, noise=0)
    info = mne.create_info(["Cz", "Erg1"], 1000, ["eeg", kind])
    raw = mne.io.RawArray([1e-5 * sine(10, np.arange(len(signal)) / 1000), signal], info, verbose=0)
    return raw.set_annotations(mne.Annotations(markers / 1000, 0, "1"))


@pytest.mark.parametrize(("kind", "offset"), [("eeg", 0), ("misc", 0.031), ("stim", 0.02)])
def test_the_offset_to_use_includes_the_one_that_was_given(kind, offset):
    options = {"marker_offset": offset}
    with closing(open_source(recording(kind), options, photodiode="Erg1")) as source:
        photodiode = Photodiode(source.info, "Erg1", offset)
        for event in source.events():
            photodiode.push(event)
    found = photodiode.result()
    assert (found.delay, found.found) == (pytest.approx(0.031 - offset), 60)
    assert found.describe().endswith("--marker-offset 0.0310")


def test_markers_that_were_made_of_the_sensors_own_edges_are_left_out():
    signal, markers, onsets = simulate(jitter=0, noise=0)
    found = measure(signal, markers, others=[Marker(sample, "PD:1") for sample in onsets])
    assert (found.delay, found.found, found.missed) == (0.031, 60, 0)


def test_an_unknown_channel_is_refused():
    with pytest.raises(InputError, match=r"`photodiode` names 'Light'.*Erg1, Cz"):
        open_source(recording("misc"), photodiode="Light")


@pytest.mark.slow
def test_memory_does_not_grow_with_the_signal():
    signal, markers, _ = simulate(count=6000)
    tracemalloc.start()
    found = measure(signal, markers)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found.found == 6000
    assert peak < signal.nbytes / 2
