"""Finds what tells the classes apart other than the brain."""

from collections import Counter
from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray
from scipy import stats

from neuroverdict.base.errors import listed
from neuroverdict.base.stream import Array, Ints
from neuroverdict.models.decision.out_of_distribution import LOG_FACTORS, TRAITS
from neuroverdict.models.method import Method
from neuroverdict.training.cohorts.cases import Case
from neuroverdict.training.cohorts.cohort import CohortFeatures
from neuroverdict.training.evaluation.metrics import auc
from neuroverdict.training.features.checkpoints import Checkpoints
from neuroverdict.training.features.nuisance import NUISANCES

Confounds = Mapping[str, NDArray[Any]]
"""For each possible confound, every case's value: text, or a number with NaN for unknown."""

_LEVEL = 0.05
_DATE, LENGTH = "recording date", "recording length in seconds"


class Circumstances(Struct, frozen=True):
    """What may be a confound of one case. No label is read for it, so a fold may use it."""

    texts: dict[str, str]
    numbers: dict[str, float]
    channels: frozenset[str]
    events: set[str]
    rebuilt: bool
    nuisances: list[float]

    @classmethod
    def of(
        cls, case: Case, methods: Sequence[Method[Any]], all_checkpoints: Sequence[Checkpoints]
    ) -> "Circumstances":
        """From the cohort table, the header and the signal."""
        info = case.info
        # The noise floor must lie above the band of every method.
        highest = int(np.argmax([method.settings.band[1] for method in methods]))
        return cls(
            texts={
                "sampling rate": f"{info.sfreq:.5g} Hz",
                "device": case.cell("device") or info.device or "unknown",
                "reference": info.reference or "unknown",
                "filter setting": info.filters or "unknown",
                "site": case.cell("site") or "unknown",
                "sex": case.cell("sex") or "unknown",
            },
            numbers={
                "age": case.numbers.get("age", np.nan),
                LENGTH: (info.n_samples or np.nan) / info.sfreq,
                _DATE: info.start_time.toordinal() if info.start_time else np.nan,
            },
            channels=frozenset(info.names),
            events={name for own in all_checkpoints for name in own.conditions},
            rebuilt=any(own.interpolated for own in all_checkpoints),
            nuisances=all_checkpoints[highest].nuisance.tolist(),
        )


def measure_confounds(found: CohortFeatures) -> Confounds:
    """The possible confounds of a cohort's cases."""
    pairs = zip(found.cases, found.checkpoints, strict=True)
    return as_confounds([Circumstances.of(case, found.methods, own) for case, own in pairs])


def as_confounds(cases: Sequence[Circumstances]) -> Confounds:
    """Turn each case's circumstances into each confound's values."""
    if not cases:
        return {}
    measured: dict[str, Any] = {
        "set of channels": _channel_sets([case.channels for case in cases]),
        **{name: [case.texts[name] for case in cases] for name in cases[0].texts},
        **{name: [case.numbers[name] for case in cases] for name in cases[0].numbers},
        **{
            f"presence of '{event}'": ["yes" if event in case.events else "no" for case in cases]
            for event in sorted(set().union(*(case.events for case in cases)))
        },
        "presence of rebuilt channels": ["yes" if case.rebuilt else "no" for case in cases],
        **dict(zip(NUISANCES, np.transpose([case.nuisances for case in cases]), strict=True)),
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


def _channel_sets(sets: Sequence[frozenset[str]]) -> list[str]:
    """Each recording's channels, of any kind, as a difference from the commonest set."""
    usual = Counter(sets).most_common(1)[0][0]

    def described(names: frozenset[str]) -> str:
        changes = {"with": names - usual, "without": usual - names}
        said = [f"{word} {listed(sorted(own), 3)}" for word, own in changes.items() if own]
        return " and ".join(said) or f"the usual {len(usual)}"

    return [described(names) for names in sets]
