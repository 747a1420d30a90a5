"""A trained model, and the published rule that needs no training."""

import hashlib
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec

from neuroverdict.acquisition.channels import describe_channels
from neuroverdict.acquisition.channels.profiles import TEN_TWENTY
from neuroverdict.acquisition.source import SourceOptions
from neuroverdict.base import notebook
from neuroverdict.base.arguments import checked
from neuroverdict.base.output import atomic_path
from neuroverdict.models.decision.ensemble import BaseModel, Ensemble
from neuroverdict.models.decision.reasons import Cause
from neuroverdict.models.decoding.decoder import DECODER, Decoder
from neuroverdict.models.methods.alpha_wavelet import AlphaWavelet, AlphaWaveletSettings
from neuroverdict.models.model_file import Description, encode_model, read_model
from neuroverdict.models.montage import MIDLINE, Montage

ALPHA_T4 = "alpha-t4"
_ALPHA_T4_LIMITS = (
    "alpha-t4 is the rule of Witkowska et al., 'Application of EEG Wavelet Power to Prediction "
    "of Antidepressant Treatment Response': responder if T4 holds more than 0.058 of the 10 Hz "
    "power. It was fitted on 22 patients at rest with eyes closed and a midline reference, "
    "and was not cross-validated. It has no probability and never decides."
)
_UNTESTED_THRESHOLD = (
    "No left-out run reached this decoder's threshold, so it is untested. Train it again."
)
_NO_SETUP = (
    "This model cannot notice another lab from the signal. Use it only with the set-up that it "
    "was trained on, or train it again."
)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Model:
    """A trained model. `train`, `train_decoder` and `load_model` make one, and `run` uses it.

    Examples
    --------
    >>> model = nv.train("cohort/cohort.csv", "riemann")
    >>> model.classes, model.validation["auc"]
    >>> model.save("model.nvm")
    """

    method: str
    classes: tuple[str, ...]
    """The classes, of which only a decoder has more than two. The last is the positive one."""
    n_subjects: int
    """The size of the training cohort or, for a decoder, the number of recordings."""
    validation: Mapping[str, float]
    """Metrics of the out-of-fold scores that the calibration was fitted on."""
    simulated: bool
    warnings: Sequence[str] = ()
    """What training had to say. A model file keeps only those on the model as a whole."""
    _description: Description
    _ensemble: Ensemble

    def __repr__(self) -> str:
        return notebook.model_repr(self)

    def _repr_html_(self) -> str:
        return notebook.model_html(self)

    @property
    def channels(self) -> tuple[str, ...]:
        """The channels that it reads."""
        needs = (base_model.method.preprocessing for base_model in self._ensemble.base_models)
        return tuple(dict.fromkeys(n for c in needs for n in (*c.channels, *c.eog, *c.reference)))

    @property
    def selected(self) -> tuple[str, ...]:
        """The names of the features that it scores."""
        summaries = (base_model.fitted.summary for base_model in self._ensemble.base_models)
        return tuple(name for summary in summaries for name in summary.get("selected", ()))

    @property
    def settings(self) -> dict[str, Any]:
        """The settings that it was trained with. An ensemble's are named `method.setting`."""
        each = {}
        for base_model in self._ensemble.base_models:
            own = each[base_model.method.name] = msgspec.to_builtins(base_model.method.settings)
            if estimator := base_model.fitted.summary.get("estimator"):
                own["estimator"] = estimator
        if len(each) == 1:
            return dict(own)
        named = {f"{name}.{key}": v for name, own in each.items() for key, v in own.items()}
        return {"members": tuple(each), **named}

    @property
    def threshold(self) -> float | None:
        """The probability at which a verdict is decided, or None if it never is."""
        return self._ensemble.threshold

    @checked
    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the model file, which holds no pickle and names no subject.

        Parameters
        ----------
        path : path-like
            The file to write, by convention with the ending `.nvm`.
        overwrite : bool
            Whether to replace a file that exists.
        """
        with atomic_path(Path(path), overwrite) as partial:
            partial.write_bytes(encode_model(self._description, self._ensemble))


ModelLike = Model | str | os.PathLike[str]


def make_model(description: Description, ensemble: Ensemble, warnings: Sequence[str] = ()) -> Model:
    """A model from its parts. The further `warnings` may name subjects, and are not saved."""
    return Model(
        method=description.method,
        classes=description.classes,
        n_subjects=description.n_subjects,
        validation=dict(description.validation),
        simulated=description.simulated,
        warnings=tuple(dict.fromkeys((*warnings, *_notes(description, ensemble)))),
        _description=description,
        _ensemble=ensemble,
    )


@checked
def load_model(path: str | os.PathLike[str], *, trusted: Iterable[Any] = ()) -> Model:
    """Open a model file of this release or an earlier one. It holds no pickle.

    Parameters
    ----------
    path : path-like
        The file, or `"alpha-t4"` for the published rule of that name.
    trusted : list, optional
        Classes and functions outside scikit-learn, or their full names, that the file's estimator
        may use. Their code runs when it is loaded.

    Returns
    -------
    Model

    Examples
    --------
    >>> model = nv.load_model("model.nvm")
    >>> model.method, model.channels
    """
    return _alpha_t4() if path == ALPHA_T4 else make_model(*read_model(Path(path), trusted))


def ensemble_of(model: Model) -> Ensemble:
    """A model's fitted parts. This is a function so that they stay out of the public API."""
    return model._ensemble


def decoder_of(model: Model) -> Decoder | None:
    """A decoder's further parts, or None for a model of a cohort."""
    return model._description.decoder


def description_of(model: Model) -> Description:
    """What its file says of a model beside the fitted parts."""
    return model._description


def model_digest(model: Model) -> str:
    """The SHA-256 of the file that `save` writes, without any estimator of the user's own."""
    contents = encode_model(model._description, model._ensemble, estimators=False)
    return hashlib.sha256(contents).hexdigest()


def standing_notes(model: Model) -> list[str]:
    """What everyone who uses the model should know, also after it has been saved and loaded."""
    return _notes(model._description, model._ensemble)


def _notes(description: Description, ensemble: Ensemble) -> list[str]:
    notes = list(description.warnings)
    if (
        description.decoder
        and ensemble.threshold
        and description.validation.get("stopped_share") == 0
    ):
        notes.append(_UNTESTED_THRESHOLD)
    if description.method in (ALPHA_T4, DECODER):
        return notes
    tested = description.n_local or description.n_subjects
    if (area := description.validation.get("local_auc")) is not None:
        notes.append(
            f"This model was adapted to a lab in which {tested} people gave an AUC of {area:.2f}."
        )
    if ensemble.controls_only:
        notes.append(str(Cause.CONTROLS_ONLY(ensemble.controls_only)))
    return notes if ensemble.base_models[0].lab else [*notes, _NO_SETUP]


def as_model(model: ModelLike) -> Model:
    """The model itself, or the one that a path names."""
    return model if isinstance(model, Model) else load_model(model)


def _alpha_t4() -> Model:
    channels = describe_channels(TEN_TWENTY.split(), options=SourceOptions())[0]
    method = AlphaWavelet(AlphaWaveletSettings(), Montage(channels, recorded_reference=MIDLINE))
    rule = method.rule(method.montage.names.index("T8"), cutoff=0.058, gain=1.0)
    description = Description(
        method=ALPHA_T4,
        classes=("non-responder", "responder"),
        n_subjects=22,
        validation={},
        simulated=False,
        warnings=(_ALPHA_T4_LIMITS,),
    )
    return make_model(description, Ensemble([BaseModel(method, rule)]))
