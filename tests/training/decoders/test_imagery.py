"""riemann on the epochs after cues. The data is simulated unless a test says so."""

import json

import mne
import numpy as np
import pytest
from scipy import signal

import neuroverdict as nv
from neuroverdict.models.estimators.tangent_space import covariances
from neuroverdict.models.method import SignalInfo, Survey
from neuroverdict.models.recipe import parse_recipe
from neuroverdict.streaming.segment import Segment
from tests.cohorts import messages
from tests.signals import make_info, make_raw, noise, scalp
from tests.support import DATA, cli, needs_data

SFREQ, NAMES = 128, ("C3", "Cz", "C4", "Pz")
SIDES = {"left": "L", "right": "R"}


def imagining(seed, cues="LR" * 12, drop=0.6):
    """From 1 to 4 s after a cue, the mu rhythm drops over the opposite hemisphere."""
    rng = np.random.default_rng(seed)
    markers = [(SFREQ * (1 + 5 * at), str(c)) for at, c in enumerate(rng.permutation(list(cues)))]
    data = scalp(SFREQ * (5 * len(cues) + 2), NAMES, seed)
    mu = signal.sosfilt(
        signal.butter(2, (10, 12), "band", fs=SFREQ, output="sos"), rng.normal(0, 3e-5, data.shape)
    )
    for sample, cue in markers:
        mu[2 * (cue == "L"), sample + SFREQ : sample + 4 * SFREQ] *= 1 - drop
    return make_raw(data + mu, SFREQ, NAMES, markers)


def test_an_epochs_covariance_is_that_of_scipys_cross_spectra():
    recipe = parse_recipe("riemann", {"events": "cue", "span": (1, 4), "shrinkage": 1e-6})
    (method,), _ = recipe.settle(Survey([make_info(128.0)], {}))
    accumulator = method.accumulator(SignalInfo(128.0, np.ones_like, {}), np.arange(0))
    data = noise(384)
    accumulator.add(Segment(data, 0, 384, 384))
    freqs, spectra = signal.csd(data[:, None], data, 128, ("tukey", 0.25), 384)
    expected = spectra[..., (freqs > 7.9) & (freqs < 29.9)].real.sum(axis=2) / 3
    ours = covariances(accumulator.features()[None], len(method.montage.names))[0, 0]
    np.testing.assert_allclose(1e12 * ours, 1e12 * expected, atol=1e-3)


def test_each_cue_gives_one_trial_also_from_the_stored_decoder(tmp_path):
    model = nv.train_decoder(imagining(0), SIDES, method="riemann", settings={"span": "1,4"})
    assert (list(model.settings["band"]), model.threshold) == ([8, 30], None)
    assert model.validation["auc"] > 0.9
    model.save(tmp_path / "hands.nvm")
    trials = messages(imagining(1), tmp_path / "hands.nvm", nv.Trial)
    assert [trial.stream_time for trial in trials] == pytest.approx(5 + 5 * np.arange(24), abs=0.01)
    assert np.mean([SIDES.get(trial.label) == trial.marker for trial in trials]) > 0.85
    with pytest.raises(nv.InputError, match="needs a decoder of epochs"):
        nv.run(imagining(1), model, choose="L,R")


def test_one_set_of_epochs_is_a_recording():
    raw = imagining(0)
    events, names = mne.events_from_annotations(raw, verbose="error")
    epochs = mne.Epochs(raw, events, names, 0, 3, baseline=None, verbose="error")
    model = nv.train_decoder(epochs, SIDES, method="riemann")
    assert model.validation["auc"] > 0.85
    assert any("already cut in epochs, so span=0.5,3" in text for text in model.warnings)


def test_a_cohort_gets_epochs_through_events_and_an_ensemble_keeps_its_windows():
    cohort = [
        {"subject": i, "label": i % 2, "path": imagining(i, "LLLL", 0.8 * (i % 2))}
        for i in range(9)
    ]
    model = nv.train(cohort[:8], "riemann", settings={"events": "L", "span": (1, 4)}, cache=False)
    final = nv.run(cohort[8]["path"], model)
    assert (final.label, final.evidence.unit, final.evidence.accepted) == ("0", "epochs", 4)
    parts = parse_recipe("ensemble", {"members": "riemann,erp-linear", "events": "L"}).parts
    assert [settings.events for _, settings in parts] == [(), ("L",)]
    with pytest.raises(nv.InputError, match="Name the cues"):
        nv.train(cohort, "riemann", settings={"span": (1, 4)})


def test_windows_are_validated_as_the_verdicts_and_blocks_that_they_make():
    # Two folds that differ this much could show nothing by themselves.
    raws = [imagining(seed, drop=drop) for seed, drop in enumerate((0.15, 0.6))]
    for raw in raws:
        raw.annotations.onset[:] += 1
        raw.annotations.duration[:] = 3
    model = nv.train_decoder(raws, SIDES, windows=True)
    assert model.validation["verdict_auc"] > model.validation["auc"] + 0.02
    assert not any("chance" in text for text in model.warnings)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"method": "csp"}, "erp-linear or riemann"),
        ({"method": "erp-linear", "windows": True}, "cuts no epochs"),
        ({"settings": {"span": "1,4"}, "windows": True}, "cuts no epochs"),
    ],
)
def test_a_method_that_cannot_serve_is_refused(arguments, cause):
    with pytest.raises(nv.InputError, match=cause):
        nv.train_decoder("absent.edf", SIDES, **arguments)


@pytest.mark.slow
def test_the_command_takes_its_markers_from_a_table(tmp_path):
    raw, path, table = imagining(0), tmp_path / "hands_raw.fif", tmp_path / "cues.csv"
    rows = [f"{cue['onset']},{cue['description']}" for cue in raw.annotations]
    table.write_text("\n".join(["onset,label", *rows]), "utf-8")
    raw.set_annotations(None).save(path, verbose="error")
    options = "--method", "riemann", "--set", "span=1,4", "--events", table, "--json"
    done = cli("train-decoder", path, "--classes", "L,R", "--out", tmp_path / "a.nvm", *options)
    assert json.loads(done.stdout)["auc"] > 0.9


@needs_data
@pytest.mark.slow
def test_real_imagery_of_fists_and_feet():
    paths = [DATA / "imagery" / f"S001R{run:02}.edf" for run in (6, 10, 14)]
    model = nv.train_decoder(paths, ["T1", "T2"], method="riemann", settings={"span": (1, 4)})
    assert model.validation["auc"] > 0.95
