"""The report's numbers, against SciPy, scikit-learn and sums done by hand."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats
from sklearn.metrics import confusion_matrix

from neuroverdict.models.decision.ensemble import Prediction
from neuroverdict.report import statistics
from neuroverdict.report.cohort import over_time, performance
from neuroverdict.report.methods.waveforms import class_difference
from neuroverdict.training.cohorts.cases import Case
from neuroverdict.training.evaluation.results import TimedPrediction


@pytest.fixture
def groups():
    rng = np.random.default_rng(0)
    y = np.arange(23) % 2
    age = rng.uniform(20, 60, 23) + 8 * y
    return 0.05 * age + y * (0.5 + 0.02 * age) + rng.normal(size=23), y, age


def extra_sum_of_squares(values, terms):
    """The F test of the last term, from the residuals with and without it."""
    design = np.column_stack([np.ones(len(values)), *terms])
    full, reduced = (np.linalg.lstsq(d, values)[1][0] for d in (design, design[:, :-1]))
    freedom = len(values) - design.shape[1]
    f = (reduced - full) / (full / freedom)
    return f, stats.f.sf(f, 1, freedom)


def test_ancova_equals_the_extra_sums_of_squares_over_known_ages(groups):
    values, y, age = groups
    found = statistics.ancova(np.r_[values, 99], np.r_[y, 1], np.r_[age, np.nan])
    assert found.group == pytest.approx(extra_sum_of_squares(values, [age, y]))
    assert found.interaction == pytest.approx(extra_sum_of_squares(values, [age, y, age * y]))
    for side, test in enumerate((found.negative, found.positive)):
        line = stats.linregress(age[y == side], values[y == side])
        assert test == pytest.approx((line.rvalue, line.pvalue))


def test_welch_equals_its_formula(groups):
    values, y, _ = groups
    a, b = values[y == 1], values[y == 0]
    u, v = stats.sem(a) ** 2, stats.sem(b) ** 2
    t = (a.mean() - b.mean()) / np.sqrt(u + v)
    freedom = (u + v) ** 2 / (u**2 / (len(a) - 1) + v**2 / (len(b) - 1))
    assert statistics.welch(values, y) == pytest.approx((t, 2 * stats.t.sf(abs(t), freedom)))


def test_wilcoxon_of_six_rises_is_two_in_sixty_four():
    first = np.arange(1.0, 7)
    assert statistics.wilcoxon(first, 2 * first) == pytest.approx((0, 2 / 64))


def test_holm_steps_down_over_the_tests_that_were_made():
    tests = [statistics.Test(0, p) for p in (0.04, np.nan, 0.01, 0.03, 0.6)]
    assert statistics.holm(tests) == pytest.approx([0.09, np.nan, 0.04, 0.09, 0.6], nan_ok=True)


def test_data_that_cannot_bear_a_test_gives_none(groups):
    values, y, age = groups
    constant = np.ones(len(y))
    tests = [
        statistics.welch(constant, y),
        statistics.wilcoxon(values, values),
        *statistics.ancova(constant, y, age),
    ]
    assert np.isnan(statistics.holm(tests)).all()
    assert statistics.allows_ancova(y, age)
    assert not statistics.allows_ancova(y, np.where(y, age, 30))
    assert not statistics.allows_ancova(y, np.where(y, age, np.nan))


def test_cohens_d_follows_from_students_t():
    negative, positive = np.split(np.random.default_rng(0).normal(size=(12, 3, 4)), [5])
    t = stats.ttest_ind(positive, negative).statistic
    _, d = class_difference(np.concatenate([negative, positive]), np.repeat([0, 1], [5, 7]))
    assert d == pytest.approx(t * np.sqrt(1 / 5 + 1 / 7))


def test_confusion_equals_scikit_learns():
    y, said, decided = np.random.default_rng(0).integers(2, size=(3, 50))
    sure = decided == 1
    outcomes = SimpleNamespace(y=y, right=y == said, decided=sure, answered=y >= 0)
    (axes,) = performance.confusion_plot(outcomes, ("no", "yes")).figure.axes
    texts = [text.get_text() for text in axes.texts]
    assert texts[::2] == [str(count) for count in confusion_matrix(y, said).flat]
    assert [text.splitlines()[1] for text in texts[1::2]] == [
        f"{count} decided" for count in confusion_matrix(y[sure], said[sure]).flat
    ]


def test_reliability_counts_everyone_and_skips_empty_bins():
    y, probabilities = np.array([0, 1, 0, 1, 1]), np.array([0, 0.1, 0.55, 0.9, 1])
    (axes,) = performance.reliability_plot(y, probabilities, "yes", "").figure.axes
    assert [text.get_text() for text in axes.texts] == ["1 of 2", "0 of 1", "2 of 2"]
    assert np.allclose([text.get_position()[0] for text in axes.texts], [0.1, 0.5, 0.9])
    points = [line.get_xydata()[0] for line in axes.lines[1:]]
    assert np.allclose(points, [(0.05, 0.5), (0.55, 0), (0.95, 1)])


def history(*probabilities):
    """One window every ten seconds, decided at 90%."""
    return [
        TimedPrediction(10.0 * count, count, Prediction(p - 0.5, p, abs(p - 0.5) > 0.4))
        for count, p in enumerate(probabilities, 1)
    ]


HISTORIES = [
    history(0.95, 0.3, 0.05),
    history(0.6, 0.95),
    history(0.4, 0.6, 0.7),
    history(0.4, 0.05),
]
STUDY = SimpleNamespace(
    classes=("no", "yes"),
    cases=[Case(str(i), label) for i, label in enumerate(("no", "yes", "yes", "no"))],
    recipe=SimpleNamespace(error_target=0.1),
)


def test_a_subject_without_more_evidence_keeps_the_last_verdict():
    assert over_time.by_evidence(HISTORIES, STUDY) == {
        1: (0.5, 0.25, 0, 10),
        2: (1, 0.5, 1, 20),
        3: (1, 0.75, 1, 25),
    }


def test_stopping_counts_the_first_decided_verdict_even_if_it_is_later_undone():
    early, late = over_time.stopping(STUDY, HISTORIES).table.rows
    assert early[1:] == ["3 of 4 (75%)", "1 of 3 (33%)", "20.0 s"]
    assert late[1:] == ["3 of 4 (75%)", "0 of 3 (0%)", "20.0 s"]
