"""`--measure`: amplitudes, latencies and their standard errors."""

import csv

import numpy as np
import pytest
from scipy import signal, stats

import neuroverdict as nv
from neuroverdict.inference.measures import MeasureWindow, RunningMeasure, parse_measures
from tests.cohorts import messages
from tests.signals import make_info, make_raw, noise
from tests.support import cli

SFREQ, NAMES = 200, ["Fz", "Cz", "Pz"]
TIMES = np.arange(-40, 161) / SFREQ


def bump(at, width=0.05):
    return np.exp(-0.5 * ((TIMES - at) / width) ** 2)


def oddball(labels, sizes, spread=1.0):
    data = spread * noise((len(labels) + 2) * 300, len(NAMES)) / 5
    markers = [(300 * number, label) for number, label in enumerate(labels, 1)]
    for sample, label in markers:
        data[:, sample - 40 : sample + 161] += sizes[label] * bump(0.38) * [[0.2], [0.6], [1]]
    return make_raw(data, SFREQ, NAMES, markers)


def epochs_of(raw, **asked):
    return messages(raw, kind=nv.Epoch, **asked)


@pytest.mark.parametrize("size", [1e-5, -1e-5])
def test_amplitude_and_latency_are_those_of_the_closed_form(size):
    asked = ["Pz:0.3,0.5", " cz+PZ : 0.2 , 0.56"]
    one, two = epochs_of(oddball("a" * 8, {"a": size}, 1e-3), measure=asked)[-1].measures
    low, high = stats.norm.cdf([0.3, 0.5], 0.38, 0.05)
    assert one.amplitude == pytest.approx(
        size * (high - low) * 0.05 * (2 * np.pi) ** 0.5 / 0.2, rel=0.03
    )
    assert one.latency == pytest.approx(stats.norm.ppf((low + high) / 2, 0.38, 0.05), abs=0.001)
    assert (two.channels, two.span, two.unit, two.count) == (["Cz", "Pz"], (0.2, 0.56), "V", 8)
    assert two.amplitude == pytest.approx(0.8 * size * 0.05 * (2 * np.pi) ** 0.5 / 0.36, rel=0.03)
    assert two.latency == pytest.approx(0.38, abs=0.001)


def test_the_sme_is_the_standard_error_of_the_epochs_own_amplitudes():
    raw = oddball("a" * 16, {"a": 1e-5})
    raw[2, 1450:1900] = 0
    raw[0, 3050] = 1e-2
    found = epochs_of(raw, epochs="a", measure="Pz:0.3,0.5")
    first, last = found[0].measures[0], found[-1].measures[0]
    assert (first.sme, first.latency_se, first.amplitude) == (
        None,
        None,
        pytest.approx(first.value),
    )
    values = [each.measures[0].value for each in found if each.measures[0].value is not None]
    assert last.count == len(values) == found[-1].counts[2] < found[-1].count < 16
    assert (last.amplitude, last.sme) == pytest.approx((np.mean(values), stats.sem(values)))
    inside = (np.array(found[-1].times) > 0.299) & (np.array(found[-1].times) < 0.501)
    assert last.amplitude == pytest.approx(found[-1].mean[2, inside].mean())


def test_the_difference_pools_each_side_and_adds_their_errors():
    labels = np.random.default_rng(0).permutation(list("aabc" * 8))
    raw, asked = oddball(labels, {"a": 1e-5, "b": 0, "c": 2e-6}), {"measure": "Pz:0.3,0.5"}
    found = epochs_of(raw, detect="a:b,c", **asked)
    targets, standards = (
        [each.measures[0].value for each in found if each.label in side] for side in ("a", "bc")
    )
    (difference,) = found[-1].difference
    assert difference.amplitude == pytest.approx(np.mean(targets) - np.mean(standards))
    assert difference.sme == pytest.approx(np.hypot(stats.sem(targets), stats.sem(standards)))
    assert abs(difference.latency - 0.386) < 3 * difference.latency_se < 0.01
    both = epochs_of(
        raw,
        detect="a:b,c",
        epochs="a",
        settings={"baseline": "-0.05,0", "epochs.band": "1,9"},
        **asked,
    )
    tested, averaged = [each for each in both if each.label == "a"][-2:]
    assert (tested.method, averaged.method, tested.measures) == ("detect", None, averaged.measures)


@pytest.mark.slow
@pytest.mark.parametrize(("count", "difference"), [(12, False), (40, False), (30, True)])
def test_two_standard_errors_of_the_latency_cover_the_truth_in_simulation(count, difference):
    """A P300 of 10 µV whose latency varies, in as much slow noise, off the span's centre."""
    rng, (request,) = np.random.default_rng(0), parse_measures("Pz:0.25,0.6")
    window = MeasureWindow(request, make_info(SFREQ, ["Pz"]).channels, TIMES)
    sos, errors = signal.butter(2, 12, fs=SFREQ, output="sos"), []

    def measured(size, seed):
        background = signal.sosfilt(sos, rng.normal(size=(count, 2 * len(TIMES))))[:, len(TIMES) :]
        measure = RunningMeasure(window, seed)
        for row in background / background.std():
            measure.add((size * bump(rng.normal(0.38, 0.03)) + row)[None], None)
        return measure

    for _ in range(400):
        result = measured(1, 1).result(measured(0, 2) if difference else None)
        errors.append((result.latency - 0.38) / result.latency_se)
    assert 0.87 <= np.mean(np.abs(errors) < 2) <= 0.99


@pytest.mark.parametrize(
    ("measure", "said"),
    [
        ("Pz", "CHANNEL:FROM,TO"),
        ("Pz:0.5,0.3", "CHANNEL:FROM,TO"),
        ([("Pz", 0.3, 0.5)], "CHANNEL:FROM,TO"),
        ("Pz:300,500", "in seconds"),
        ("Pz:0.3,0.302", "fewer than two samples"),
        ("Pz+Oz:0.3,0.5", "Choose from Fz, Cz, Pz"),
    ],
)
def test_a_measure_that_cannot_be_taken_is_refused(measure, said):
    with pytest.raises(nv.InputError, match=said):
        epochs_of(oddball("a", {"a": 0}), measure=measure)


def test_the_command_prints_the_measures_and_writes_a_row_for_each_epoch(tmp_path):
    raw = oddball(["=a", "b"] * 5, {"=a": 1e-5, "b": 0})
    raw.save(tmp_path / "in_raw.fif", fmt="double", verbose="error")
    asked = ("--detect", "=a:b", "--measure", "Pz:0.3,0.5", "--table", "out.csv")
    done = cli("run", "in_raw.fif", *asked, "--speed", "max", "--publish", "off", cwd=tmp_path)
    last = epochs_of(raw, detect="=a:b", measure="Pz:0.3,0.5")[-1]
    (difference,), name = last.difference, "Pz 300 to 500 ms"
    said = f"{name}: {1e6 * difference.amplitude:.2f} ± {1e6 * difference.sme:.2f} µV"
    assert f"Measured  targets − standards, {said}" in done.stdout
    with (tmp_path / "out.csv").open(encoding="utf-8-sig") as file:
        rows = [row for row in csv.DictReader(file) if row["type"] != "verdict"]
    epochs = [row for row in rows if row["type"] == "epoch"]
    assert [(row["label"], row["onset"]) for row in epochs[:2]] == [("'=a", "1.5"), ("b", "3.0")]
    values = [float(row[f"{name} value (µV)"]) for row in epochs[1::2]]
    assert float(epochs[-1][f"{name} amplitude (µV)"]) == pytest.approx(np.mean(values), abs=1e-5)
    assert float(rows[-1][f"{name} latency (ms)"]) == pytest.approx(1000 * difference.latency)
    assert (len(epochs), rows[-1]["type"]) == (10, "difference")


def test_a_table_of_epochs_has_no_band_powers(tmp_path):
    nv.run(oddball("ab", {"a": 0, "b": 0}), epochs="a,b", table=tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_text("utf-8").splitlines() == [
        "type,stream_time,label,onset,accepted,count,reason",
        "epoch,2.805,a,1.5,True,1,",
        "epoch,4.305,b,3.0,True,1,",
    ]
