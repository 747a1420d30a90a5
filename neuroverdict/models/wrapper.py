"""The base of the methods that change one part of another method."""

from typing import Any

from neuroverdict.models.method import Fitted, Method, Scorer, TrainingSet
from neuroverdict.streaming.epochs import Epochs
from neuroverdict.streaming.preprocessing import Preprocessing
from neuroverdict.streaming.windows import Windows


class Wrapper(Method[Any]):
    """Cuts the signal, fits and scores as `method` does. A subclass makes the accumulator."""

    def __init__(self, method: Method[Any]) -> None:
        super().__init__(method.settings, method.montage)
        self.method = method
        self.name = method.name  # type: ignore[misc]

    @property
    def preprocessing(self) -> Preprocessing:
        return self.method.preprocessing

    @property
    def segmentation(self) -> Windows | Epochs:
        return self.method.segmentation

    @property
    def covariates(self) -> tuple[str, ...]:
        return self.method.covariates

    @property
    def n_features(self) -> int:
        return self.method.n_features

    def fit(self, training: TrainingSet) -> Fitted:
        return self.method.fit(training)

    def scorer(self, fitted: Fitted) -> Scorer:
        return self.method.scorer(fitted)
