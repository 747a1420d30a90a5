"""The error target, the coverage of intervals, and decisions on the public cohorts."""

import sys
from dataclasses import replace
from types import SimpleNamespace

import numpy as np

import neuroverdict as nv
from neuroverdict.training.cohorts.cases import Case
from neuroverdict.training.evaluation.metrics import auc
from neuroverdict.training.evaluation.validation import Scheme, validate
from neuroverdict.training.parallel import Workers
from neuroverdict.training.prepared_cohort import PreparedCohort
from tests import real_people as real
from tests import simulated_people as simulated
from tests.support import DATA

MODELS = DRAWS = 100
SEEDS = range(5)


def subsamples() -> None:
    print(
        f"  Models from part of a public cohort, tried on its other people. {DRAWS} draws a cell."
    )
    for size in (12, 20, 30, 40, 50, 60, 80, 100):
        cohorts = [name for name in real.METHODS if len(real.dataset(name).y) >= size + 8]
        found = {name: real.subsample_decisions(name, size, range(DRAWS)) for name in cohorts}
        for name, (tested, decided, wrong) in (found | {"all": sum(found.values())}).items():
            errors = f"{wrong} of {decided} wrong, {wrong / decided:.1%}" if decided else ""
            print(f"  {size:4} {name:15} {decided / tested:6.1%} decided  {errors}", flush=True)


def simulation() -> None:
    print(f"  Simulated, {MODELS} models a cell, each tried on 3,000 new people. Target: 10%.")
    print("  hard members subjects    d  people decided  decisions wrong")
    cells = [(h, 1, n, d) for h in (0, 1) for n in (30, 40, 60, 120) for d in (1, 1.5, 2, 3)]
    for hard, members, n, d in [*cells, (0, 2, 60, 1.5), (0, 2, 60, 2), (0, 2, 120, 1.5)]:
        shares, errors = simulated.trial(n, d, MODELS, members, hard=hard).T
        wrong = f"{np.average(errors, weights=shares):16.1%}" if len(shares) else ""
        print(
            f"  {hard:4} {members:7} {n:8} {d:4} {shares.sum() / MODELS:15.1%} {wrong}", flush=True
        )


def coverage() -> None:
    print("  Simulated: how often the 95% interval holds the trained model's value on new people.")
    rng = np.random.default_rng(0)
    for n, d in ((20, 0), (20, 1.5), (60, 1.5)):
        features, new_y = simulated.people(3000, d, rng)
        held: dict[str, list[bool]] = {"auc": [], "accuracy": []}
        for _ in range(MODELS):
            dataset = simulated.dataset(*simulated.people(n, d, rng))
            cases = [Case(str(i), "ab"[side]) for i, side in enumerate(dataset.y)]
            recipe = SimpleNamespace(name="simulated", error_target=0.1)
            study = PreparedCohort(recipe, ("a", "b"), cases, dataset, [], True, [], [], False)
            intervals = validate(study, Scheme(5), Workers()).evaluation.intervals
            method = dataset.methods[0]
            scores = method.scorer(method.fit(dataset.training(0, 0)))(features[:, 0, -1])
            true = {"auc": auc(new_y, scores), "accuracy": np.mean((scores > 0) == new_y)}
            for name in held.keys() & intervals.keys():
                held[name].append(intervals[name][0] <= true[name] <= intervals[name][1])
        shares = ", ".join(f"{name} {np.mean(found):.0%}" for name, found in held.items())
        print(f"  {n} subjects, d = {d}: {shares}", flush=True)


def cohorts() -> None:
    print("  riemann, nested ten-fold: the mean and the range over five seeds.")
    names = ("auc", "stopped_share", "stopped_accuracy", "withdrawn_share", "n_no_verdict")
    whole = nv.SourceOptions()
    for cohort, options in (
        ("moscow", whole),
        ("moscow", replace(whole, duration=5)),
        ("moscow", replace(whole, duration=1)),
        ("depression", whole),
    ):
        print(f"  {cohort}, {options.duration or 60} s")
        table = DATA / cohort / "cohort.csv"
        results = [nv.evaluate(table, "riemann", seed=seed, options=options) for seed in SEEDS]
        found = {name: [getattr(result, name) for result in results] for name in names}
        found["surest wrong verdict"] = [
            max(
                abs(s.probability - 0.5) + 0.5
                for s in r.subjects
                if s.predicted not in (s.label, None)
            )
            for r in results
        ]
        for name, values in found.items():
            if known := [value for value in values if value is not None]:
                print(f"    {name:22} {np.mean(known):.2f} ({min(known):.2f} to {max(known):.2f})")


def main() -> None:
    """The stopping rule. Name subsamples, simulation, coverage or cohorts to run one part."""
    parts = {part.__name__: part for part in (subsamples, simulation, coverage, cohorts)}
    for name in sys.argv[1:] or parts:
        parts[name]()
