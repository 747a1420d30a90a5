"""`features`: a cohort as a table, with a row for each subject and a column for each feature."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from neuroverdict.acquisition.source import Options
from neuroverdict.base.errors import InputError
from neuroverdict.models.feature_table import Tabulated
from neuroverdict.models.recipe import parse_recipe
from neuroverdict.training.cohorts.cohort import Cohort
from neuroverdict.training.cohorts.listing import CohortLike
from neuroverdict.training.features.checkpoints import shortage
from neuroverdict.training.parallel import Progress, workers

if TYPE_CHECKING:
    import pandas as pd


def features(
    cohort: CohortLike,
    method: str,
    *,
    settings: Mapping[str, object] | None = None,
    label: str | None = None,
    task: str | None = None,
    session: str | None = None,
    options: Options = None,
    jobs: int = 1,
    dask: str | None = None,
    cache: bool = True,
    progress: Progress | None = None,
) -> "pd.DataFrame":
    """Compute a method's features for each subject of a cohort.

    The recordings pass through the same causal code as in `train` and `run`. Nothing is fitted
    across subjects, so the table is safe to cross-validate on. Its rows are exactly what an
    `estimator` receives in `train` and `evaluate`.

    Parameters
    ----------
    cohort : path, DataFrame, list or recording
        A cohort table or a BIDS folder, with any number of classes or no labels. A recording, or
        each of a list of recordings, stands for one subject.
    method : str
        The method whose features are wanted, such as `riemann` or `erp-linear`.
    settings : dict, optional
        The method's settings, such as `{"band": (1, 30)}`.
    label : str, optional
        The column or rule that gives each subject's label.
    task : str, optional
        The task to take from a BIDS folder.
    session : str, optional
        The session to take from a BIDS folder.
    options : SourceOptions or dict, optional
        How to read the recordings.
    jobs : int
        The number of processes, or -1 for one on each core.
    dask : str, optional
        The address of a Dask scheduler to use instead.
    cache : bool
        Whether to keep the features on disk for later calls.
    progress : callable, optional
        Called with a stage's name, the tasks done and the tasks in all.

    Returns
    -------
    pandas.DataFrame
        The columns are `subject`, `label`, and then the features, each with any unit in
        parentheses. A subject who was recorded under two labels has two rows. A feature without
        evidence is NaN. `attrs["warnings"]` lists what went wrong with the recordings, and
        `attrs["simulated"]` says whether any of them is simulated.

    Raises
    ------
    InputError
        If an argument or a recording cannot be used, or if no subject gives any evidence.

    Examples
    --------
    >>> import numpy as np
    >>> import neuroverdict as nv
    >>> noise = np.random.default_rng(0).normal(0, 10e-6, (2, 2000))
    >>> options = {"sfreq": 200, "channels": ["C3", "C4"]}
    >>> table = nv.features(noise, "riemann", options=options)
    >>> list(table.columns[:4])
    ['subject', 'label', 'power C3 1-4 Hz (ln µV²)', 'correlation C3-C4 1-4 Hz']
    """
    import pandas as pd

    recipe = parse_recipe(method, settings or {})
    people = Cohort(
        cohort,
        label=label,
        task=task,
        session=session,
        options=options,
        labelled=False,
        strict=False,
    )
    settled, notes = recipe.settle(people.survey())
    methods = [Tabulated(each) for each in settled]
    with workers(jobs, dask, progress) as pool:
        found = people.extract(methods, pool, cache=cache)

    cases, warnings = people.cases, [*people.warnings, *found.warnings, *notes, *found.repeats]
    names, blocks = [], []
    for each, by_method in zip(methods, zip(*found.checkpoints, strict=True), strict=True):
        if not any(checkpoints.accepted for checkpoints in by_method):
            raise InputError(
                f"{each.name} finds no evidence in this cohort. {shortage(each, by_method)}"
            )
        prefix = f"{each.name}: " if len(methods) > 1 else ""
        names += [prefix + name for name in each.feature_names]
        missing = np.full(each.n_features, np.nan)
        blocks.append([own.rows[-1] if own.accepted else missing for own in by_method])
        for case, own in zip(cases, by_method, strict=True):
            texts = filter(None, [shortage(each, [own]), *own.notices])
            warnings += [f"Subject {case.subject}: {text}" for text in texts]
    table = pd.DataFrame(np.hstack(blocks), columns=names)
    table.insert(0, "subject", [case.subject for case in cases])
    table.insert(1, "label", [case.label for case in cases])
    table.attrs["warnings"] = list(dict.fromkeys(warnings))
    table.attrs["simulated"] = found.simulated
    return table
