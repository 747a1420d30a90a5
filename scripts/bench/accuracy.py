"""The scoreboard: every method on every real cohort that suits it, beside a plain baseline."""

import argparse
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

import mne
import numpy as np
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from sklearn.compose import make_column_transformer
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from neuroverdict.base.errors import InputError
from neuroverdict.base.stream import Array, Chunk
from neuroverdict.models.estimators.folds import subject_folds
from neuroverdict.models.recipe import parse_recipe
from neuroverdict.training.cohorts.cases import Case
from neuroverdict.training.cohorts.cohort import Cohort
from neuroverdict.training.evaluation.results import Evaluation
from neuroverdict.training.evaluation.validation import Scheme, validate
from neuroverdict.training.parallel import Workers
from neuroverdict.training.prepared_cohort import PreparedCohort, prepare_cohort
from scripts.bench.tools import clock

DATA = Path(__file__).resolve().parents[3] / "shared" / "data"
RESTING = ("riemann", "coherence-kpls", "ensemble", "alpha-wavelet", "spectral-logistic")
EVOKED = ("erp-linear", "erp-mkl", "stockwell-knn")
COHORTS = {
    "moscow": (RESTING, {"reject": "auto"}),
    "depression": (RESTING, {"reject": "auto"}),
    "dementia": (RESTING, {"reject": "auto"}),
    "eegmat": (RESTING, {"reject": "auto"}),
    "digit-averages": (EVOKED, {"events": "digit"}),
    "uci-averages": (EVOKED, {"events": "object"}),
    "uci-erp": (EVOKED, {"events": "object,match,nomatch"}),
}
CLASSES = {"dementia": {"positive": "alzheimer", "negative": "control"}}
BANDS = ((1, 4), (4, 8), (8, 13), (13, 30), (30, 45))
FOLDS = 5
AUCS = ("auc", "adjusted_auc")
EARS = {"A1", "A2", "M1", "M2"}
HEADER = (
    "Cohort",
    "Method",
    "AUC",
    "Adjusted",
    "Baseline",
    "Brier",
    "Decided",
    "Right",
    "No verdict",
    "Seconds",
)


def band_covariances(case: Case, channels: Sequence[str]) -> Array:
    """(n_bands, n_channels, n_channels) of the whole recording, with no artifact rejection."""
    with closing(case.open()) as source:
        data = np.hstack([event.data for event in source.events() if isinstance(event, Chunk)])
        data, sfreq = data[list(map(source.info.names.index, channels))], source.info.sfreq
    bands = [mne.filter.filter_data(data, sfreq, *band, method="iir") for band in BANDS]
    return Covariances("oas").transform(1e6 * np.array(bands))


def binned_amplitudes(case: Case, channels: Sequence[str]) -> Array:
    """The mean of all epochs in 16 bins from 0 to 0.8 s, less its mean up to 50 ms."""
    evoked = mne.read_epochs(case.entries[0].source).average("all").apply_baseline((None, 0.05))
    with closing(case.open()) as source:
        data = evoked.crop(0, 0.8).data[list(map(source.info.names.index, channels))]
    return 1e6 * np.ravel([part.mean(axis=1) for part in np.array_split(data, 16, axis=1)])


def baseline_aucs(
    study: PreparedCohort, channels: Sequence[str], resting: bool, repeats: int
) -> list[float]:
    """The AUC of a textbook pipeline in each repeat, on the folds that `validate` uses."""
    if resting:
        X = np.reshape([band_covariances(c, channels) for c in study.cases], (len(study.cases), -1))
        square = FunctionTransformer(lambda rows: rows.reshape(-1, len(channels), len(channels)))
        bands = np.arange(X.shape[1]).reshape(len(BANDS), -1)
        tangents = [(make_pipeline(square, TangentSpace()), columns) for columns in bands]
        model = make_pipeline(make_column_transformer(*tangents), LogisticRegression(max_iter=1000))
    else:
        X = np.array([binned_amplitudes(case, channels) for case in study.cases])
        model = LinearDiscriminantAnalysis("lsqr", "auto", priors=[0.5, 0.5])
    y, groups, aucs = study.dataset.y, study.dataset.groups, []
    for seed in range(repeats):
        folds = subject_folds(y, groups, FOLDS, seed)
        splits = [(np.flatnonzero(~tested), np.flatnonzero(tested)) for tested in folds]
        scores = cross_val_predict(model, X, y, cv=splits, method="decision_function")
        aucs.append(roc_auc_score(y, scores))
    return aucs


def score_cohort(name: str, methods: Sequence[str], data: Path, repeats: int) -> None:
    """Print a row for each method. Its baseline has the same subjects and all scalp channels."""
    suitable, settings = COHORTS[name]
    table, baselines = data / name / "cohort.csv", {}
    for method in (method for method in suitable if method in methods):
        start = clock()
        try:
            recipe, classes = parse_recipe(method, settings), CLASSES.get(name, {})
            study = prepare_cohort(Cohort(table), recipe, Workers(), cache=False, **classes)
            validation = validate(study, Scheme(FOLDS, repeats), Workers())
        except InputError as error:
            _print_row([name, method, str(error)])
            continue
        seconds, runs = (clock() - start) / repeats, validation.repeats
        subjects = tuple((case.subject, case.label) for case in study.cases)
        if subjects not in baselines:
            channels = _shared_eeg(study.cases)
            baselines[subjects] = baseline_aucs(study, channels, suitable == RESTING, repeats)
        shares = [run["stopped_share"] for run in runs]
        right = [run.get("stopped_accuracy", 0) for run in runs]
        cells = [name, method, *(_with_interval(validation.evaluation, key) for key in AUCS)]
        cells += [_spread(baselines[subjects]), f"{np.mean([run['brier'] for run in runs]):.3f}"]
        cells += [f"{np.mean(shares):.0%}"]
        cells += [f"{np.average(right, weights=shares):.0%}" if any(shares) else "–"]
        _print_row([*cells, str(validation.evaluation.n_no_verdict), f"{seconds:.1f}"])


def _shared_eeg(cases: Sequence[Case]) -> list[str]:
    names = []
    for case in cases:
        with closing(case.open()) as source:
            names.append({c.name for c in source.info.channels if c.kind == "eeg"})
    # The methods leave out the ears too, as they are not on the scalp.
    return sorted(n for n in set.intersection(*names) if not set(n.split("-")) <= EARS)


def _with_interval(evaluation: Evaluation, key: str) -> str:
    """A metric and its 95% interval."""
    if (value := getattr(evaluation, key)) is None:
        return "cannot tell"
    low, high = evaluation.intervals[key]
    return f"{value:.3f} [{low:.2f}–{high:.2f}]"


def _spread(values: Sequence[float]) -> str:
    return f"{np.mean(values):.3f} ({min(values):.2f}–{max(values):.2f})"


def _print_row(cells: Sequence[str]) -> None:
    print("|", " | ".join(cells), "|", flush=True)


def main() -> None:
    """nested five-fold validation on real cohorts, as means over the repeats."""
    methods = (*RESTING, *EVOKED)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cohort", nargs="+", choices=COHORTS, default=list(COHORTS))
    parser.add_argument("--method", nargs="+", choices=methods, default=methods)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--data", type=Path, default=DATA, help="the folder of the cohorts")
    asked = parser.parse_args()
    _print_row(HEADER)
    _print_row(["---"] * len(HEADER))
    for name in asked.cohort:
        if (asked.data / name).is_dir():
            score_cohort(name, asked.method, asked.data, asked.repeats)
        else:
            _print_row([name, f"skipped, as {asked.data} lacks it"])
