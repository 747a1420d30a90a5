"""Warns when something other than the brain tells the classes apart."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import stats

from neuroverdict.base.stream import Ints, StreamInfo
from neuroverdict.models.decision.out_of_distribution import LOG_FACTORS, TRAITS
from neuroverdict.training.cohorts.cohort import Case
from neuroverdict.training.features.checkpoints import Checkpoints

_LEVEL = 0.05


def find_confounds(
    cases: Sequence[Case], infos: Sequence[StreamInfo], y: Ints, classes: tuple[str, str]
) -> list[str]:
    pairs = list(zip(cases, infos, strict=True))
    categories = {
        "sampling rate": [f"{info.sfreq:.5g} Hz" for info in infos],
        "device": [_cell(case, "device") or info.device or "unknown" for case, info in pairs],
        "reference": [info.reference or "unknown" for info in infos],
        "site": [_cell(case, "site") or "unknown" for case in cases],
        "sex": [{"0": "F", "1": "M"}.get(sex := _cell(case, "sex"), sex) for case in cases],
    }
    quantities = {
        "age": [case.numbers.get("age", np.nan) for case in cases],
        "recording length in seconds": [(i.n_samples or np.nan) / i.sfreq for i in infos],
    }
    found = {name: _categories(values, y) for name, values in categories.items()}
    found |= {name: _quantities(values, y) for name, values in quantities.items()}
    return _warnings(found, classes)


def signal_confounds(
    all_checkpoints: Sequence[Checkpoints], y: Ints, classes: tuple[str, str]
) -> list[str]:
    """Differences that no header shows: a missing condition, or a gross one in the signal."""
    found = {
        f"presence of '{event}'": _categories(
            ["yes" if event in checkpoints.conditions else "no" for checkpoints in all_checkpoints],
            y,
        )
        for event in sorted(
            {event for checkpoints in all_checkpoints for event in checkpoints.conditions}
        )
    }
    traits = np.array([checkpoints.traits[-1] for checkpoints in all_checkpoints])
    steps = np.median(traits[y == 1], axis=0) - np.median(traits[y == 0], axis=0)
    for name, step, most in zip(TRAITS, steps, LOG_FACTORS, strict=True):
        if abs(step) > most:
            found[name] = [
                "1",
                f"{np.exp(step):.2g} times that, as from another unit, reference or filter",
            ]
    return _warnings(found, classes)


def _warnings(found: Mapping[str, list[str]], classes: tuple[str, str]) -> list[str]:
    return [
        f"Possible confound: the {name} differs between the classes ({classes[0]}: {sides[0]}; "
        f"{classes[1]}: {sides[1]}). A model may learn that, and not the condition."
        for name, sides in found.items()
        if sides
    ]


def _cell(case: Case, column: str) -> str:
    return f"{case.numbers[column]:g}" if column in case.numbers else case.texts.get(column, "")


def _categories(values: Sequence[str], y: Ints) -> list[str]:
    (_, names), counts = stats.contingency.crosstab(y, values)
    if len(names) < 2 or stats.chi2_contingency(counts, correction=False).pvalue >= _LEVEL:
        return []
    return [
        ", ".join(f"{n} × {name or 'unknown'}" for name, n in zip(names, row, strict=True) if n)
        for row in counts
    ]


def _quantities(values: Sequence[float], y: Ints) -> list[str]:
    known = np.isfinite(values)
    sides = [np.array(values)[known & (y == side)] for side in (0, 1)]
    if min(map(len, sides)) < 2 or not np.ptp(np.concatenate(sides)):
        return []
    if stats.mannwhitneyu(*sides).pvalue >= _LEVEL:
        return []
    return [f"median {np.median(side):.4g}" for side in sides]
