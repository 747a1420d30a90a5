"""What the searches of stockwell-knn and erp-mkl cost, as the cohort grows."""

import argparse
import tracemalloc

import numpy as np

import neuroverdict as nv
from neuroverdict.models.method import Survey, TrainingSet
from neuroverdict.models.recipe import parse_recipe
from scripts.bench.accuracy import DATA
from scripts.bench.tools import NoiseSource, clock, report

USUAL_CHANNELS = {"stockwell-knn": 64, "erp-mkl": 3}
USUAL_SUBJECTS = 20
REAL = {"stockwell-knn": ("uci-averages", "object"), "erp-mkl": ("digit-averages", "digit")}


def fit_cost(name: str, n_channels: int, n_subjects: int) -> tuple[float, float]:
    """The seconds and the peak megabytes of one fit with the default search, on simulated noise."""
    info = NoiseSource(1, tuple(f"E{number}" for number in range(n_channels))).info
    (method,), _ = parse_recipe(name, {"channels": "all"}).settle(Survey([info], {}))
    X = np.random.default_rng(0).normal(size=(n_subjects, method.n_features))
    training = TrainingSet(X, np.arange(n_subjects) % 2, np.arange(n_subjects))
    # Tracing slows a fit down, so the time is taken from a second one.
    tracemalloc.start()
    method.fit(training)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    start = clock()
    method.fit(training)
    return clock() - start, peak / 1e6


def time_real_cohort(name: str) -> None:
    """Evaluate the method on the real cohort that suits it."""
    cohort, events = REAL[name]
    table, start = DATA / cohort / "cohort.csv", clock()
    result = nv.evaluate(table, name, folds=5, settings={"events": events}, cache=False)
    report(f"{name} on {cohort}, five folds", f"{clock() - start:.1f} s, AUC {result.auc:.3f}")


def main() -> None:
    """one fit of each search, at the usual size and at ten times the channels or subjects."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--real", action="store_true", help="instead, evaluate real cohorts")
    real = parser.parse_args().real
    for name, usual in USUAL_CHANNELS.items():
        if real:
            time_real_cohort(name)
            continue
        for more_channels, more_subjects in ((1, 1), (10, 1), (1, 10)):
            n_channels, n_subjects = usual * more_channels, USUAL_SUBJECTS * more_subjects
            seconds, megabytes = fit_cost(name, n_channels, n_subjects)
            what = f"{name}, {n_channels} channels, {n_subjects} subjects"
            report(what, f"{seconds:.1f} s, {megabytes:.0f} MB")
