"""The figures that the manual gives for public cohorts, with room for other library versions."""

import random

import numpy as np
import pytest

import neuroverdict as nv
from neuroverdict.models.folds import subject_folds
from tests.cohorts import rows
from tests.support import DATA, needs_data

pytestmark = needs_data
MOSCOW, UCI, EEGMAT = (DATA / name / "cohort.csv" for name in ("moscow", "uci-erp", "eegmat"))


@pytest.mark.parametrize(
    ("method", "least_auc"),
    [
        ("riemann", 0.92),
        ("coherence-kpls", 0.8),
        ("alpha-wavelet", 0.65),
        ("spectral-logistic", 0.6),
    ],
)
def test_moscow(method, least_auc):
    result = nv.evaluate(MOSCOW, method, settings={"reject": "off"})
    assert (result.n_subjects, result.positive, result.simulated) == (60, "schizophrenia", False)
    assert result.auc >= least_auc
    wrong = [s.probability for s in result.subjects if s.predicted != s.label]
    assert sum(not 0.01 <= probability <= 0.99 for probability in wrong) <= 1
    if method == "riemann":
        assert result.brier <= 0.12
        assert result.decided_share >= 0.5
        assert result.decided_accuracy >= 0.9


def test_moscow_with_shuffled_labels_is_at_chance():
    listed = rows(MOSCOW)
    labels = random.Random(0).sample([row["label"] for row in listed], len(listed))
    shuffled = [row | {"label": label} for row, label in zip(listed, labels, strict=True)]
    result = nv.evaluate(shuffled, "coherence-kpls", folds=5, settings={"reject": "off"})
    assert 0.3 < result.auc < 0.7
    assert result.decided_share == 0


def test_the_default_gate_explains_why_nothing_survived():
    with pytest.raises(nv.InputError, match=r"median peak is \d{4} µV.*160 µV.*reject=off"):
        nv.train(MOSCOW, "coherence-kpls")


@pytest.mark.parametrize(
    ("method", "settings"),
    [
        ("stockwell-knn", {"events": "object", "counts": "all"}),
        ("erp-mkl", {"events": "object,match,nomatch", "forests": 25, "c": 1}),
    ],
)
def test_uci_runs_and_shows_no_sign_of_a_leak(method, settings):
    result = nv.evaluate(UCI, method, folds=3, settings=settings)
    assert result.n_subjects == 20
    assert all(subject.accepted >= 7 for subject in result.subjects)
    assert result.accuracy < 0.9


def test_eegmat_keeps_a_subjects_two_labels_in_one_fold():
    listed, options = rows(EEGMAT), nv.SourceOptions(duration=20)
    swapped = [listed[0] | {"label": listed[1]["label"]}, listed[1] | {"label": listed[0]["label"]}]
    before, after = (
        nv.evaluate(each, "riemann", folds="loso", options=options)
        for each in (listed, swapped + listed[2:])
    )
    assert (before.n_subjects, len(before.subjects)) == (6, 12)
    assert [s.probability for s in before.subjects[:2]] == [
        s.probability for s in after.subjects[:2]
    ]


def test_the_published_rule_runs_on_eegmat():
    result = nv.predict(EEGMAT, "alpha-t4")
    assert all(s.predicted in ("responder", "non-responder") for s in result.subjects)
    assert all(s.probability is None and not s.decided for s in result.subjects)
    assert result.accuracy is None


def stopped_early(method):
    """Ten folds, with each tested subject streamed until the first decided verdict."""
    listed = rows(MOSCOW)
    y = np.array([row["label"] == "schizophrenia" for row in listed], int)
    for tested in subject_folds(y, np.arange(len(y)), 10, seed=0):
        training = [row for row, left_out in zip(listed, tested, strict=True) if not left_out]
        model = nv.train(training, method, settings={"reject": "off"})
        for row in (listed[i] for i in np.flatnonzero(tested)):
            verdict = nv.run(row["path"], model, stop_when_decided=True)
            if verdict.decided:
                yield verdict.label == row["label"], verdict.stream_time


def test_stopping_live_at_the_first_decided_verdict_keeps_the_error_target():
    right = [is_right for is_right, _ in stopped_early("riemann")]
    assert len(right) >= 30
    assert np.mean(right) >= 0.9
