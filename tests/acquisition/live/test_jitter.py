"""Losses against jitter, on simulated stamps. Run this module to print both error rates."""

import numpy as np
import pytest

from neuroverdict.acquisition.files.timing import time_gaps
from neuroverdict.acquisition.live.items import Block, Stamped
from neuroverdict.acquisition.live.timeline import Timeline
from tests.acquisition.live.jitters import SFREQ, SHAPES, simulate
from tests.live_support import Seen

LOSSES = (0.048, 0.1, 0.2, 0.5, 2.0)


def play(stamps, size=500, sfreq=SFREQ, markers=()):
    """Each marker is pushed with the first block that reaches its time."""
    timeline, seen, waiting = Timeline(sfreq), Seen(), list(markers)
    for at in range(0, len(stamps), size):
        part = stamps[at : at + size]
        seen.take(timeline.push(Block(np.arange(at, at + len(part), dtype=float)[None], part)))
        while waiting and waiting[0] < part[-1]:
            seen.take(timeline.push(Stamped(waiting.pop(0), "a")))
    return seen.take(timeline.finish())


def gaps(stamps, **keywords):
    return {at: lost for at, _, lost in play(stamps, **keywords).gaps}


def with_losses(stamps, seed):
    """The stamps less a loss of each length, in any order, and those losses by sample."""
    rng, kept, losses = np.random.default_rng(seed), np.ones(len(stamps), bool), {}
    for number, seconds in enumerate(rng.permutation(LOSSES)):
        at, count = round((12 + 20 * number + rng.uniform(0, 8)) * SFREQ), round(seconds * SFREQ)
        kept[at : at + count], losses[int(kept[:at].sum())] = False, count
    return stamps[kept], losses


def errors(shape, seeds):
    """The false gaps an hour without losses, and the share of losses of each length found."""
    false, found = 0, dict.fromkeys(LOSSES, 0)
    for seed in seeds:
        stamps = simulate(shape, seed)[1]
        false += len(gaps(stamps))
        stamps, losses = with_losses(stamps, seed)
        seen = gaps(stamps)
        for at, count in losses.items():
            # A loss within a swing of the jitter shows only at the swing's end.
            lost = sum(lost for where, lost in seen.items() if abs(where - at) < 1.5 * SFREQ)
            found[count / SFREQ] += bool(lost) and abs(lost - count) <= 0.1 * SFREQ
    return false * 30 / len(seeds), [count / len(seeds) for count in found.values()]


@pytest.mark.parametrize("shape", SHAPES)
def test_jitter_makes_no_gap_and_a_loss_of_a_fifth_of_a_second_does(shape):
    false, found = errors(shape, range(3))
    assert (false, found[2:]) == (0, [1, 1, 1])


@pytest.mark.parametrize("shape", ["early sawtooth", "on both sides", "stalls and slow recovery"])
def test_any_chunking_and_a_text_file_give_the_same_gaps(shape):
    stamps, _ = with_losses(simulate(shape, 0)[1], 0)
    in_file = {at: gap.lost for at, gap in time_gaps(stamps, SFREQ).items()}
    assert len(in_file) >= 3
    assert gaps(stamps, size=23) == gaps(stamps, size=30_000) == in_file


def test_one_packet_that_a_muse_loses_shows_in_its_smoothed_stamps():
    stamps = np.delete(simulate("smoothed", 0, 30)[1], np.r_[3000:3012, 3120:3132, 6000:6024])
    assert gaps(stamps) == {3000: 12, 3108: 12, 5976: 24}


def test_losses_twice_a_second_are_not_taken_for_drift():
    stamps = simulate("slightly late", 0, 60)[1]
    found = gaps(stamps[np.arange(len(stamps)) % 150 < 120])
    assert list(found) == list(range(120, 12_000, 120))
    assert sum(found.values()) == pytest.approx(99 * 30, rel=0.03)


@pytest.mark.parametrize("sfreq", [125, 230, 500])
def test_a_wrong_rate_is_named_and_is_no_loss(sfreq):
    seen = play(simulate("slightly late", 0, 12)[1], sfreq=sfreq)
    assert seen.gaps == []
    assert f"not at the stated {sfreq} Hz" in seen.said("warning")[0]


@pytest.mark.parametrize("shape", ["early sawtooth", "bunches of 120"])
def test_the_usual_jitter_seldom_holds_a_sample_back(shape):
    stamps, timeline, seen, held = simulate(shape, 0, 60)[1], Timeline(SFREQ), Seen(), 0
    for at in range(0, len(stamps), 10):
        seen.take(timeline.push(Block(np.zeros((1, 10)), stamps[at : at + 10])))
        held += seen.count < at + 10
    assert held < 0.05 * len(stamps) / 10


def test_markers_keep_a_steady_delay_in_a_sawtooth_even_live():
    spreads = []
    for seed in range(5):
        true, stamps = simulate("early sawtooth", seed)
        onsets = np.arange(2500, 29_000, 257)
        placed = [sample for sample, _ in play(stamps, size=50, markers=true[onsets]).markers]
        spreads.append(np.std(placed - onsets) / SFREQ)
    assert np.mean(spreads) < 0.012  # The stamps themselves scatter by about 0.05 s.


if __name__ == "__main__":
    for name in SHAPES:
        print(name, *errors(name, range(1000, 1100)))
