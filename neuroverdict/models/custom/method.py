"""The method that `estimator=` makes: another method's feature table, and the user's classifier."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from neuroverdict.base.errors import InputError
from neuroverdict.base.stream import Array
from neuroverdict.models.estimators.linear import standardisation
from neuroverdict.models.feature_table import Tabulated
from neuroverdict.models.method import Fitted, Method, Scorer, TrainingSet

ESTIMATOR = "estimator"
"""The key of the estimator's description in a summary, and of its bytes among the stored arrays."""
_LONGEST_DESCRIPTION = 2000


@dataclass(frozen=True)
class FittedEstimator(Fitted):
    """A fit that holds the estimator itself. It becomes bytes only when the model is saved."""

    estimator: Any


class WithEstimator(Tabulated):
    """Fits a clone of a classifier to the rows of the feature table, with labels 0 and 1.

    The score is the classifier's `decision_function`. If it has none, the score is the
    difference between its two probabilities, or failing that its prediction as -1 or 1.
    """

    def __init__(self, method: Method[Any], estimator: Any) -> None:
        super().__init__(method)
        self.estimator = estimator

    def fit(self, training: TrainingSet) -> FittedEstimator:
        """Fit a fresh clone. One that picks columns is given a DataFrame, so that names work."""
        from sklearn.base import clone
        from sklearn.compose import ColumnTransformer

        estimator = clone(self.estimator)
        parameters = estimator.get_params()
        # An open seed is taken from ours, so that results repeat on any number of processes.
        unseeded = [k for k, v in parameters.items() if k.endswith("random_state") and v is None]
        estimator.set_params(**dict.fromkeys(unseeded, training.seed))
        by_name = any(isinstance(part, ColumnTransformer) for part in parameters.values())
        mean, _ = standardisation(training.X)
        with _reporting(f"be fitted to {len(training.X)} subjects' features"):
            estimator.fit(self._table(training.X, mean, by_name), training.y)
        description = " ".join(repr(self.estimator).split())[:_LONGEST_DESCRIPTION]
        summary = {"selected": self._selected(estimator), ESTIMATOR: description}
        arrays = {"mean": mean, "by_name": np.array(int(by_name))}
        return FittedEstimator(np.arange(self.n_features), arrays, summary, estimator)

    def scorer(self, fitted: Fitted) -> Scorer:
        """It raises InputError if the estimator fails, or gives no finite score."""
        assert isinstance(fitted, FittedEstimator)
        mean, by_name = fitted.arrays["mean"], bool(fitted.arrays["by_name"])

        def score(rows: Array) -> Array:
            with _reporting("score the features"):
                scores = _scores(fitted.estimator, self._table(rows, mean, by_name))
                if not np.isfinite(scores).all():
                    raise ValueError("its score is not a finite number")
                return np.asarray(scores, float).reshape(len(rows))

        return score

    def feature_channels(self, fitted: Fitted) -> list[set[str]] | None:
        """All alike, unless the pipeline selects columns. Then it might rest on any one."""
        return [] if len(fitted.summary.get("selected", ())) == self.n_features else None

    def _table(self, rows: Array, mean: Array, by_name: bool) -> Any:
        """A feature without evidence stands at the training mean, as most estimators refuse NaN."""
        filled = np.where(np.isfinite(rows), rows, mean)
        if not by_name:
            return filled
        import pandas as pd

        return pd.DataFrame(filled, columns=self.feature_names)

    def _selected(self, estimator: Any) -> list[str]:
        """The columns that pass a pipeline's leading steps, as far as those keep their names."""
        names = self.feature_names
        for _, step in getattr(getattr(estimator, "best_estimator_", estimator), "steps", ())[:-1]:
            passed: Sequence[str] = ()
            with suppress(AttributeError, ValueError, TypeError):
                passed = [str(name) for name in step.get_feature_names_out(np.array(names, object))]
            if not passed or not set(passed) <= set(names):
                break
            names = list(passed)
        return names


def check_estimator(estimator: Any) -> None:
    """Refuse, before any recording is read, what is no scikit-learn classifier."""
    from sklearn.base import clone, is_classifier

    try:
        usable = is_classifier(clone(estimator))
    except (TypeError, AttributeError, RuntimeError):
        usable = False
    if not usable:
        raise InputError(
            "estimator takes a scikit-learn classifier, such as LogisticRegression(), or a "
            f"pipeline that ends in one, not {' '.join(repr(estimator).split())[:200]}."
        )


def _scores(estimator: Any, table: Any) -> Any:
    if hasattr(estimator, "decision_function"):
        return estimator.decision_function(table)
    if hasattr(estimator, "predict_proba"):
        probabilities = estimator.predict_proba(table)
        return probabilities[:, 1] - probabilities[:, 0]
    return 2.0 * estimator.predict(table) - 1


@contextmanager
def _reporting(task: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise InputError(
            f"The estimator failed to {task} ({type(error).__name__}: {error}). "
            "Try it by hand on the table that `features` gives."
        ) from error
