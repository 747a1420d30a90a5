"""Warns when something other than the brain tells the classes apart."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from datetime import date
from typing import NamedTuple

import numpy as np
from scipy import stats

from neuroverdict.base.errors import listed
from neuroverdict.base.stream import Ints, StreamInfo
from neuroverdict.models.decision.out_of_distribution import LOG_FACTORS, TRAITS
from neuroverdict.training.cohorts.cohort import Case
from neuroverdict.training.evaluation.metrics import auc
from neuroverdict.training.features.checkpoints import Checkpoints
from neuroverdict.training.features.nuisance import NUISANCES

_LEVEL = 0.05


class _Difference(NamedTuple):
    negative: str
    positive: str
    auc: float


def find_confounds(
    cases: Sequence[Case], infos: Sequence[StreamInfo], y: Ints, classes: tuple[str, str]
) -> list[str]:
    """Differences between the classes in the cohort table and in the recordings' headers."""
    pairs = list(zip(cases, infos, strict=True))
    categories = {
        "sampling rate": [f"{info.sfreq:.5g} Hz" for info in infos],
        "device": [_cell(case, "device") or info.device or "unknown" for case, info in pairs],
        "reference": [info.reference or "unknown" for info in infos],
        "set of channels": _channel_sets(infos),
        "filter setting": [info.filters or "unknown" for info in infos],
        "site": [_cell(case, "site") or "unknown" for case in cases],
        "sex": [{"0": "F", "1": "M"}.get(sex := _cell(case, "sex"), sex) for case in cases],
    }
    quantities = {
        "age": [case.numbers.get("age", np.nan) for case in cases],
        "recording length in seconds": [(i.n_samples or np.nan) / i.sfreq for i in infos],
    }
    days = [info.start_time.toordinal() if info.start_time else np.nan for info in infos]
    found = {name: _categories(values, y) for name, values in categories.items()}
    found |= {name: _quantities(values, y) for name, values in quantities.items()}
    found["recording date"] = _quantities(days, y, lambda d: f"{date.fromordinal(int(d)):%B %Y}")
    return _warnings(found, classes)


def signal_confounds(
    all_checkpoints: Sequence[Checkpoints], y: Ints, classes: tuple[str, str]
) -> list[str]:
    """Differences that no header shows: a missing condition, the noise, or a gross one."""
    conditions = [checkpoints.conditions for checkpoints in all_checkpoints]
    found = {
        f"presence of '{event}'": _categories(
            ["yes" if event in own else "no" for own in conditions], y
        )
        for event in sorted(set().union(*conditions))
    }
    rebuilt = ["yes" if own.interpolated else "no" for own in all_checkpoints]
    found["presence of rebuilt channels"] = _categories(rebuilt, y)
    nuisances = np.array([checkpoints.nuisance for checkpoints in all_checkpoints])
    for name, values in zip(NUISANCES, nuisances.T, strict=True):
        # These three tests share one level.
        found[name] = _quantities(values, y, "{:.1f} dB".format, _LEVEL / len(NUISANCES))
    traits = np.array([checkpoints.traits[-1] for checkpoints in all_checkpoints])
    steps = np.median(traits[y == 1], axis=0) - np.median(traits[y == 0], axis=0)
    for name, step, most, values in zip(TRAITS, steps, LOG_FACTORS, traits.T, strict=True):
        if abs(step) > most:
            ratio = f"{np.exp(step):.2g} times that, as from another unit, reference or filter"
            found[name] = _Difference("1", ratio, auc(y, values))
    return _warnings(found, classes)


def _warnings(found: Mapping[str, _Difference | None], classes: tuple[str, str]) -> list[str]:
    return [
        f"Possible confound: the {name} differs between the classes ({classes[0]}: "
        f"{each.negative}; {classes[1]}: {each.positive}). That alone separates them with an AUC "
        f"of {max(each.auc, 1 - each.auc):.2f}. A model may learn it, and not the condition."
        for name, each in found.items()
        if each
    ]


def _cell(case: Case, column: str) -> str:
    return f"{case.numbers[column]:g}" if column in case.numbers else case.texts.get(column, "")


def _channel_sets(infos: Sequence[StreamInfo]) -> list[str]:
    """Each recording's channels, of any kind, as a difference from the commonest set."""
    sets = [frozenset(info.names) for info in infos]
    usual = Counter(sets).most_common(1)[0][0]

    def described(names: frozenset[str]) -> str:
        changes = {"with": names - usual, "without": usual - names}
        said = [f"{word} {listed(sorted(own), 3)}" for word, own in changes.items() if own]
        return " and ".join(said) or f"the usual {len(usual)}"

    return [described(names) for names in sets]


def _categories(values: Sequence[str], y: Ints) -> _Difference | None:
    (_, names), counts = stats.contingency.crosstab(y, values)
    if len(names) < 2 or stats.chi2_contingency(counts, correction=False).pvalue >= _LEVEL:
        return None
    negative, positive = (
        listed([f"{n} × {name or 'unknown'}" for name, n in zip(names, row, strict=True) if n])
        for row in counts
    )
    positive_share = dict(zip(names, counts[1] / counts.sum(axis=0), strict=True))
    return _Difference(negative, positive, auc(y, np.array([positive_share[v] for v in values])))


def _quantities(
    values: Sequence[float],
    y: Ints,
    shown: Callable[[float], str] = "{:.4g}".format,
    level: float = _LEVEL,
) -> _Difference | None:
    known = np.isfinite(values)
    numbers, y = np.array(values)[known], y[known]
    sides = [numbers[y == side] for side in (0, 1)]
    if (
        min(map(len, sides)) < 2
        or not np.ptp(numbers)
        or stats.mannwhitneyu(*sides).pvalue >= level
    ):
        return None
    negative, positive = (f"median {shown(np.median(side))}" for side in sides)
    return _Difference(negative, positive, auc(y, numbers))
