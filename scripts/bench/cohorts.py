"""Training and validation."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

import neuroverdict as nv
from neuroverdict.models.estimators.boruta import Boruta
from scripts.bench.tools import report

DATA = Path(__file__).parents[3] / "shared" / "data"
MOSCOW, DEPRESSION = (DATA / name / "cohort.csv" for name in ("moscow", "depression"))


def moscow() -> None:
    """nested 10-fold coherence-kpls on 60 subjects, on two processes, with nothing cached."""
    if not MOSCOW.is_file():
        report("skipped", "../shared/data/moscow is absent")
        return
    start = time.perf_counter()
    result = nv.evaluate(MOSCOW, "coherence-kpls", settings={"reject": "auto"}, jobs=2, cache=False)
    report(f"AUC {result.auc:.3f}", f"{time.perf_counter() - start:.1f} s")


def evaluate() -> None:
    """the command `evaluate` with riemann on 53 subjects, one job and no cache, beside a script."""
    if not DEPRESSION.is_file():
        report("skipped", "../shared/data/depression is absent")
        return
    ours = "-m neuroverdict evaluate --method riemann --jobs 1 --no-cache --json"
    script = str(Path(__file__).with_name("plain_script.py"))
    commands = {"ours": ours.split(), "MNE and pyRiemann": [script]}
    times: dict[str, list[float]] = {name: [] for name in commands}
    aucs = {}
    for _ in range(5):
        for name, words in commands.items():
            start = _children_clock()
            done = subprocess.run(
                [sys.executable, *words, DEPRESSION], capture_output=True, check=True
            )
            times[name].append(_children_clock() - start)
            aucs[name] = json.loads(done.stdout)["auc"]
    # A shared machine is slow for seconds at a time, which only ever adds to a run's time.
    best = [min(found) for found in times.values()]
    for name, seconds in zip(commands, best, strict=True):
        report(f"{name}, AUC {aucs[name]:.2f}", f"{seconds:.2f} s")
    report("our share of the script's time, in the best runs", f"{best[0] / best[1]:.2f}")
    shares = sorted(ours / theirs for ours, theirs in zip(*times.values(), strict=True))
    report("and in each turn", ", ".join(f"{share:.2f}" for share in shares))


def _children_clock() -> float:
    """The processor time of finished child processes. Windows does not count it."""
    times = os.times()
    return time.perf_counter() if os.name == "nt" else times.children_user + times.children_system


def boruta() -> None:
    """108 subjects by 726 features, 12 of them planted, and at most 500 forests."""
    from boruta import BorutaPy
    from sklearn.ensemble import RandomForestClassifier

    totals = np.zeros(2)
    for seed in range(3):
        y = np.arange(108) % 2
        X = np.random.default_rng(seed).normal(size=(108, 726))
        X[:, :12] += 1.2 * y[:, None]
        forest = RandomForestClassifier(max_depth=5)
        peer = BorutaPy(forest, "auto", max_iter=500, two_step=False, random_state=seed)
        kept, times = [], []
        for selector in (Boruta(500, seed=seed), peer):
            start = time.perf_counter()
            kept.append(set(np.flatnonzero(selector.fit(X, y).support_).tolist()))
            times.append(time.perf_counter() - start)
        ours, theirs = kept
        if len(ours & theirs) < 0.8 * len(ours | theirs):
            raise SystemExit(f"The selections differ: {sorted(ours)} and {sorted(theirs)}.")
        overlap = f"{len(ours)} kept, BorutaPy {len(theirs)}, both {len(ours & theirs)}"
        report(f"seed {seed}: {overlap}", f"{times[0]:.1f} s, BorutaPy {times[1]:.1f} s")
        totals += times
    report("ours", f"{totals[1] / totals[0]:.1f} x BorutaPy")
