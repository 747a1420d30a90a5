"""`--choose` through the public interface, on simulated people."""

import string
from functools import cache

import numpy as np
import pytest

import neuroverdict as nv
from tests.cohorts import messages
from tests.signals import make_raw, scalp

SFREQ = 128
NAMES = ("Fz", "C3", "Cz", "C4", "P3", "Pz", "P4", "O1")
KEYS = list(string.ascii_uppercase[:16])
GRID = np.reshape(KEYS, (4, 4))
FLASHES = ["|".join(line) for line in (*GRID, *GRID.T)]
FLASHES_WITHOUT = {key: [flash for flash in FLASHES if key not in flash] for key in KEYS}
WAVE = 6e-6 * np.exp(-(((np.arange(SFREQ) / SFREQ - 0.35) / 0.08) ** 2))


def recording(seed, markers, responses):
    data = scalp(markers[-1][0] + 2 * SFREQ, NAMES, seed)
    for sample, size in responses:
        data[2:7, sample : sample + SFREQ] += size * WAVE
    return make_raw(data, SFREQ, NAMES, markers)


def spelling(seed, word, rounds=8, lead=16):
    """Rows and columns flash four times a second. `next` comes `lead` samples before a letter."""
    rng, markers, responses, at = np.random.default_rng(seed), [], [], SFREQ
    for letter in word:
        markers.append((at - lead, "next"))
        for flash in np.concatenate([rng.permutation(FLASHES) for _ in range(rounds)]):
            markers.append((at, str(flash)))
            responses.append((at, letter in flash))
            at += 32
    return recording(seed, markers, responses)


@cache
def speller():
    classes = [{"target": letter, "other": FLASHES_WITHOUT[letter]} for letter in "AG"]
    return nv.train_decoder([spelling(0, "A", 20), spelling(1, "G", 20)], classes)


def spelled(raw, **arguments):
    return messages(raw, speller(), choose=KEYS, settings={"reset": "next"}, **arguments)


@pytest.mark.parametrize("lead", [16, 0])
def test_a_word_is_spelled_from_rows_and_columns_in_one_run(lead):
    verdicts = spelled(spelling(2, "HELL", lead=lead))
    assert [(c.label, c.decided) for c in verdicts[-1].choices] == [(key, True) for key in "HELL"]
    assert list(verdicts[-1].probabilities) == KEYS
    # The result is published after the letter's last flash, and the next letter starts afresh.
    at = next(i for i, verdict in enumerate(verdicts) if verdict.choices)
    result, after = verdicts[at : at + 2]
    assert (result.label, result.decided, result.evidence.accepted) == ("H", True, 64)
    assert (after.decided, after.probability) == (False, pytest.approx(1 / 16))
    assert not any("withdrawn" in (verdict.reason or "") for verdict in verdicts)


def test_chunking_changes_no_letter():
    raw = spelling(3, "BO", 2)
    whole, pieces = spelled(raw), spelled(raw, options={"chunk": 7})
    assert [v.stream_time for v in whole] == [v.stream_time for v in pieces]
    assert [v.score for v in whole] == pytest.approx([v.score for v in pieces], abs=1e-6)


def test_a_reset_that_never_comes_is_warned_of_and_a_senseless_one_refused():
    raw = spelling(3, "B", 1)
    final = nv.run(raw, speller(), choose=KEYS, settings={"reset": "nxt"})
    assert any("No marker matches 'nxt'" in text for text in final.warnings)
    with pytest.raises(nv.InputError, match="no candidate"):
        nv.run(raw, speller(), choose=KEYS, settings={"reset": "A"})
    with pytest.raises(nv.InputError, match="Name the candidates"):
        nv.run(raw, speller(), settings={"reset": "next"})


def test_an_epoch_that_is_refused_as_unfamiliar_changes_no_score():
    loud = spelling(4, "F", 15).apply_function(lambda row: 12 * row)
    seen = messages([loud, spelling(5, "K")], speller(), nv.Trial | nv.Verdict, choose=KEYS)
    trials, verdicts = seen[:-1:2], seen[1::2]
    scores = [None, *(verdict.score for verdict in verdicts)]
    refused = [at for at, trial in enumerate(trials) if "unlike" in (trial.reason or "")]
    assert len(refused) >= 120
    assert all(scores[at + 1] == scores[at] for at in refused)
    assert seen[-1].evidence.reasons == {"unlike the training data": len(refused)}
    assert (seen[-1].label, seen[-1].decided) == ("K", True)


def test_a_decoder_whose_left_out_runs_favour_a_distractor_never_decides():
    def distracted(seed):
        labels = np.random.default_rng(seed).permutation(np.repeat(list("123456"), 25))
        markers = [(SFREQ + 64 * at, str(label)) for at, label in enumerate(labels)]
        return recording(seed, markers, [(at, {"1": 1, "2": 1.6}.get(k, 0)) for at, k in markers])

    model = nv.train_decoder(list(map(distracted, range(3))), {"target": 1, "other": "rest"})
    assert model.validation["auc"] > 0.7
    assert model.validation["choice_accuracy"] < 0.5
    assert model.threshold is None
    assert "never decides" in model.warnings[-1]


def test_a_noisy_channel_costs_no_trial_and_a_wild_one_is_rebuilt():
    raw, noise = spelling(6, "M"), np.random.default_rng(0).normal
    noisy = raw.copy().apply_function(lambda row: noise(0, 4e-5, row.size), picks="O1")
    final = nv.run(noisy, speller(), choose=KEYS)
    assert (final.label, final.evidence.rejected, final.evidence.interpolated) == ("M", 0, {})
    wild = raw.apply_function(lambda row: noise(0, 1e-3, row.size), picks="Cz")
    final = nv.run(wild, speller(), choose=KEYS)
    assert (final.label, final.evidence.interpolated) == ("M", {"Cz": 64})


def test_rejected_trials_count_in_the_auc():
    raws = [spelling(seed, "A", 15) for seed in range(2)]
    classes = {"target": "A", "other": FLASHES_WITHOUT["A"]}
    for raw in raws:
        raw.annotations.append(15, 20, "BAD_movement")
    area = nv.train_decoder(raws, classes).validation["auc"]
    # With a share of 0.56 rejected, 0.31 of the pairs are ties, which count as half right.
    assert 0.7 < area < 1 - 0.31 / 2 < speller().validation["auc"]
