"""`--frequencies`. The data is simulated unless a test says so."""

import numpy as np
import pytest
from scipy import linalg, signal

import neuroverdict as nv
from neuroverdict.models.decoding import flicker
from neuroverdict.models.decoding.flicker import FlickerBank
from neuroverdict.training.cohorts.cohort import Cohort
from tests.cohorts import messages
from tests.signals import CAP, make_raw, noise, scalp
from tests.support import DATA, cli, json_lines, needs_data

BACK = ("O1", "O2", "Pz", "P3", "P4")


def gazing(*frequencies, sfreq=256.0, names=BACK, seconds=6):
    """Each frequency in turn, with its second harmonic, at O1 and O2. With 0 there is none."""
    hertz = np.repeat(frequencies, round(seconds * sfreq))
    phase, data = 2 * np.pi * hertz * np.arange(len(hertz)) / sfreq, scalp(len(hertz), names)
    data[[names.index("O1"), names.index("O2")]] += 5e-6 * (np.sin(phase) + np.sin(2 * phase) / 2)
    return make_raw(data, sfreq, names)


def test_scores_are_those_of_scipys_filters_and_subspace_angles():
    data = noise(768) * signal.windows.hann(768)
    phases = 2 * np.pi * 13 * np.outer(np.arange(768) / 256, np.arange(1, 6))
    expected = 0
    for order in range(1, 6):
        band = signal.sosfiltfilt(signal.butter(4, 8 * order, "high", fs=256, output="sos"), data)
        angle = linalg.subspace_angles(band.T, np.c_[np.sin(phases), np.cos(phases)]).min()
        expected += (order**-1.25 + 0.25) * np.cos(angle) ** 2
    assert FlickerBank([13], 768, 256, 88)(data)[0] == pytest.approx([expected], rel=0.03)


@pytest.mark.parametrize(("sfreq", "names"), [(256.0, BACK), (128.0, BACK[:2]), (1000.5, CAP)])
def test_the_verdict_follows_the_gaze_and_has_no_label_without_flicker(sfreq, names):
    verdicts = messages(gazing(13, 0, 21, sfreq=sfreq, names=names), frequencies=[13, 17.0, "21"])
    for start, label in [(3, "13"), (9, None), (15, "21")]:
        labels = [v.label for v in verdicts if start <= v.stream_time <= start + 3]
        assert labels.count(label) > 0.7 * len(labels) > 0
    final = verdicts[-1]
    assert list(final.probabilities) == ["13", "17", "21"]
    assert sum(final.probabilities.values()) == pytest.approx(1)
    assert (final.method, final.decided, final.warnings) == ("flicker", False, [])


@pytest.mark.parametrize(("n_channels", "frequencies"), [(1, (13, 17, 21)), (8, (20, 30))])
def test_coloured_noise_seldom_stands_out(n_channels, frequencies):
    windows = signal.lfilter([1], [1, -0.9], noise(200 * 512, n_channels))
    bank = FlickerBank(frequencies, 512, 256, 88)
    assert 0 < np.mean([bank(window)[1] >= 1 for window in np.hsplit(windows, 200)]) < 0.09


def test_hum_a_dead_channel_and_chunking_change_no_label():
    raw = gazing(30)
    raw.apply_function(lambda row: row + 1e-4 * np.sin(2 * np.pi * 60 * raw.times), picks="O1")
    raw.apply_function(lambda row: 0 * row, picks="Pz")
    whole = messages(raw, frequencies="20,30")
    pieces = messages(raw, frequencies="20,30", options={"chunk": 5})
    assert {verdict.label for verdict in whole} == {"30"}
    assert [v.score for v in whole] == pytest.approx([v.score for v in pieces])


@pytest.mark.parametrize("attended", [11, 22])
def test_shared_harmonics_are_warned_of_and_an_octave_is_still_told_apart(attended):
    final = nv.run(gazing(attended), frequencies="11,22,12.5")
    assert final.label == str(attended)
    assert [text.split(",")[0] for text in final.warnings] == [
        "11 Hz and 22 Hz share a harmonic at 22 Hz",
        "12.5 Hz shares a harmonic with mains at 50 Hz",
    ]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        *(({"frequencies": bad}, "different numbers") for bad in ("13,x", "13,13", "", [0, 13])),
        ({"frequencies": np.linspace(4, 40, 6000)}, "6000 frequencies, and the limit is 256"),
        ({"frequencies": "13,70"}, "too slow for flicker at 70"),
        ({"frequencies": "13,17", "stop_when_decided": True}, "never decided"),
    ],
)
def test_what_cannot_work_is_refused(arguments, cause):
    with pytest.raises(nv.InputError, match=cause):
        nv.run(gazing(13, sfreq=128.0), **arguments)


@needs_data
@pytest.mark.slow
@pytest.mark.parametrize("frequencies", ["13,17,21", "8.57,10,12"])
def test_people_at_rest_get_a_label_in_at_most_a_twentieth_of_their_windows(
    frequencies, monkeypatch
):
    def share():
        cases = Cohort(DATA / "dementia" / "cohort.csv").cases[::2]
        found = (messages(case.entries[0].source, frequencies=frequencies) for case in cases)
        return np.mean([verdict.label is not None for own in found for verdict in own])

    monkeypatch.setattr("neuroverdict.inference.stages.flicker._STEP_SECONDS", 1.5)
    assert share() <= 0.05
    if "10" in frequencies:
        monkeypatch.setattr(flicker, "_ALPHA_BAR", flicker._BAR)
        assert share() > 0.05


@needs_data
@pytest.mark.slow
def test_real_flicker_and_idling_through_the_command(tmp_path):
    path, table = DATA / "ssvep" / "s03-session2_raw.fif", tmp_path / "flicker.csv"
    options = "--speed", "max", "--publish", "off", "--json", "--table", table
    verdicts = json_lines(cli("run", path, "--frequencies", "13,17,21", *options).stdout, "verdict")
    raw, right = nv.read_raw(path), []
    for cue in raw.annotations:
        latest = [v for v in verdicts if v["stream_time"] <= cue["onset"] - raw.first_time + 5][-1]
        right.append((latest["label"] or "idle") == cue["description"])
    assert np.mean(right) > 0.85
    assert "17" in table.read_text("utf-8").splitlines()[0]
