"""Decoders of one person's epochs and states. The data is simulated unless a test says so."""

import csv
import json
import random
import uuid
from datetime import UTC, datetime
from functools import cache

import mne
import numpy as np
import pytest

import neuroverdict as nv
from neuroverdict.training.decoders.classes import parse_classes
from neuroverdict.training.decoders.trials import MARGIN_SECONDS, Trials, split_trials
from tests.cohorts import messages
from tests.support import DATA, cli, json_lines, needs_data, started

SFREQ = 128
NAMES = ["F3", "F4", "C3", "Cz", "C4", "P3", "Pz", "P4", "O1", "O2"]
DIGITS = [str(digit) for digit in range(1, 10)]


def background(seconds, rng):
    """Microvolts from sources that neighbouring channels share."""
    places = np.arange(len(NAMES))
    mixing = np.exp(-np.abs(places[:, None] - places) / 4)
    return 4 * mixing @ rng.normal(size=(len(NAMES), round(seconds * SFREQ)))


def as_raw(data, onsets, labels, duration=0):
    raw = mne.io.RawArray(data * 1e-6, mne.create_info(NAMES, SFREQ, "eeg"), verbose="error")
    return raw.set_annotations(mne.Annotations(onsets, duration, labels))


def oddball(seed, target="7", size=2.0, rounds=30, markers=DIGITS):
    rng = np.random.default_rng(seed)
    labels = [str(label) for _ in range(rounds) for label in rng.permutation(markers)]
    data, onsets = background(len(labels) + 2, rng), 1.0 + np.arange(len(labels))
    wave = size * np.exp(-(((np.arange(SFREQ) / SFREQ - 0.4) / 0.1) ** 2))
    for onset, label in zip(onsets.astype(int), labels, strict=True):
        data[:, onset * SFREQ : (onset + 1) * SFREQ] += wave * (label == target)
    return as_raw(data, onsets, labels)


def states(seed, order="abababab", seconds=20, alpha=8.0, drift=0.0, duration=0):
    """State `a` has alpha at the back, and `c` has it at the front."""
    rng = np.random.default_rng(seed)
    data = background(len(order) * seconds, rng)
    state = np.repeat(list(order), seconds * SFREQ)
    rhythm = alpha * np.sin(2 * np.pi * 10 * np.arange(data.shape[1]) / SFREQ)
    data[5:] += rhythm * (state == "a")
    data[:4] += rhythm * (state == "c")
    walk = rng.normal(size=data.shape).cumsum(axis=1) / np.sqrt(data.shape[1])
    return as_raw(
        data * np.exp(drift * walk), seconds * np.arange(len(order)), list(order), duration
    )


@cache
def epoch_decoder():
    return nv.train_decoder(
        [oddball(0, size=4), oddball(1, size=4)], {"target": 7, "other": "rest"}
    )


@cache
def state_decoder():
    return nv.train_decoder(states(0), {"alpha": "a", "plain": "b"}, windows=True)


def test_each_epoch_gives_a_trial_whose_probability_is_calibrated():
    model = epoch_decoder()
    assert (model.method, model.classes) == ("decoder", ("other", "target"))
    trials = messages(oddball(2, size=4, rounds=80), model, kind=nv.Trial)
    assert len(trials) == 720
    p, y = np.transpose([(t.probabilities["target"], t.marker == "7") for t in trials if t.label])
    assert p.mean() == pytest.approx(1 / 9, abs=0.03)
    assert y[p > 0.5].mean() == pytest.approx(p[p > 0.5].mean(), abs=0.15)
    assert np.mean((p - y) ** 2) < 0.75 * np.var(y)


def test_choose_stops_at_the_attended_stimulus():
    final = nv.run(
        oddball(3, "2", 4), epoch_decoder(), choose=",".join(DIGITS), stop_when_decided=True
    )
    assert (final.label, final.decided, list(final.probabilities)) == ("2", True, DIGITS)
    assert final.probability == final.probabilities["2"] >= final.threshold >= 0.9
    assert sum(final.probabilities.values()) == pytest.approx(1)
    assert 27 <= final.evidence.accepted < 150


def test_candidates_may_hold_commas():
    cues = ["cue,1", "cue,2", "cue,3"]
    raw = oddball(3, "cue,2", 4, markers=cues)
    with pytest.raises(nv.InputError, match=r"No marker matches 'cue'.* in quotes"):
        nv.run(raw, epoch_decoder(), choose=",".join(cues))
    final = nv.run(raw, epoch_decoder(), choose=",".join(map(repr, cues)))
    assert (final.label, list(final.probabilities), final.warnings) == ("cue,2", cues, [])


def outcome(trained, raw, **arguments):
    seen = messages(raw, trained, kind=nv.Verdict | nv.Trial, **arguments)
    return [(m.stream_time, *m.probabilities.values()) for m in seen if m.probabilities]


@pytest.mark.parametrize(
    ("trained", "raw", "arguments"),
    [
        (epoch_decoder, lambda: oddball(4, rounds=3), {}),
        (state_decoder, lambda: states(4, "ab", 8), {}),
    ],
)
def test_chunking_saving_and_loading_change_nothing(trained, raw, arguments, tmp_path):
    expected = outcome(trained(), raw(), **arguments)
    trained().save(tmp_path / "decoder.nvm")
    again = outcome(tmp_path / "decoder.nvm", raw(), options={"chunk": 3}, **arguments)
    assert len(expected) > 40
    np.testing.assert_allclose(again, expected, atol=1e-7)


@pytest.mark.slow
def test_a_replay_over_lsl_changes_nothing(tmp_path):
    path, name = tmp_path / "digits_raw.fif", f"decoder-{uuid.uuid4().hex}"
    oddball(4, rounds=4).save(path, verbose="error")
    expected = outcome(epoch_decoder(), path, choose=DIGITS)
    with started("replay", path, "--to", "lsl", "--name", name, "--speed", 20):
        live = outcome(
            epoch_decoder(),
            f"lsl:{name}",
            choose=DIGITS,
            options={"markers": f"lsl:{name}-markers"},
        )
    assert len(live) == len(expected) > 70
    for ours, theirs in zip(live, expected, strict=True):
        assert ours[1:] == pytest.approx(theirs[1:], abs=1e-4)


def test_a_dead_channel_is_rebuilt_and_half_of_them_forbid_a_choice():
    raw = oddball(3, "2", 4).apply_function(lambda row: 0 * row, picks="C3")
    final = nv.run(raw, epoch_decoder(), choose=DIGITS)
    assert (final.label, list(final.evidence.interpolated)) == ("2", ["C3"])
    final = nv.run(
        raw.apply_function(lambda row: 0 * row, picks=NAMES[:5]), epoch_decoder(), choose=DIGITS
    )
    assert (final.label, final.decided) == (None, False)
    assert "cannot be rebuilt" in final.reason


def test_unfamiliar_input_gets_no_label():
    seen = messages(
        states(1, "ab", 5).apply_function(lambda row: 20 * row),
        state_decoder(),
        kind=nv.Verdict | nv.Trial,
    )
    assert {(message.label, len(message.probabilities)) for message in seen} == {(None, 0)}
    assert "amplitude is" in seen[-1].reason


def test_a_state_is_followed_within_three_seconds_and_a_longer_memory_is_slower():
    def wrong_until(**settings):
        verdicts = messages(states(1), state_decoder(), settings=settings)[:-2]
        names = ("alpha", "plain")
        return max(
            v.stream_time % 20 for v in verdicts if v.label != names[int(v.stream_time // 20) % 2]
        )

    assert wrong_until() < 3 < wrong_until(memory=10)


@pytest.mark.slow
def test_drift_alone_scores_at_chance_in_interleaved_blocks_and_is_warned_of_in_two():
    classes = {"a": "a", "b": "b"}
    interleaved = [
        nv.train_decoder(states(s, "ab" * 6, 8, 0, 1.0), classes, windows=True) for s in range(5)
    ]
    assert np.mean([model.validation["auc"] for model in interleaved]) == pytest.approx(
        0.5, abs=0.12
    )
    assert not any("drift" in text for model in interleaved for text in model.warnings)
    in_turn = nv.train_decoder(states(0, "aaabbb", 10, 0, 1.0), classes, windows=True)
    assert in_turn.validation["auc"] > 0.8
    assert any("drift" in text for text in in_turn.warnings)


def test_recordings_of_one_class_after_those_of_the_other_are_warned_of_too():
    raws = [states(seed, "b", 15) for seed in range(4)]

    def warned(classes):
        return any(
            "drift" in text for text in nv.train_decoder(raws, classes, windows=True).warnings
        )

    assert warned(list("xxyy"))
    assert not warned(list("xyxy"))
    assert not warned("x,y,x,y")
    for raw, minute in zip(raws, (0, 2, 1, 3), strict=True):
        raw.set_meas_date(datetime(2020, 1, 1, 9, minute, tzinfo=UTC))
    assert warned(list("xyxy"))


def test_an_electrode_that_is_dead_in_one_class_is_a_confound():
    raws = [states(seed, "b", 15) for seed in range(5)]
    raws[1].apply_function(lambda row: 0 * row, picks="P3")
    model = nv.train_decoder(iter(raws), {"x": raws[::2][:2], "y": raws[1::2]}, windows=True)
    assert any("confound: P3 was bad, and was rebuilt in 0% of x, 50%" in t for t in model.warnings)
    assert model.n_subjects == 4
    assert any("none of the classes" in text for text in model.warnings)


def test_a_cue_does_not_end_its_block():
    raw = states(0, "abab", 10)
    raw.annotations.append(10 * np.arange(4) + 0.3, 0, "beep")
    assert nv.train_decoder(raw, "x=a,y=b", windows=True).validation["auc"] > 0.9


def test_input_that_turns_unfamiliar_late_loses_its_label_and_regains_it():
    raw = states(1, "abab", 20)
    raw.apply_function(lambda row: row * np.where((raw.times > 35) & (raw.times < 65), 30, 1))
    verdicts = messages(raw, state_decoder())
    assert not any(v.label for v in verdicts if 39 < v.stream_time < 65)
    assert all(v.label for v in verdicts if v.stream_time > 70)


def test_three_states_from_annotations_with_a_duration(tmp_path):
    raw, report = states(0, "abc" * 3, 10, duration=6), tmp_path / "report.html"
    model = nv.train_decoder(raw, {"<b>": "a", "b": "b", "c": "c"}, windows=True, report=report)
    page = report.read_text("utf-8")
    # Each block of six seconds holds eleven windows.
    assert "<td>&lt;b&gt;</td><td>33</td>" in page
    assert "is better than chance" in page
    finals = [nv.run(states(5, state, 5), model) for state in "abc"]
    assert [final.label for final in finals] == ["<b>", "b", "c"]
    assert sum(finals[0].probabilities.values()) == pytest.approx(1)


@pytest.mark.parametrize("order", ["ab" * 4, "aaaabbbb", "abcabcab"])
def test_no_window_near_a_tested_one_is_trained_on(order):
    y = np.repeat([ord(state) - ord("a") for state in order], 40)
    starts = np.arange(len(y)) / 2
    trials = Trials(y, y, y, [], 0 * y, np.c_[starts, starts + 1])
    split = split_trials(trials, windows=True)
    for fold in set(split.folds):
        tested, kept = split.folds == fold, split.training(trials, fold)
        assert set(y[tested]) == set(y[kept]) == set(y)
        assert np.abs(starts[tested, None] - starts[kept]).min() >= 1 + MARGIN_SECONDS
        assert np.abs(starts[tested, None] - starts[~kept]).min(axis=0).max() < 1 + MARGIN_SECONDS


@pytest.mark.parametrize(
    ("texts", "classes"),
    [
        (["target=2,other=1,3"], {"target": "2", "other": "1,3"}),
        (["target=S  2", "other=1,3"], {"target": "S  2", "other": "1,3"}),
        (["a=1,b=rest", "a=2,b=rest"], [{"a": "1", "b": "rest"}, {"a": "2", "b": "rest"}]),
        (['a="x,y=1",b=2'], {"a": '"x,y=1"', "b": "2"}),
        (["a='x,y=1',b=2"], {"a": "'x,y=1'", "b": "2"}),
        (["'x=1','x=2'"], ["x=1", "x=2"]),
        (["rest,task"], ["rest", "task"]),
        (["rest,task,rest,task"], ["rest", "task", "rest", "task"]),
    ],
)
def test_the_classes_on_the_command_line(texts, classes):
    assert parse_classes(texts) == classes


@pytest.mark.parametrize(
    ("classes", "cause"),
    [
        ({"target": "7"}, "two or more classes"),
        ({"target": "77", "other": "1"}, r"No marker matches '77'.*'1' \(3\)"),
        ({"target": "7", "other": "7,1"}, "both target and other"),
        ({"target": "7", "other": "rest"}, "'target' has 3 usable trials"),
        ([{"a": "1", "b": "2"}] * 2, "2 times for 1 recording"),
    ],
)
def test_classes_that_cannot_serve_are_refused(classes, cause):
    with pytest.raises(nv.InputError, match=cause):
        nv.train_decoder(oddball(0, rounds=3), classes)


def test_what_a_decoder_cannot_do_is_refused(tmp_path):
    raw = oddball(0, rounds=2)
    raw.save(tmp_path / "copy_raw.fif", verbose="error")
    with pytest.raises(nv.InputError, match="same recording"):
        nv.train_decoder(
            [raw, tmp_path / "copy_raw.fif"], {"target": "7", "other": np.arange(1, 7)}
        )
    with pytest.raises(nv.InputError, match="needs a decoder of epochs"):
        nv.run(raw, state_decoder(), choose=DIGITS)
    with pytest.raises(nv.InputError, match="No marker matches '0'"):
        nv.run(raw, epoch_decoder(), choose="0,1,2")
    with pytest.raises(nv.InputError, match="run --model"):
        nv.predict([{"subject": 1, "path": raw}], epoch_decoder())


MUSE = sorted((DATA / "muse-oddball").glob("*visual*"))


@needs_data
@pytest.mark.slow
def test_real_muse_runs_through_the_commands(tmp_path):
    out, report = tmp_path / "muse.nvm", tmp_path / "muse.html"
    arguments = "--classes", "target=2,other=1", "--out", out, "--report", report, "--json"
    assert json.loads(cli("train-decoder", *MUSE, *arguments).stdout)["auc"] >= 0.75
    assert "leave out whole recordings" in report.read_text("utf-8")
    run = cli(
        "run",
        MUSE[0],
        "--model",
        out,
        "--choose",
        "1,2",
        "--speed",
        "max",
        "--publish",
        "off",
        "--json",
    )
    assert {trial["marker"] for trial in json_lines(run.stdout, "trial")} == {"1", "2"}
    assert json_lines(run.stdout, "verdict")[-1]["label"] == "2"


def test_shuffled_labels_are_at_chance_and_never_decide():
    raws = [oddball(seed, size=4) for seed in range(3)]
    for raw in raws:
        random.Random(0).shuffle(raw.annotations.description)
    model = nv.train_decoder(raws, {"target": "7", "other": "rest"})
    assert model.validation["auc"] == pytest.approx(0.5, abs=0.08)
    assert model.threshold is None
    assert "not clearly better than chance" in model.warnings[-1]


@needs_data
@pytest.mark.slow
def test_real_rest_against_arithmetic_trains_and_warns_of_drift():
    with (DATA / "eegmat" / "cohort.csv").open(encoding="utf-8") as table:
        rows = list(csv.DictReader(table))[:2]
    paths = [DATA / "eegmat" / row["path"] for row in rows]
    by_name = {row["label"]: row["path"] for row in rows}
    for classes in (by_name, list(by_name)):
        model = nv.train_decoder(paths, classes, windows=True, options={"duration": 30})
        assert model.classes[-1] == rows[0]["label"]
        assert any("slow drift" in text for text in model.warnings)
