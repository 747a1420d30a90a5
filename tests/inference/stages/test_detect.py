from dataclasses import replace

import mne
import numpy as np
import pytest
from scipy import stats

import neuroverdict as nv
from scripts.bench.detection import (
    DESIGNS,
    LATE,
    RATE,
    Design,
    Recording,
    alarms,
    children,
    digit,
    runs,
)
from tests.cohorts import messages
from tests.signals import make_raw, noise
from tests.support import DATA, needs_data

SHORT = Design(runs(T=25, S=75), 1)


def relabelled(recording, name):
    recording.markers = [
        replace(m, label=name(i, m.label)) for i, m in enumerate(recording.markers)
    ]
    return recording


def with_marker_after(recording, seconds, name):
    """Follow each marker by another, where `name` gives one."""
    later = [
        replace(marker, sample=marker.sample + round(seconds * RATE), label=name(i, marker.label))
        for i, marker in enumerate(recording.markers)
    ]
    recording.markers += [marker for marker in later if marker.label]
    recording.markers.sort(key=lambda marker: marker.sample)
    return recording


@pytest.mark.parametrize(
    "name",
    [
        "rare stimuli never in a row",
        "response depends on the one before",
        "the same, with a spacing of two",
        "the same, with two standards",
        "later responses overlap",
        "targets end a train of five",
        "targets come after a longer wait",
    ],
)
@pytest.mark.slow
def test_an_order_that_fools_a_blind_comparison_gives_no_false_alarms(name):
    assert alarms(DESIGNS[name], range(3)) <= 1 < alarms(DESIGNS[name], range(3), lookback=0)


def test_drift_is_harmless_because_only_neighbours_in_time_are_compared():
    design = DESIGNS["drift, as targets grow commoner"]
    recording = Recording(design, 0)
    heights = [
        [recording.data[0, m.sample + 23] for m in recording.markers if m.label == k] for k in "TS"
    ]
    assert stats.ttest_ind(*heights).pvalue < 0.01
    assert alarms(design, range(3)) <= 1


@pytest.mark.parametrize("order", ["ST" * 40, ("S" * 30 + "T" * 30) * 2])
def test_alternating_and_blocked_designs_are_warned_of(order):
    final = nv.run(Recording(Design(lambda _: order), 0), detect="T:S")
    assert (final.label, "little to compare" in final.reason) == ("undetected", True)
    assert ["blocks or alternate" in text for text in final.warnings] == [True]


def test_a_planted_difference_is_found_when_the_e_value_reaches_the_bar_and_stays_found():
    verdicts = messages(Recording(SHORT, 0, 15), detect=("T", "S"), settings={"alpha": 0.01})
    first = next(i for i, verdict in enumerate(verdicts) if verdict.e_value >= 100)
    assert [v.decided for v in verdicts] == [i >= first for i in range(len(verdicts))]
    assert (verdicts[first - 1].label, verdicts[-1].label) == ("undetected", "present")
    assert {verdict.threshold for verdict in verdicts} == {100}
    assert "must reach 100" in verdicts[first - 1].reason
    assert (verdicts[-1].reason, verdicts[-1].warnings) == (None, [])


def test_naming_the_right_wave_gives_more_evidence_than_naming_a_wrong_one():
    short = Design(runs(SST=10, S=20), 1)
    right, wrong = (
        sum(
            nv.run(Recording(short, seed, 8), detect="T:S", settings={"expect": wave}).score
            for seed in range(4)
        )
        for wave in ("P300", "N120")
    )
    assert right > wrong + 4


@pytest.mark.parametrize(("wave", "message"), [("big", "any, p300, mmn"), ("P900", "outside span")])
def test_a_wave_that_cannot_be_looked_for_is_refused(wave, message):
    with pytest.raises(nv.InputError, match=message):
        nv.run("sim:qsi", detect="T:S", settings={"expect": wave})


def test_a_list_and_rest_compare_the_same_stimuli_and_no_button_press():
    recording = relabelled(Recording(SHORT, 0, 15), lambda i, m: "5" if m == "T" else "123"[i % 3])
    with_marker_after(recording, 0.4, lambda _, label: "response" * (label == "5"))
    finals = [nv.run(recording, detect=d) for d in ("5:1,2,3", "5:rest", ("5", ["1", "2", "3"]))]
    assert {(final.label, final.score) for final in finals} == {("present", finals[0].score)}
    assert set(finals[1].evidence.conditions) == {"1", "2", "3", "5"}


@pytest.mark.parametrize("name", [lambda _, m: "9" * (m == "T"), lambda i, _: f"trial {i}"])
def test_button_codes_and_numbered_trials_leave_the_epochs_comparable(name):
    final = nv.run(with_marker_after(Recording(SHORT, 0, 15), 0.3, name), detect="T:S")
    assert (final.label, final.warnings) == ("present", [])


@pytest.mark.parametrize(
    ("detect", "target", "standard"),
    [
        ("'cue,2':'cue,1'", "cue,2", "cue,1"),
        ('"a:b":c', "a:b", "c"),
        ("task:'rest'", "task", "rest"),
    ],
)
def test_awkward_labels_work_in_quotes_and_chunks_change_nothing(detect, target, standard):
    names = {"T": target, "S": standard}
    recording = relabelled(Recording(SHORT, 0, 15), lambda i, m: names[m] if i > 2 else "start")
    markers = [(marker.sample, marker.label) for marker in recording.markers]
    raw = make_raw(recording.data, RATE, recording.info.names, markers)
    small, whole = (
        messages(raw, detect=detect, options=nv.SourceOptions(chunk=size)) for size in (7, 10_000)
    )
    assert [v.e_value for v in small] == pytest.approx([v.e_value for v in whole])
    assert (whole[-1].label, whole[-1].warnings) == ("present", [])
    assert set(whole[-1].evidence.conditions) == {target, standard}
    epochs = messages(raw, kind=nv.Epoch, epochs=f"'{target}','{standard}'")
    assert {epoch.label for epoch in epochs} == {target, standard}


@pytest.mark.parametrize(("first", "warned"), [("rest", False), ("start", True)])
def test_rest_that_pools_a_marker_of_its_name_with_others_says_so(first, warned):
    names = {"T": "task", "S": "rest"}
    recording = relabelled(Recording(SHORT, 0, 15), lambda i, m: names[m] if i > 2 else first)
    final = nv.run(recording, detect="task:rest")
    assert (final.label, "marker_called_rest" in final.warning_kinds) == ("present", warned)


def test_a_lacking_marker_is_a_warning_and_a_lacking_side_an_error():
    recording = Recording(Design(runs(T=4, S=8)), 0)
    assert "No marker matches 'X'" in nv.run(recording, detect="T:S,X").warnings[0]
    with pytest.raises(nv.InputError, match="No marker matches 'X', 'Y'"):
        nv.run(recording, detect="T:X,Y")
    with pytest.raises(nv.InputError, match="cannot be on both sides"):
        nv.run(recording, detect="T:T,S")


@pytest.mark.parametrize("reference", ["recorded", "average"])
def test_a_channel_that_dies_is_left_out_and_named_and_raises_no_alarm(reference):
    # The targets gather after the channel's death, when the reference has changed.
    design = Design(lambda rng: "S" * 25 + runs(T=40, S=40)(rng), 1)
    for effect in (0, 25):
        recording = Recording(design, 1, effect)
        recording.data[3, 25 * RATE :] = 0
        final = nv.run(recording, detect="T:S", settings={"reference": reference})
        assert (final.decided, final.evidence.accepted > 95) == (bool(effect), True)
        assert any("Left out while bad: Oz" in text for text in final.warnings)


@pytest.mark.parametrize("asked", [{"detect": "T:S"}, {"epochs": "T"}])
def test_averages_keep_a_slow_wave_and_lose_mains_and_a_dead_channel(asked):
    times, wave = np.arange(256) / 256, np.interp(np.arange(256) / 256, np.arange(96) / RATE, LATE)
    data = 0.2 * noise(256 * 64) + 2e-4 * np.sin(2 * np.pi * 50 * np.arange(256 * 64) / 256)
    markers = [(256 * second, "ST"[second % 4 == 0]) for second in range(3, 62)]
    for sample in (sample for sample, label in markers if label == "T"):
        data[:, sample : sample + 256] += 30e-6 * wave
    data[1] = 0
    epochs = messages(make_raw(data, 256, markers=markers), kind=nv.Epoch, **asked)
    last = next(epoch for epoch in reversed(epochs) if epoch.label == "T")
    assert last.channels == ["F3", "P3", "P4"]
    average = np.interp(times[:200], last.times, last.mean.mean(axis=0)) * 1e6
    assert average.max() == pytest.approx(30, rel=0.1)
    assert average.min() > -6
    assert np.abs(np.diff(average)).max() < 1.5


@needs_data
def test_detect_averages_what_epochs_does_and_keeps_most_of_a_real_recording():
    path = DATA / "formats" / "eeglab" / "eeglab_data.set"
    *ours, _ = messages(path, kind=nv.Epoch | nv.Verdict, detect="square:rt")
    theirs = messages(path, kind=nv.Epoch, epochs="square,rt")
    averages = [message for message in ours if isinstance(message, nv.Epoch)]
    assert [(e.label, e.count) for e in averages] == [(e.label, e.count) for e in theirs]
    last = max(i for i, epoch in enumerate(theirs) if epoch.accepted)
    np.testing.assert_array_equal(averages[last].mean, theirs[last].mean)
    assert nv.run(path, detect="square:rt").evidence.accepted > 0.9 * 154


@needs_data
def test_the_average_of_a_real_p300_is_close_to_a_zero_phase_one():
    path = DATA / "formats" / "eeglab" / "eeglab_data.set"
    raw = mne.io.read_raw(path, preload=True, verbose="error").filter(0.1, 30, verbose="error")
    theirs = mne.Epochs(raw, event_id="square", tmin=-0.2, tmax=0.8, verbose="error").average()
    epochs = messages(path, kind=nv.Epoch, detect="square:rt", settings={"reject": "off"})
    ours = next(e for e in reversed(epochs) if e.label == "square" and e.accepted)
    peaks = ours.mean[ours.channels.index("Pz")].max(), theirs.get_data(["Pz"]).max()
    assert peaks[0] == pytest.approx(peaks[1], rel=0.1)


@needs_data
@pytest.mark.slow
def test_single_real_recordings_are_enough_for_many_people():
    whole = {"options": nv.SourceOptions(chunk=1000), "stop_when_decided": True}
    found = [nv.run(path, detect=(digit(n), "rest"), **whole).decided for path, n in children()]
    assert sum(found) >= 4
    paths = DATA.glob("muse-oddball/visual-*.csv")
    assert sum(nv.run(path, detect="2:1", **whole).decided for path in paths) >= 4
