"""What the searches of stockwell-knn and erp-mkl cost, as the cohort grows."""

import argparse
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np

from neuroverdict.models.method import Survey, TrainingSet
from neuroverdict.models.recipe import parse_recipe
from scripts.bench.accuracy import DATA
from scripts.bench.tools import NoiseSource, clock, report

USUAL_CHANNELS = {"stockwell-knn": 64, "erp-mkl": 3}
USUAL_SUBJECTS = 20
REAL = {"stockwell-knn": ("uci-averages", "object"), "erp-mkl": ("digit-averages", "digit")}
_EVALUATE = """
import sys, time, neuroverdict as nv
table, method, events = sys.argv[1:]
start = time.process_time()
result = nv.evaluate(table, method, folds=5, settings={"events": events}, cache=False)
print(time.process_time() - start, result.auc)
"""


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


def compare(name: str, checkout: Path) -> None:
    """Evaluate a real cohort with another checkout's package, and then with this one's."""
    cohort, events = REAL[name]
    command = [sys.executable, "-c", _EVALUATE, str(DATA / cohort / "cohort.csv"), name, events]
    (old, old_auc), (new, new_auc) = (
        map(float, subprocess.check_output(command, cwd=folder).split())
        for folder in (checkout, Path(__file__).parents[2])
    )
    times = f"{old:.0f} s, now {new:.0f} s: {old / new:.1f} x"
    report(f"{name} on {cohort}, five folds", f"{times} (AUC {old_auc:.3f}, now {new_auc:.3f})")


def main() -> None:
    """one fit of each search, at the usual size and at ten times the channels or subjects."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", type=Path, help="instead, race the checkout in this folder")
    against = parser.parse_args().against
    for name, usual in USUAL_CHANNELS.items():
        if against:
            compare(name, against)
            continue
        for more_channels, more_subjects in ((1, 1), (10, 1), (1, 10)):
            n_channels, n_subjects = usual * more_channels, USUAL_SUBJECTS * more_subjects
            seconds, megabytes = fit_cost(name, n_channels, n_subjects)
            what = f"{name}, {n_channels} channels, {n_subjects} subjects"
            report(what, f"{seconds:.1f} s, {megabytes:.0f} MB")
