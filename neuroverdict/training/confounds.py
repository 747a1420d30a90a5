"""Finds what tells the classes apart other than the brain."""

from collections import Counter
from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from neuroverdict.base.errors import listed
from neuroverdict.base.stream import Array, Ints, StreamInfo
from neuroverdict.models.decision.out_of_distribution import LOG_FACTORS, TRAITS
from neuroverdict.training.cohorts.cohort import CohortFeatures
from neuroverdict.training.evaluation.metrics import auc
from neuroverdict.training.features.nuisance import NUISANCES

Confounds = Mapping[str, NDArray[Any]]
"""For each possible confound, every case's value: text, or a number with NaN for unknown."""

_LEVEL = 0.05
_DATE, LENGTH = "recording date", "recording length in seconds"


def measure_confounds(found: CohortFeatures) -> Confounds:
    """From the cohort table, the headers and the signal. No label is read, so a fold may use it."""
    cases, all_checkpoints = found.cases, found.checkpoints
    infos = [case.info for case in cases]
    events = [{name for own in each for name in own.conditions} for each in all_checkpoints]
    rebuilt = [any(own.interpolated for own in each) for each in all_checkpoints]
    # The noise floor must lie above the band of every method.
    highest = int(np.argmax([method.settings.band[1] for method in found.methods]))
    nuisances = np.array([each[highest].nuisance for each in all_checkpoints])
    measured: dict[str, Any] = {
        "sampling rate": [f"{info.sfreq:.5g} Hz" for info in infos],
        "device": [case.cell("device") or case.info.device or "unknown" for case in cases],
        "reference": [info.reference or "unknown" for info in infos],
        "set of channels": _channel_sets(infos),
        "filter setting": [info.filters or "unknown" for info in infos],
        "site": [case.cell("site") or "unknown" for case in cases],
        "sex": [case.cell("sex") or "unknown" for case in cases],
        "age": [case.numbers.get("age", np.nan) for case in cases],
        LENGTH: [(i.n_samples or np.nan) / i.sfreq for i in infos],
        _DATE: [info.start_time.toordinal() if info.start_time else np.nan for info in infos],
        **{
            f"presence of '{event}'": ["yes" if event in own else "no" for own in events]
            for event in sorted(set().union(*events))
        },
        "presence of rebuilt channels": np.where(rebuilt, "yes", "no"),
        **dict(zip(NUISANCES, nuisances.T, strict=True)),
    }
    return {name: np.array(values) for name, values in measured.items()}


def unequal(confounds: Confounds, y: Ints) -> Confounds:
    """The confounds that differ between the classes by more than chance."""
    # The nuisances share one level.
    levels = dict.fromkeys(NUISANCES, _LEVEL / len(NUISANCES))
    return {n: v for n, v in confounds.items() if _p_value(v, y) < levels.get(n, _LEVEL)}


def is_category(values: NDArray[Any]) -> bool:
    """Whether a confound's values are text."""
    return values.dtype.kind == "U"


def confound_warnings(confounds: Confounds, y: Ints, classes: Sequence[str]) -> list[str]:
    """One for each confound that differs between the classes."""
    return [
        _warning(name, classes, [_summary(name, values[y == side]) for side in (0, 1)], values, y)
        for name, values in unequal(confounds, y).items()
    ]


def signal_warnings(traits: Array, y: Ints, classes: Sequence[str]) -> list[str]:
    """Gross differences in the signal that a method scores, from (n_cases, n_traits).

    They are not among the `Confounds`, because holding them equal could remove a real effect.
    """
    steps = np.median(traits[y == 1], axis=0) - np.median(traits[y == 0], axis=0)
    ratio = "{:.2g} times that, as from another unit, reference or filter"
    return [
        _warning(name, classes, ["1", ratio.format(np.exp(step))], values, y)
        for name, step, most, values in zip(TRAITS, steps, LOG_FACTORS, traits.T, strict=True)
        if abs(step) > most
    ]


def _warning(
    name: str, classes: Sequence[str], summaries: Sequence[str], values: NDArray[Any], y: Ints
) -> str:
    if is_category(values):
        codes = np.unique(values, return_inverse=True)[1]
        values = (np.bincount(codes, y) / np.bincount(codes))[codes]
    known = np.isfinite(values)
    area = auc(y[known], values[known])
    return (
        f"Possible confound: the {name} differs between the classes ({classes[0]}: "
        f"{summaries[0]}; {classes[1]}: {summaries[1]}). That alone separates them with an AUC "
        f"of {max(area, 1 - area):.2f}. A model may learn it, and not the condition."
    )


def _summary(name: str, values: NDArray[Any]) -> str:
    if is_category(values):
        return listed([f"{n} × {text}" for text, n in sorted(Counter(values.tolist()).items())])
    median = np.nanmedian(values)
    if name == _DATE:
        return f"median {date.fromordinal(int(median)):%B %Y}"
    return f"median {median:.1f} dB" if name in NUISANCES else f"median {median:.4g}"


def _p_value(values: NDArray[Any], y: Ints) -> float:
    if not is_category(values):
        known = np.isfinite(values)
        values, y = values[known], y[known]
    if len(np.unique(values)) < 2 or np.bincount(y, minlength=2).min() < 2:
        return 1.0
    if is_category(values):
        counts = stats.contingency.crosstab(y, values).count
        return float(stats.chi2_contingency(counts, correction=False).pvalue)
    return float(stats.mannwhitneyu(values[y == 0], values[y == 1]).pvalue)


def _channel_sets(infos: Sequence[StreamInfo]) -> list[str]:
    """Each recording's channels, of any kind, as a difference from the commonest set."""
    sets = [frozenset(info.names) for info in infos]
    usual = Counter(sets).most_common(1)[0][0]

    def described(names: frozenset[str]) -> str:
        changes = {"with": names - usual, "without": usual - names}
        said = [f"{word} {listed(sorted(own), 3)}" for word, own in changes.items() if own]
        return " and ".join(said) or f"the usual {len(usual)}"

    return [described(names) for names in sets]
