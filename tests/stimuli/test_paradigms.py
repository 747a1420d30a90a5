import random
import re
from collections import Counter

import numpy as np
import pytest

from neuroverdict.base.errors import InputError
from neuroverdict.stimuli.paradigms import PARADIGMS, Rest, Triangles
from neuroverdict.stimuli.schedule import SoundFile, Speech
from neuroverdict.stimuli.settings import load_paradigm

SEEDS = range(40)


def stimuli(name, seed=0):
    return load_paradigm(name).schedule(random.Random(seed)).stimuli


@pytest.mark.parametrize("name", sorted(set(PARADIGMS) - {"rest"}))
def test_the_seed_fixes_the_sequence(name):
    assert stimuli(name, 1) == stimuli(name, 1) != stimuli(name, 2)


@pytest.mark.parametrize(
    ("name", "counts", "intervals"),
    [
        ("auditory-oddball", {"standard": 240, "target": 30, "distractor": 30}, (0.9, 1.1)),
        ("visual-oddball", {"standard": 240, "target": 30, "distractor": 30}, (0.9, 1.1)),
        ("mmn", {"standard": 1080, "duration": 60, "pitch": 60}, (0.5, 0.5)),
    ],
)
def test_rare_stimuli_are_exact_in_number_and_follow_two_standards(name, counts, intervals):
    prefix = name.partition("-")[0] + "/"
    for seed in SEEDS:
        train = stimuli(name, seed)
        assert Counter(s.label for s in train) == {prefix + k: n for k, n in counts.items()}
        code = "".join("s" if s.label.endswith("standard") else "R" for s in train)
        assert "R" not in code.replace("ssR", "")
        gaps = np.diff([s.onset for s in train])
        assert (gaps.min(), gaps.max()) == pytest.approx(intervals, abs=0.01)
        assert all(s.target == s.label.endswith("/target") for s in train)
        assert len({s.content for s in train}) == 3


def test_each_mmn_deviant_differs_in_one_thing():
    assert {s.label: (s.content.hz, s.content.seconds) for s in stimuli("mmn")} == {
        "mmn/standard": (1000, 0.1),
        "mmn/duration": (1000, 0.25),
        "mmn/pitch": (1500, 0.1),
    }


@pytest.mark.parametrize("seed", SEEDS[:20])
def test_left_up_right_always_and_alone_announces_a_predicted_target(seed):
    train = stimuli("triangles", seed)
    assert len(train) == 780
    for block in (train[start : start + 78] for start in range(0, 780, 78)):
        assert np.diff([s.onset for s in block]) == pytest.approx(1.0)
        assert {s.duration for s in block} == {0.15}
        shapes = "".join(s.content[0] for s in block)
        assert sorted(map(len, shapes.split("d")[:-1])) == sorted([3, 4, 5, 6, 7, 8] * 2)
        assert shapes.count("lur") == shapes.count("lurd") == 6
        labels = ["standard" if s.content != "down" else "random" for s in block]
        for found in re.finditer("lurd", shapes):
            labels[found.start() : found.end()] = "left", "up", "right", "predicted"
        assert [s.label for s in block] == [f"triangle/{label}" for label in labels]
        assert [s.target for s in block] == [shape == "d" for shape in shapes]


def test_each_round_shows_every_digit_once_and_no_digit_follows_itself():
    for seed in SEEDS:
        order = "".join(s.label for s in stimuli("digits", seed))
        rounds = [order[start : start + 9] for start in range(0, len(order), 9)]
        assert ["".join(sorted(digits)) for digits in rounds] == ["123456789"] * 30
        assert not re.search(r"(.)\1", order)


def test_rest_is_four_blocks_of_five_minutes_and_then_opens_the_eyes():
    cues = stimuli("rest")
    assert [s.label for s in cues] == ["eyes/open", "eyes/closed"] * 2 + ["eyes/open"]
    assert np.diff([s.onset for s in cues]).tolist() == [300] * 4
    assert cues[0].content != cues[1].content


def test_toml_changes_settings_and_finds_sounds_beside_it(tmp_path):
    path = tmp_path / "rest.toml"
    text = 'blocks = 2\nfirst = "closed"\ncue = "speech"\nopen_sound = "öffnen.wav"\nvolume = 1'
    path.write_text(text, encoding="utf-8-sig")
    cues = load_paradigm("rest", path).schedule(random.Random(0)).stimuli
    assert [s.content for s in cues] == [
        Speech("Close your eyes", 1.0),
        SoundFile(str(tmp_path / "öffnen.wav"), 1.0),
    ]


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("oddball", "", "no paradigm 'oddball'.*auditory-oddball"),
        ("mmn", "trails = 3", "no setting 'trails'.*spacing, standard_hz, trials"),
        ("mmn", "trials = 'many'", "`trials` cannot be 'many'.*default is 1200"),
        ("mmn", "interval = nan", "`interval` cannot be nan"),
        ("mmn", "volume = 30", "`volume` cannot be 30"),
        ("mmn", "trials 3", "not valid TOML"),
        ("mmn", "pitch_share = 0.5", "cannot hold 660 rare"),
        ("mmn", "interval = 0.2", "lasts 0.25 s"),
        ("visual-oddball", "target_shape = 'star'", "cannot be 'star'"),
        ("visual-oddball", "target_shape = 'square'", "must differ"),
        ("auditory-oddball", "target_hz = 1000", "must differ"),
        ("triangles", "shortest = 9", "shortest is 9"),
        ("triangles", "predicted = 0\nunpredicted = 0", "needs a target"),
    ],
)
def test_bad_settings_are_named(tmp_path, name, text, message):
    (tmp_path / "bad.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        load_paradigm(name, tmp_path / "bad.toml").schedule(random.Random(0))


@pytest.mark.parametrize("paradigm", [Triangles(blocks=2), Rest(), Rest(blocks=3)])
def test_a_schedule_leaves_a_margin_at_both_ends(paradigm):
    schedule = paradigm.schedule(random.Random(0))
    assert schedule.stimuli[0].onset == 2
    assert schedule.seconds >= schedule.stimuli[-1].onset + 2
