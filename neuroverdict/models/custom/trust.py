"""What a stored estimator may hold without the user's leave.

skops trusts scikit-learn's estimators and NumPy's arrays. Being inside scikit-learn is not enough
for anything else: that package also has functions that download, unpickle and delete files, and
its modules expose whatever they import. So the other parts of ordinary pipelines are listed here
by name. They hold numbers, or compute on them.
"""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

_SAFE = {
    "numpy": "dtype|mean|median",
    "sklearn.calibration": "_CalibratedClassifier|_SigmoidCalibration|_TemperatureScaling",
    "sklearn.compose._column_transformer": "make_column_selector|_RemainderColsList",
    "sklearn.ensemble._hist_gradient_boosting.predictor": "TreePredictor",
    "sklearn.feature_selection._mutual_info": "mutual_info_classif|mutual_info_regression",
    "sklearn.feature_selection._univariate_selection": "chi2|f_classif|[fr]_regression",
    "sklearn.gaussian_process._gpc": "_BinaryGaussianProcessClassifierLaplace",
    "sklearn.gaussian_process.kernels": "RBF|Matern|RationalQuadratic|DotProduct|ExpSineSquared"
    "|ConstantKernel|WhiteKernel|Sum|Product|Exponentiation",
    "sklearn.metrics._dist_metrics": "(Euclidean|Manhattan|Chebyshev|Minkowski)Distance(32|64)",
    "sklearn.model_selection._split": "(Repeated)?(Stratified)?KFold|(Stratified)?ShuffleSplit"
    "|LeaveOneOut",
    "sklearn.neighbors._ball_tree": "BallTree",
    "sklearn.neighbors._kd_tree": "KDTree",
    "sklearn.neural_network._stochastic_optimizers": "AdamOptimizer|SGDOptimizer",
    "sklearn.tree._tree": "Tree",
    "sklearn.utils._bunch": "Bunch",
}
# Attributes whose text an estimator looks up as a method, and calls.
_METHOD_NAMES = ("stack_method_", "response_method")
_RESPONSES = {"auto", "drop", "predict", "predict_proba", "predict_log_proba", "decision_function"}


def is_safe(full_name: str) -> bool:
    """Whether a class or function, named as `module.name`, is among the listed ones."""
    module, _, name = full_name.rpartition(".")
    return module in _SAFE and re.fullmatch(_SAFE[module], name) is not None


def check_contents(estimator: Any) -> None:
    """Raise ValueError for values that would turn a trusted type against its user.

    scikit-learn follows a decision tree's indices without checking them, and calls some methods
    by a stored name.
    """
    for part, n_features in _parts(estimator, 0, set()):
        for key in _METHOD_NAMES:
            if not set(np.ravel(_attributes(part).get(key) or [])) <= _RESPONSES:
                raise ValueError(f"{key} names a method that makes no prediction")
        kind = f"{type(part).__module__.partition('.')[0]}.{type(part).__name__}"
        if kind == "sklearn.Tree":
            left, right = part.children_left, part.children_right
            _check_tree(left != -1, left, right, part.feature, n_features)
        elif kind == "sklearn.TreePredictor":
            nodes = part.nodes
            splits = nodes["is_leaf"] == 0
            _check_tree(splits, nodes["left"], nodes["right"], nodes["feature_idx"], n_features)


def _check_tree(splits: Any, left: Any, right: Any, feature: Any, n_features: int) -> None:
    own = np.flatnonzero(splits)
    children, features = np.array([left[own], right[own]]), feature[own]
    within = (own < children) & (children < len(splits)) & (features >= 0) & (features < n_features)
    if not len(splits) or not within.all():
        raise ValueError("a decision tree points outside itself or its features")


def _attributes(part: Any) -> dict[str, Any]:
    own = type(part).__module__.startswith("sklearn.") and not isinstance(part, type)
    return getattr(part, "__dict__", {}) if own else {}


def _parts(part: Any, n_features: int, seen: set[int]) -> Iterator[tuple[Any, int]]:
    """Every object in an estimator, with the number of features that its owner takes."""
    if id(part) in seen:
        return
    seen.add(id(part))
    yield part, n_features
    attributes = _attributes(part)
    children = list(attributes.values())
    if isinstance(part, dict):
        children += part.values()
    elif isinstance(part, list | tuple):
        children += part
    elif isinstance(part, np.ndarray) and part.dtype == object:
        children += list(part.flat)
    for child in children:
        yield from _parts(child, attributes.get("n_features_in_", n_features), seen)
