"""No decision begins beyond the evidence that most of a cohort had. The signals are simulated."""

import json
import zipfile
from functools import cache

import numpy as np
import pytest

import neuroverdict as nv

OPTIONS = {"sfreq": 128, "channels": ["Fz", "Cz", "O1"]}


def person(alpha, seed=0):
    """`alpha` is the amplitude at O1 in µV, for each second."""
    data = np.random.default_rng(seed).normal(0, 10, (3, 128 * len(alpha)))
    data[2] += np.repeat(alpha, 128) * np.sin(2 * np.pi * 10 * np.arange(data.shape[1]) / 128)
    return data * 1e-6


@cache
def trained(method="riemann"):
    """One of its 60 subjects has 70 s, and the others have 9 s."""
    alphas = np.random.default_rng(0).normal(3 + 6 * (np.arange(60) % 2), 0.6)
    cohort = [
        {"subject": i, "label": i % 2, "path": person([alpha] * (9 if i else 70), i)}
        for i, alpha in enumerate(alphas)
    ]
    settings = {"members": "riemann,alpha-wavelet"} if method == "ensemble" else {}
    return nv.train(cohort, method, settings=settings, options=OPTIONS, cache=False)


def late_decisions(model):
    """Of people who lie between the classes for 12 s, and then drift into one."""
    late = 0
    for alpha in np.linspace(5.5, 7, 6):
        verdict = nv.run(
            person([alpha] * 12 + [9] * 60), model, options=OPTIONS, stop_when_decided=True
        )
        late += verdict.decided and verdict.stream_time > 12
        assert verdict.decided or verdict.probability > model.threshold
    return late


@pytest.mark.parametrize("method", ["riemann", "ensemble"])
def test_one_long_training_recording_allows_no_late_decision(method):
    assert nv.run(person([9] * 12), trained(method), options=OPTIONS).decided
    assert late_decisions(trained(method)) == 0


def stored_with(path, model, last_looks):
    model.save(path)
    with zipfile.ZipFile(path) as archive:
        entries = {name: archive.read(name) for name in archive.namelist()}
    manifest = json.loads(entries["manifest.json"])
    for member, last in zip(manifest["members"], last_looks, strict=True):
        member["looks"][1] = last
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in (entries | {"manifest.json": json.dumps(manifest)}).items():
            archive.writestr(name, data)
    return nv.load_model(path)


def test_a_late_last_look_allows_them(tmp_path):
    assert late_decisions(stored_with(tmp_path / "m.nvm", trained(), [128])) > 0


def test_an_ensemble_stops_deciding_once_any_member_is_past_its_last_look(tmp_path):
    assert late_decisions(stored_with(tmp_path / "a.nvm", trained("ensemble"), [128, 128])) > 0
    assert late_decisions(stored_with(tmp_path / "b.nvm", trained("ensemble"), [16, 128])) == 0
