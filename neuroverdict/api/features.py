"""`features`: a cohort as a table, with a row for each subject and a column for each feature."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING

from neuroverdict.acquisition.source import Options
from neuroverdict.api.feature_batch import computed_features
from neuroverdict.archive.batch import BatchPlan
from neuroverdict.archive.listing import list_archive
from neuroverdict.base.inputs import protecting_inputs
from neuroverdict.training.cohorts.listing import CohortLike
from neuroverdict.training.parallel import Progress

if TYPE_CHECKING:
    import pandas as pd


@protecting_inputs()
def features(
    cohort: CohortLike,
    method: str,
    *,
    settings: Mapping[str, object] | None = None,
    label: str | None = None,
    task: str | None = None,
    session: str | None = None,
    options: Options = None,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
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
        each of those in a list or under any other folder, stands for one subject.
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
    out : path-like, optional
        A CSV or TSV file in which each row is saved as it comes.
    resume : bool
        Whether to continue `out`, with only what is missing, has failed or has changed.
    overwrite : bool
        Whether to replace a file that exists.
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
        evidence is NaN. For a folder or a list of files, and whenever a recording fails, `path` and
        `error` come last. `attrs["warnings"]` sums up what went wrong with the recordings, and
        `attrs["simulated"]` says whether any of them is simulated.

    Raises
    ------
    InputError
        If an argument cannot be used, if the only recording fails and there is no `out`, or if no
        subject gives any evidence.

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
    archive = list_archive(cohort, options, label, task, session)
    plan = BatchPlan(out, resume, overwrite, jobs, dask, progress)
    with computed_features(archive, method, settings or {}, cache, plan) as computed:
        return computed.frame()
