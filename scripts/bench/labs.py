"""Models of the public resting cohorts in other labs, before and after `adapt`."""

import sys
from collections.abc import Callable
from itertools import permutations
from typing import Any
from unittest.mock import patch

import numpy as np
from scipy import signal

import neuroverdict as nv
from neuroverdict.base.stream import Array
from neuroverdict.models.decision.lab import LabCheck
from tests import real_people as real

SEEDS = range(5)
HOMES = ("moscow", "depression", "dementia")
Rows = list[dict[str, Any]]


def people(cohort: str, change: Callable[[Array], Array] = np.asarray) -> Rows:
    """A cohort in memory, with each person's signal put through `change`."""
    return [
        row | {"path": real.as_raw(change(row["path"].get_data()), row["path"].info["sfreq"])}
        for row in real.resting(cohort)
    ]


def controls(rows: Rows) -> Rows:
    return [row for row in rows if row["label"] == "control"]


def as_patients(rows: Rows, model: nv.Model, **options: Any) -> Array:
    """How many are called patients, how many are ever decided so, and how many are warned of."""
    found, patient = nv.predict(rows, model, options=options).subjects, model.classes[1]
    counts = [
        (s.predicted == patient, s.first_decision == patient, bool(s.warnings)) for s in found
    ]
    return np.sum(counts, axis=0)


def strangers() -> None:
    print("  riemann on other labs' people, at the home lab's rate, channels and amplitude.")
    for home, away in permutations(real.RESTING, 2):
        if home not in HOMES:
            continue
        rows, model = real.disguised(away, home), real.model(home)
        early, whole = (real.vouched_for(rows, model, duration) for duration in (6, None))
        with patch.object(LabCheck, "findings", return_value=[]):
            unchecked = real.vouched_for(rows, model)
        print(
            f"  {home} model, {len(rows)} of {away}: {sum(map(real.passes, early))} pass after "
            f"6 s and {sum(map(real.passes, whole))} at the end. {real.n_decided(whole)} are ever "
            f"decided, and {real.n_decided(unchecked)} without the signature.",
            flush=True,
        )


def at_home() -> None:
    print("  The share of the home lab's left-out people who pass: as recorded, with a dead")
    print("  electrode, with three times the hum, and rounded as in a coarser format.")
    for home in HOMES:
        found = real.at_home(home, real.HARMLESS_CHANGES)
        print(f"  {home}", *(f"{np.mean([*map(real.passes, each)]):.0%}" for each in found))


def second_person() -> None:
    print("  Moscow, five folds: a decided person, and then one of the other class for 15 s.")
    for alone, (kept, pairs) in real.inherited_decisions(range(5)).items():
        print(
            f"  The second is {'' if alone else 'not '}decided alone: {kept} of {pairs} inherit it."
        )


def adapted() -> None:
    print("  riemann on healthy people of another lab: the share labelled as patients.")
    for home, away in (("moscow", "healthy"), ("moscow", "depression"), ("depression", "healthy")):
        model, rows = real.model(home), controls(real.resting(away))
        disguised = controls(real.disguised(away, home))
        with patch.object(LabCheck, "findings", return_value=[]):
            before = as_patients(disguised, model)[0] / len(rows)
        shares = []
        for seed in SEEDS:
            order = [rows[i] for i in np.random.default_rng(seed).permutation(len(rows))]
            shares.append(as_patients(order[10:], nv.adapt(model, order[:10])) / len(order[10:]))
        after, _, warned = np.mean(shares, axis=0)
        print(
            f"  {home} model, {len(rows)} of {away}: {before:.0%} without the signature, and "
            f"{after:.0%} after adapt on ten ({warned:.0%} are warned of)",
            flush=True,
        )


def amplifier() -> None:
    print("  Moscow through a simulated other amplifier: another gain for each channel, a low-pass")
    print("  and 1/35 of the scale. 13 controls and 19 patients train, and 10 controls adapt.")
    gains = np.random.default_rng(0).lognormal(0, 0.15, (16, 1)) / 35
    low_pass = signal.butter(1, 25, fs=128, output="sos")
    home, away = people("moscow"), people("moscow", lambda x: signal.sosfilt(low_pass, x) * gains)
    for method, settings in (("riemann", {}), ("coherence-kpls", {"reject": "auto"})):
        totals = np.zeros((2, 2, 3))
        for seed in SEEDS:
            order = np.random.default_rng(seed).permutation(len(home))
            well = [i for i in order if home[i]["label"] == "control"]
            ill = [i for i in order if i not in well]
            model = nv.train([home[i] for i in well[:13] + ill[:19]], method, settings=settings)
            adapted = nv.adapt(model, [away[i] for i in well[13:23]])
            for side, tested in enumerate((well[23:], ill[19:])):
                for row, (rows, used) in enumerate(((home, model), (away, adapted))):
                    totals[row, side] += as_patients([rows[i] for i in tested], used) / len(tested)
        for name, shares in zip(("at home", "adapted"), totals / len(SEEDS), strict=True):
            print(
                f"    {method}, {name}: called patients {shares[0, 0]:.0%} of controls and "
                f"{shares[1, 0]:.0%} of patients; warned {shares[0, 2]:.0%} and {shares[1, 2]:.0%}",
                flush=True,
            )


def main() -> None:
    """Other labs and `adapt`. Name strangers, at_home, second_person, adapted or amplifier."""
    parts = {f.__name__: f for f in (strangers, at_home, second_person, adapted, amplifier)}
    for name in sys.argv[1:] or parts:
        parts[name]()
