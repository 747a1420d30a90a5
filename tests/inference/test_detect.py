import numpy as np
from scipy import signal, stats

import neuroverdict as nv
from tests.cohorts import messages
from tests.signals import make_raw
from tests.support import DATA, cli, json_lines, needs_data


def oddball(seed, size=0.0):
    """300 overlapping stimuli in correlated, heavy-tailed, drifting noise. All evoke a response."""
    rng, samples = np.random.default_rng(seed), 100 + 32 * np.arange(300)
    data = rng.normal(size=(4, 4)) @ signal.lfilter([1], [1, -0.9], rng.standard_t(4, (4, 9800)))
    data *= np.linspace(1, 2, 9800)
    targets = rng.random(300) < 0.2
    for sample, target in zip(samples, targets, strict=True):
        data[:, sample + 4 : sample + 12] -= 5 * np.hanning(8)
        data[2:, sample + 16 : sample + 28] += size * target * np.hanning(12)
    markers = [(sample, "ST"[int(t)]) for sample, t in zip(samples, targets, strict=True)]
    return make_raw(data * 1e-6, 64.0, markers=markers)


def test_looking_after_every_epoch_keeps_false_alarms_at_five_percent():
    finals = [nv.run(oddball(seed), detect=("T", "S")) for seed in range(200)]
    assert min(final.evidence.conditions["T"] for final in finals) > 30
    alarms = sum(final.label == "present" for final in finals)
    assert stats.binomtest(alarms, 200, 0.05, alternative="greater").pvalue > 0.05


def test_a_planted_difference_is_found_when_the_e_value_reaches_twenty_and_stays_found():
    verdicts = messages(oddball(0, size=15), detect=("T", "S"))
    first = next(i for i, verdict in enumerate(verdicts) if verdict.e_value >= 20)
    assert [v.decided for v in verdicts] == [i >= first for i in range(len(verdicts))]
    assert (verdicts[first - 1].label, verdicts[-1].label) == ("undetected", "present")


@needs_data
def test_the_visual_oddball_is_detected_within_sixty_targets():
    pattern = DATA / "muse-oddball" / "visual-*.csv"
    output = cli(
        "run", pattern, "--detect", "2:1", "--speed", "max", "--json", "--publish", "off"
    ).stdout
    last, verdicts = json_lines(output)[-1], json_lines(output, "verdict")
    assert (last["label"], last["final"], last["probability"]) == ("present", True, None)
    assert next(v for v in verdicts if v["decided"])["evidence"]["conditions"]["2"] <= 60
