"""coherence-kpls, against closed forms, other libraries and planted effects."""

import re

import numpy as np
import pytest
from scipy import signal

import neuroverdict as nv
from neuroverdict.base.stream import Chunk
from neuroverdict.training.cohorts.cohort import Cohort
from neuroverdict.training.features.checkpoints import extract_checkpoints
from tests.cohorts import QUICK, cohort, messages, model, rows
from tests.models.methods.support import features, settled
from tests.signals import make_info, noise


def test_coherence_features_match_scipy_and_closed_forms():
    info, data = make_info(200.0), noise(8000)
    data[1] = 0.8 * data[0] + 0.6 * data[1]
    data[2] = 2 * np.roll(data[0], 5)
    method = settled("coherence-kpls", info)
    names = [feature.name(method.montage.names, method.freqs) for feature in method.catalogue]
    got = dict(zip(names, features(method, info, [Chunk(data)]), strict=True))
    assert len(got) == method.n_features == 6 * (39 + 7 + 1) + (4 + 4 + 2 + 2) * 39
    options = {"fs": 200, "window": "hamming", "nperseg": 200, "noverlap": 120}
    power, coherence = signal.welch(data, **options)[1], signal.coherence(*data[:2], **options)[1]
    expected = {
        "coherence F3-F4 20 Hz": coherence[20],
        "correlation F3-F4": 0.8,
        "correlation F3-P4": 0,
        "lagged correlation F3-P3 +25 ms": 1,
        "mutual information F3-P4": 0,
        "power P4 40 Hz": np.log(power[3, 40]),
        "relative power P4 10 Hz": np.log(power[3, 10] / power[3, 4:43].sum()),
        "left/right P3-P4 15 Hz": np.log(power[2, 15] / power[3, 15]),
        "front/back F3-P3 15 Hz": np.log(1 / 4),
    }
    assert {name: got[name] for name in expected} == pytest.approx(expected, abs=0.03)
    # Eight bins hold a little less than the -log(1 - 0.8²)/2 = 0.51 of the Gaussian itself.
    assert 0.4 < got["mutual information F3-F4"] < 0.51
    some = np.random.default_rng(0).permutation(len(names))[:60]
    np.testing.assert_allclose(
        features(method, info, [Chunk(data)], some), [got[names[i]] for i in some]
    )


def test_a_subjects_score_is_the_mean_over_epochs_that_overlap_by_half():
    trained = model("coherence-kpls")
    base_model, path = (
        trained.ensemble.members[0],
        rows(cohort("coherence-kpls"))[0]["path"],
    )
    case = Cohort(cohort("coherence-kpls")).cases[0]
    (trace,), _ = extract_checkpoints(case, [base_model.method], [base_model.fitted.wanted])
    scores = {v.evidence.accepted: v.score for v in messages(path, trained)}
    # An epoch of 8 s holds 18 windows.
    assert scores[18 + 2 * 9] == pytest.approx(base_model.scorer(trace.closed[:3]).mean())


def test_coherence_kpls_selects_what_was_planted_and_scales_by_the_norms():
    table, settings = cohort("coherence-kpls", 20), QUICK["coherence-kpls"][0]
    planted = re.compile(r"coherence .*(T7|P3).* (9|10|11) Hz")
    assert any(map(planted.fullmatch, model("coherence-kpls", 20).selected))
    healthy = cohort("coherence-kpls", effect=0, seed=1)
    settings = settings | {"channels": "Fz"}
    own, normed = (
        nv.train(table, "coherence-kpls", settings=settings, norms=n) for n in (None, healthy)
    )
    means = [m.ensemble.members[0].fitted.arrays["support"].mean(axis=0) for m in (own, normed)]
    assert np.abs(means[0]).max() < 1e-9 < 0.3 < np.abs(means[1]).max()
