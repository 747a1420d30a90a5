from dataclasses import replace
from pathlib import Path

import mne
import numpy as np
import pytest

import neuroverdict as nv
from neuroverdict.acquisition.live.serve_lsl import LslServer
from neuroverdict.base.stream import Marker
from scripts.bench import electrodes
from tests.cohorts import cohort, messages, model, rows
from tests.live_support import serving, unique_name
from tests.signals import CAP, Scripted, chunks, make_info, make_raw, noise, scalp
from tests.support import DATA, needs_data

SFREQ = 204.8


def trained():
    return model("riemann", 60)


def patient():
    """Forty seconds of a new simulated patient, and their description."""
    row = next(r for r in rows(cohort("riemann", 10, 1.5, 5)) if r["label"] == "patient")
    raw = mne.io.read_raw(row["path"], verbose="error")
    data = raw.get_data()
    return np.hstack((data, data[:, ::-1])), make_info(SFREQ, raw.ch_names, reference="linked ears")


def dead(data, info, names, start=0, stop=40):
    data[[info.names.index(name) for name in names], round(start * SFREQ) : round(stop * SFREQ)] = 0
    return data


def run(data, info, used=None, kind=nv.Verdict, **arguments):
    return messages(Scripted(info, chunks(data)), used or trained(), kind, **arguments)


def test_a_flat_marked_or_absent_channel_is_rebuilt_alike_and_counted():
    data, info = patient()
    clean, row = run(data, info)[-1], info.names.index("Cz")
    marked = [replace(c, bad=c.name == "Cz") for c in info.channels]
    others = [c for c in info.channels if c.name != "Cz"]
    finals = [
        run(data, replace(info, channels=tuple(marked)))[-1],
        run(np.delete(data, row, axis=0), replace(info, channels=tuple(others)))[-1],
        run(dead(data, info, ["Cz"]), info)[-1],
    ]
    assert (clean.evidence.interpolated, clean.evidence.unit) == ({}, "windows")
    for final, why in zip(finals, ("marked bad", "missing", "flat"), strict=True):
        assert (final.label, final.decided) == (clean.label, True)
        assert final.evidence.interpolated == {"Cz": clean.evidence.accepted}
        assert final.score == pytest.approx(finals[0].score)
        assert f"Cz ({why})" in final.warnings[-1]


def test_an_electrode_that_dies_and_returns_gives_the_same_verdicts_over_lsl_at_any_chunk_size():
    data, info = patient()
    data = dead(data + 0.02, info, ["Cz"], 10, 30)

    def course(verdicts):
        return [(v.stream_time, v.score, v.decided, v.evidence) for v in verdicts]

    expected = messages(make_raw(data, SFREQ, info.names), trained())
    assert 40 <= expected[-1].evidence.interpolated["Cz"] <= 46
    assert expected[-1].evidence.rejected <= 1
    for size in (3, 5000):
        name = unique_name()
        server = LslServer(Scripted(info, chunks(data, [size])), name, local=True, fast=True)
        with serving(server):
            assert course(messages(f"lsl:{name}", trained())) == course(expected)


def test_a_decision_does_not_outlive_electrodes_that_cannot_be_rebuilt():
    data, info = patient()
    seen = run(dead(data, info, ["Cz", "O1", "Fz"], 15, 30), info, kind=nv.Message)
    verdicts = {round(m.stream_time): m for m in seen if isinstance(m, nv.Verdict)}
    assert [verdicts[at].decided for at in (14, 17, 25, 40)] == [True, True, False, True]
    assert all(text in verdicts[25].reason for text in ("Cz (flat)", "O1 (flat)", "too many"))
    status = next(m for m in seen if isinstance(m, nv.Status) and m.stream_time >= 25)
    assert {c.name for c in status.channels if c.quality != "good"} == {"Cz", "O1", "Fz"}


def test_with_half_of_the_channels_dead_there_is_no_verdict_and_the_reason_is_given():
    data, info = patient()
    verdicts = run(dead(data, info, ["Cz", "O1", "Fz"]), info)
    assert not any(verdict.decided or verdict.label for verdict in verdicts)
    assert "3 of the model's 6 channels are too many" in verdicts[-1].reason


def test_without_rejection_the_onset_of_noise_still_stays_out():
    data, info = patient()
    lax = nv.train(cohort("riemann"), "riemann", settings={"reject": "off"})
    clean, row, onset = run(data, info, lax)[-1], info.names.index("P3"), round(30.3 * SFREQ)
    data[row, onset:] += 100 * noise(data.shape[1] - onset, 1)[0]
    final = run(data, info, lax)[-1]
    assert final.evidence.rejected == 0
    assert final.score == pytest.approx(clean.score, rel=0.05)


def test_a_model_stored_in_format_1_has_its_channel_rebuilt():
    stored = nv.load_model(Path(__file__).parents[1] / "formats" / "v1" / "alpha-wavelet.nvm")
    data, info = scalp(2048), make_info(SFREQ, CAP)
    clean = run(data, info, stored)[-1]
    final = run(dead(data, info, ["Pz"]), info, stored)[-1]
    assert final.evidence.interpolated == {"Pz": 19}
    assert final.score == pytest.approx(clean.score, abs=0.3)


def test_training_keeps_subjects_with_a_dead_or_lacking_channel_and_all_the_channels():
    listed = rows(cohort("riemann"))
    raws = [mne.io.read_raw(row["path"], preload=True, verbose="error") for row in listed[:2]]
    whole = nv.train(listed, "riemann").channels
    listed[0]["path"] = raws[0].drop_channels(["C3"])
    listed[1]["path"] = raws[1].apply_function(lambda row: 0 * row, picks="Pz")
    repaired = nv.train(listed, "riemann")
    assert (repaired.n_subjects, repaired.channels) == (10, whole)


def oddball(data, sfreq=100):
    onsets = np.arange(2, data.shape[1] // sfreq - 2) * sfreq
    return [Marker(at, "2" if i % 3 == 2 else "1") for i, at in enumerate(onsets.tolist())]


@pytest.mark.parametrize("fault", ["flat", "marked bad"])
def test_detection_leaves_a_bad_channel_out_and_names_it(fault):
    data, info = noise(6000), make_info(100.0)
    markers = oddball(data)
    for marker in markers[2::3]:
        data[:, marker.sample + 25 : marker.sample + 45] += 3e-5 * np.hanning(20)
    data[3] *= 0 if fault == "flat" else 4
    last = replace(info.channels[3], bad=fault != "flat")
    info = replace(info, channels=(*info.channels[:3], last))
    final = nv.run(Scripted(info, markers + chunks(data)), detect=("2", "1"))
    assert (final.label, final.evidence.rejected, final.evidence.unit) == ("present", 0, "epochs")
    assert final.warnings == [f"Left out while bad: P4 ({fault})."]


@pytest.mark.parametrize("reference", ["recorded", "average"])
def test_an_electrode_that_fails_at_every_target_raises_no_false_alarm(reference):
    """All stimuli evoke the same large wave, so a channel's absence could pass for a difference."""
    alarms = 0
    for seed in range(4):
        data = noise(9000, seed=seed) / 2
        markers = oddball(data[:, :4500])
        markers = [replace(marker, sample=2 * marker.sample) for marker in markers]
        for marker in markers:
            data[3, marker.sample + 20 : marker.sample + 50] += 3e-5 * np.hanning(30)
            if marker.label == "2":
                data[3, marker.sample : marker.sample + 70] = np.nan
        source = Scripted(make_info(100.0), markers + chunks(data))
        final = nv.run(source, detect=("2", "1"), settings={"reference": reference})
        assert final.evidence.conditions["2"] >= 12
        alarms += final.decided
    assert alarms <= 1


def test_a_rejection_message_names_the_channel_and_recommends_auto_first():
    data = noise(3000) * [[10], [10], [14], [10]]
    final = nv.run(
        Scripted(make_info(100.0), oddball(data) + chunks(data)),
        detect=("2", "1"),
        settings={"reject": 100},
    )
    (text,) = final.warnings
    assert "most often at P3" in text
    assert text.index("reject=auto") < text.index("reject=off")


def test_a_long_baseline_is_not_taken_for_a_misspelt_marker():
    data = noise(6000)
    markers = [Marker(0, "baseline"), *oddball(data)[35:]]
    raw = make_raw(data, 100.0, markers=[(m.sample, m.label) for m in markers])
    seen = messages(raw, kind=nv.Status, detect=("2", "1"), options=nv.SourceOptions(chunk=10))
    assert not any(status.warnings for status in seen)


@pytest.mark.parametrize(("labels", "seconds"), [(["S 1"], 3), (["a", "b"], 6), (["common"], 60)])
def test_a_marker_that_matches_nothing_is_named_once_others_have_repeated(labels, seconds):
    script = []
    for i in range(62):
        script += [Marker(100 * i, labels[i % len(labels)]), *chunks(noise(100, seed=i))]
    seen = []
    with pytest.raises(nv.InputError):
        nv.run(Scripted(make_info(100.0), script), epochs=["S1"], on_message=seen.append)
    warned = next(status for status in seen if status.warnings)
    assert warned.stream_time == seconds
    assert "No marker matches 'S1' so far" in warned.warnings[0]


@needs_data
def test_moscow_is_good_in_its_own_unit_and_the_muse_has_hum():
    moscow = messages(next((DATA / "moscow").glob("*/*.eea")), kind=nv.Status)
    qualities = [channel.quality for status in moscow[1:] for channel in status.channels]
    assert qualities.count("good") > 0.98 * len(qualities)
    muse, brief = sorted((DATA / "muse-oddball").glob("*.csv"))[-1], nv.SourceOptions(duration=5)
    assert messages(muse, kind=nv.Status, options=brief)[-1].mains in (50, 60)


@needs_data
@pytest.mark.parametrize("name", ["moscow", "depression"])
@pytest.mark.slow
def test_under_two_percent_of_real_channel_seconds_are_called_bad(name):
    paths = sorted((DATA / name).glob(electrodes.CLEAN[name]))[::3]
    found = [why for path in paths for why in electrodes.called_bad(path)]
    assert len(found) > 10_000
    assert found.count(None) > 0.98 * len(found)


@needs_data
@pytest.mark.slow
def test_left_out_moscow_subjects_keep_their_labels_when_an_electrode_fails():
    kinds = [
        electrodes.FAULTS[name] for name in ("one flat", "one 20 times as noisy", "one absent")
    ]
    faults = {
        "clean": electrodes.FAULTS["no fault"],
        "failing": lambda data, row, sfreq: kinds[row % 3](data, row, sfreq),
    }
    clean, failing = electrodes.left_out(
        DATA / "moscow" / "cohort.csv", "riemann", {}, faults
    ).values()
    kept = [now.predicted == before.predicted for now, before in zip(failing, clean, strict=True)]
    right = [subject.predicted == subject.label for subject in failing if subject.decided]
    assert np.mean(kept) >= 0.9
    assert len(right) >= 20
    assert np.mean(right) >= 0.9
