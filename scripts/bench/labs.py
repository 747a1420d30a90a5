"""Models of the public resting cohorts in other labs, before and after `adapt`."""

import sys
from collections.abc import Callable
from contextlib import closing
from typing import Any
from unittest.mock import patch

import mne
import numpy as np
from scipy import signal

import neuroverdict as nv
from neuroverdict.base.stream import Array, Chunk
from neuroverdict.models.decision.distance import DistanceCheck
from neuroverdict.training.cohorts.cohort import read_cohort
from tests.support import DATA

SEEDS = range(5)
Rows = list[dict[str, Any]]


def people(cohort: str, change: Callable[[Array], Array] = np.asarray) -> Rows:
    """A cohort in memory, with each person's signal put through `change`."""
    rows = []
    for case in read_cohort(DATA / cohort / "cohort.csv").cases:
        with closing(case.open()) as source:
            data = np.hstack([e.data for e in source.events() if isinstance(e, Chunk)])
        scalp = [i for i, channel in enumerate(source.info.channels) if channel.position]
        info = mne.create_info([source.info.names[i] for i in scalp], source.info.sfreq, "eeg")
        raw = mne.io.RawArray(change(data[scalp]), info, verbose="error")
        rows.append({"subject": case.subject, "label": case.label, "path": raw})
    return rows


def controls(rows: Rows) -> Rows:
    return [row for row in rows if row["label"] == "control"]


def amplitude(rows: Rows) -> float:
    filtered = (row["path"].copy().filter(1, 45, verbose="error").get_data() for row in rows)
    return float(np.median([np.median(data.std(axis=1)) for data in filtered]))


def as_patients(rows: Rows, model: nv.Model, **options: Any) -> Array:
    """How many are called patients, how many are ever decided so, and how many are warned of."""
    found, patient = nv.predict(rows, model, options=options).subjects, model.classes[1]
    counts = [
        (s.predicted == patient, s.first_decision == patient, bool(s.warnings)) for s in found
    ]
    return np.sum(counts, axis=0)


def across() -> None:
    print("  riemann on healthy people of another lab, with the amplitudes matched.")
    for home, away in (("moscow", "healthy"), ("moscow", "depression"), ("depression", "healthy")):
        model = nv.train(DATA / home / "cohort.csv", "riemann")
        recorded = controls(people(away))
        gain = amplitude(controls(people(home))) / amplitude(recorded)
        rows = controls(people(away, np.float64(gain).__mul__))
        print(f"  {home} model, {len(rows)} people of {away}: called patients, decided so, warned")
        with patch.object(DistanceCheck, "is_far", return_value=False):
            print("    neither check      ", *as_patients(rows, model, same_setup=True))
        print("    the distance alone ", *as_patients(rows, model, same_setup=True))
        print("    both checks        ", *as_patients(rows, model))
        shares = []
        for seed in SEEDS:
            order = [recorded[i] for i in np.random.default_rng(seed).permutation(len(rows))]
            shares.append(as_patients(order[10:], nv.adapt(model, order[:10])) / len(order[10:]))
        means = (f"{share:.0%}" for share in np.mean(shares, axis=0))
        print("    the others, as recorded, after adapt on ten", *means, flush=True)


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


def at_home() -> None:
    print("  riemann on Moscow, nested ten-fold: the share decided at the end, and at any time.")

    def shares() -> str:
        table = DATA / "moscow" / "cohort.csv"
        results = [nv.evaluate(table, "riemann", seed=seed) for seed in SEEDS]
        means = np.mean([(r.decided_share, r.stopped_share) for r in results], axis=0)
        return " ".join(f"{mean:.3f}" for mean in means)

    print("    with the distance   ", shares())
    with patch.object(DistanceCheck, "is_far", return_value=False):
        print("    without the distance", shares())


def main() -> None:
    """Other labs and `adapt`. Name across, amplifier or at_home to run one part."""
    parts = {part.__name__: part for part in (across, amplifier, at_home)}
    for name in sys.argv[1:] or parts:
        parts[name]()
