"""A trained model, and the published rule that needs no training."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from neuroverdict.acquisition.channels import describe_channels
from neuroverdict.acquisition.channels.profiles import TEN_TWENTY
from neuroverdict.acquisition.source import SourceOptions
from neuroverdict.models.decision.ensemble import BaseModel, Ensemble
from neuroverdict.models.methods.alpha_wavelet.settings import Settings
from neuroverdict.models.model_file import read_model, write_model
from neuroverdict.models.montage import Montage

ALPHA_T4 = "alpha-t4"
_ALPHA_T4_LIMITS = (
    "alpha-t4 is the rule of Witkowska et al., 'Application of EEG Wavelet Power to Prediction "
    "of Antidepressant Treatment Response': responder if T4 holds more than 0.058 of the 10 Hz "
    "power. It was fitted on 22 patients at rest with eyes closed and a midline reference, "
    "and was not cross-validated. It has no probability and never decides."
)
NEVER_DECIDES = (
    "This model never decides: on subjects that it had not seen, it was not clearly better than "
    "chance, or too few of them reached the confidence that error_target asks for."
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Model:
    """Made by `train` or `load_model`, and used by `run` and `predict`."""

    method: str
    classes: tuple[str, str]
    """The negative class, then the positive one."""
    n_subjects: int
    validation: Mapping[str, float]
    """Metrics of the out-of-fold scores that the calibration was fitted on."""
    simulated: bool
    warnings: Sequence[str] = ()
    """What training had to say, or a published rule's limits. A model file does not keep them."""
    _ensemble: Ensemble = field(repr=False)

    @property
    def channels(self) -> tuple[str, ...]:
        """All that a stream must have."""
        needs = (base_model.method.preprocessing for base_model in self._ensemble.base_models)
        return tuple(dict.fromkeys(n for c in needs for n in (*c.channels, *c.eog, *c.reference)))

    @property
    def selected(self) -> tuple[str, ...]:
        """The names of the features that it scores."""
        return tuple(
            name for m in self._ensemble.base_models for name in m.fitted.summary["selected"]
        )

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        write_model(self, self._ensemble, Path(path), overwrite)


ModelLike = Model | str | os.PathLike[str]


def load_model(path: str | os.PathLike[str]) -> Model:
    """Open a model file, or the published rule `alpha-t4`."""
    if path == ALPHA_T4:
        return _alpha_t4()
    facts, ensemble = read_model(Path(path))
    return Model(
        method=facts.method,
        classes=facts.classes,
        n_subjects=facts.n_subjects,
        validation=facts.validation,
        simulated=facts.simulated,
        _ensemble=ensemble,
    )


def ensemble_of(model: Model) -> Ensemble:
    """A model's fitted parts. This is a function so that they stay out of the public API."""
    return model._ensemble


def standing_notes(model: Model) -> list[str]:
    """What everyone who uses the model should know, as opposed to what its training had to say."""
    if model.method == ALPHA_T4:
        return [_ALPHA_T4_LIMITS]
    return [] if model._ensemble.threshold else [NEVER_DECIDES]


def as_model(model: ModelLike) -> Model:
    return model if isinstance(model, Model) else load_model(model)


def _alpha_t4() -> Model:
    from neuroverdict.models.methods.alpha_wavelet.method import AlphaWavelet

    channels = describe_channels(TEN_TWENTY.split(), options=SourceOptions())[0]
    method = AlphaWavelet(Settings(), Montage(channels))
    rule = method.rule(method.montage.names.index("T8"), cutoff=0.058, gain=1.0)
    return Model(
        method=ALPHA_T4,
        classes=("non-responder", "responder"),
        n_subjects=22,
        validation={},
        simulated=False,
        warnings=(_ALPHA_T4_LIMITS,),
        _ensemble=Ensemble([BaseModel(method, rule)]),
    )
