"""Any method as a scikit-learn classifier over its accumulator's features."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin

from neuroverdict.base.stream import Array, Ints
from neuroverdict.models.method import Method, TrainingSet


class MethodClassifier(ClassifierMixin, BaseEstimator):
    """Its `X` holds all of the method's features, as (n_rows, n_features), for two classes."""

    def __init__(self, method: Method[Any], seed: int = 0) -> None:
        self.method = method
        self.seed = seed

    def fit(
        self,
        X: Array,
        y: Ints,
        groups: Ints | None = None,
        norms: Array | None = None,
        columns: Mapping[str, Array] | None = None,
    ) -> Self:
        """`groups` gives each row's subject. Without it, each row is a subject of its own."""
        self.classes_, coded = np.unique(y, return_inverse=True)
        subjects = np.arange(len(X)) if groups is None else groups
        self.fitted_ = self.method.fit(
            TrainingSet(X, coded, subjects, self.seed, norms, columns or {})
        )
        return self

    def decision_function(self, X: Array) -> Array:
        """Uncalibrated scores, which are above zero for `classes_[1]`."""
        return self.method.scorer(self.fitted_)(X[:, self.fitted_.wanted])

    def predict(self, X: Array) -> Ints:
        """The class that each row's score favours."""
        predicted: Ints = self.classes_[(self.decision_function(X) > 0).astype(int)]
        return predicted
