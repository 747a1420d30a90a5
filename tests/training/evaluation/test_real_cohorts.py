"""The figures that the manual gives for public cohorts, with room for other library versions."""

import random
from functools import cache

import mne
import numpy as np
import pytest

import neuroverdict as nv
from neuroverdict.acquisition.open import open_source
from neuroverdict.base.stream import Chunk
from tests.cohorts import messages, rows
from tests.support import DATA, needs_data

pytestmark = [needs_data, pytest.mark.slow]
MOSCOW, DEPRESSION, EEGMAT = (DATA / n / "cohort.csv" for n in ("moscow", "depression", "eegmat"))
AUTO = {"reject": "auto"}


@cache
def moscow(method):
    return nv.evaluate(MOSCOW, method, settings=AUTO, repeats=3 if method == "riemann" else 1)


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
    result = moscow(method)
    assert (result.n_subjects, result.positive, result.simulated) == (60, "schizophrenia", False)
    assert result.auc >= least_auc
    wrong = [s.probability for s in result.subjects if s.predicted not in (s.label, None)]
    assert sum(not 0.01 <= probability <= 0.99 for probability in wrong) <= 1
    assert result.n_no_verdict <= 3


def test_riemann_decides_half_of_moscow_and_seldom_withdraws():
    result = moscow("riemann")
    assert result.brier <= 0.12
    assert result.adjusted_auc >= 0.92
    assert "The result stands with the noise floor" in result.conclusion
    assert result.stopped_share >= 0.5
    assert result.stopped_accuracy >= 0.9
    assert result.withdrawn_share <= 0.1
    assert min(s.seconds_to_decision or 60 for s in result.subjects) >= 5


def test_moscow_with_shuffled_labels_is_at_chance():
    listed = rows(MOSCOW)
    labels = random.Random(0).sample([row["label"] for row in listed], len(listed))
    shuffled = [row | {"label": label} for row, label in zip(listed, labels, strict=True)]
    result = nv.evaluate(shuffled, "coherence-kpls", folds=5, settings=AUTO)
    assert 0.3 < result.auc < 0.7
    assert result.decided_share == 0


def test_the_default_limit_explains_why_nothing_survived():
    with pytest.raises(nv.InputError, match=r"median peak is \d{4} µV.*160 µV.*reject.*auto"):
        nv.train(rows(MOSCOW)[::6], "coherence-kpls")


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


@pytest.mark.parametrize("method", ["riemann", "ensemble"])
def test_evaluate_reports_the_decisions_of_live_runs(method):
    # Two made-up sites give one fold of the usual size, without the cost of four more.
    listed = [row | {"site": i % 5 > 0} for i, row in enumerate(rows(MOSCOW))]
    settings = AUTO | {"error_target": 0.2}
    settings |= {"members": "riemann,alpha-wavelet"} if method == "ensemble" else {}
    results = nv.evaluate(listed, method, folds="site", settings=settings).subjects
    pairs = list(zip(listed, results, strict=True))
    model = nv.train([row for row, result in pairs if result.fold], method, settings=settings)
    tested = [(row, result) for row, result in pairs if result.fold == 0]
    for row, result in tested:
        verdicts = messages(row["path"], model)
        first = next(((v.label, v.stream_time) for v in verdicts if v.decided), (None, None))
        assert first == (result.first_decision, result.seconds_to_decision)
        assert (verdicts[-1].label, verdicts[-1].decided) == (result.predicted, result.decided)
    assert any(result.decided for _, result in tested)


def average_referenced(path):
    source = open_source(path)
    data = np.hstack([event.data for event in source.events() if isinstance(event, Chunk)])
    source.close()
    info = mne.create_info(list(source.info.names), source.info.sfreq, "eeg")
    return mne.io.RawArray(data - data.mean(axis=0), info, verbose="error")


def test_another_reference_or_headset_gets_no_verdict_and_counts_as_wrong():
    listed = rows(MOSCOW)
    left_out = listed[::6]
    model = nv.train([row for row in listed if row not in left_out], "riemann")
    assert nv.predict(left_out, model).n_no_verdict == 0
    result = nv.predict(
        [row | {"path": average_referenced(row["path"])} for row in left_out], model
    )
    assert (result.n_no_verdict, result.accuracy, result.auc) == (10, 0, 0.5)
    assert all(s.score is not None and "another reference" in s.reason for s in result.subjects)

    small = nv.train(listed[::3], "riemann", settings={"channels": "T5,F7,F8,T6"})
    options = {"channels": ["P7", "F7", "F8", "P8", "AUX"], "duration": 20}
    muse = nv.run(DATA / "muse-oddball" / "visual-1.csv", small, options=options)
    assert (muse.label, muse.probability, muse.decided) == (None, None, False)


def test_depression_is_warned_of_as_confounded_and_its_model_keeps_the_warning(tmp_path):
    nv.train(DEPRESSION, "riemann", options={"duration": 15}).save(tmp_path / "m.nvm")
    warnings = nv.load_model(tmp_path / "m.nvm").warnings
    (text,) = (text for text in warnings if "set of channels differs" in text)
    assert "confound" in text
    assert float(text.partition("AUC of ")[2][:4]) > 0.75
    assert not any("60 Hz" in text for text in warnings)
    assert any("never decides" in text and "set of channels" in text for text in warnings)
