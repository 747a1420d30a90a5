"""Trained models of cohorts and of trials, and the published rule that needs no training."""

import hashlib
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec

from neuroverdict.acquisition.channels import describe_channels
from neuroverdict.acquisition.channels.profiles import TEN_TWENTY
from neuroverdict.acquisition.source import SourceOptions
from neuroverdict.base import presentation
from neuroverdict.base.errors import counted, listed
from neuroverdict.base.notices import NoticeKind
from neuroverdict.base.output import atomic_path
from neuroverdict.base.presentation import DECISION_KEYS, METRIC_TITLES, decisions_text
from neuroverdict.models.decision.ensemble import Ensemble
from neuroverdict.models.decision.fitted_method import FittedMethod
from neuroverdict.models.decoding.decoder import Decoder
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
    _parts: Ensemble | Decoder
    _notes: tuple[str, ...]
    _UNIT = "subjects"

    def __repr__(self) -> str:
        parts = [self.method, " or ".join(self.classes), f"{len(self.channels)} channels"]
        parts.append(self._trained_on)
        if "auc" in self.validation:
            parts.append(f"AUC {self.validation['auc']:.2f}")
        return presentation.one_line("Model", parts, self.warnings)

    def _repr_html_(self) -> str:
        return presentation.html_table("Model", self.facts(), self.warnings)

    @property
    def _trained_on(self) -> str:
        return counted(self.n_subjects, f"simulated {self._UNIT}" if self.simulated else self._UNIT)

    def facts(self) -> list[tuple[str, str]]:
        """What it holds, apart from its settings and warnings, as (heading, text)."""
        *others, positive = self.classes
        figures = [
            f"{METRIC_TITLES.get(key, key)} {value:.3g}"
            for key, value in self.validation.items()
            if value is not None and key not in DECISION_KEYS
        ]
        if "n_decisions" in self.validation:
            figures.append(decisions_text(self.validation))
        facts = [("Method", self.method)]
        if "estimator" in self.settings:
            facts.append(("Estimator", self.settings["estimator"]))
        return [
            *facts,
            ("Classes", f"{positive} (positive) against {', '.join(others)}"),
            (f"Channels ({len(self.channels)})", listed(self.channels, 64)),
            ("Trained on", self._trained_on),
            ("Out of fold", ", ".join(figures) or "not validated"),
            ("Decides", f"at a probability of {self.threshold:.3g}" if self.threshold else "never"),
            (f"Features ({len(self.selected)})", listed(self.selected, 4)),
        ]

    @property
    def channels(self) -> tuple[str, ...]:
        """The channels that it reads."""
        needs = (member.method.preprocessing for member in self._parts.members)
        return tuple(dict.fromkeys(n for c in needs for n in (*c.channels, *c.eog, *c.reference)))

    @property
    def selected(self) -> tuple[str, ...]:
        """The names of the features that it scores."""
        summaries = (member.fitted.summary for member in self._parts.members)
        return tuple(name for summary in summaries for name in summary.get("selected", ()))

    @property
    def settings(self) -> dict[str, Any]:
        """The settings that it was trained with. An ensemble's are named `method.setting`."""
        each = {}
        for member in self._parts.members:
            own = each[member.method.name] = msgspec.to_builtins(member.method.settings)
            if estimator := member.fitted.summary.get("estimator"):
                own["estimator"] = estimator
        if len(each) == 1:
            return dict(own)
        named = {f"{name}.{key}": v for name, own in each.items() for key, v in own.items()}
        return {"members": tuple(each), **named}

    @property
    def threshold(self) -> float | None:
        """The probability at which a verdict is decided, or None if it never is."""
        return self._parts.threshold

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
            partial.write_bytes(encode_model(self._description, self._parts))


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class CohortModel(Model):
    """Gives a verdict on a whole person. It was trained on a cohort, or is a published rule."""

    _parts: Ensemble

    @property
    def ensemble(self) -> Ensemble:
        """Its fitted parts."""
        return self._parts

    @property
    def description(self) -> Description:
        """What its file says of it beside the fitted parts."""
        return self._description


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class DecoderModel(Model):
    """Classifies single epochs or windows. It was trained on a few recordings."""

    _parts: Decoder
    _UNIT = "recordings"

    @property
    def decoder(self) -> Decoder:
        """Its fitted parts."""
        return self._parts


ModelLike = Model | str | os.PathLike[str]


def make_model(
    description: Description,
    parts: Ensemble | Decoder,
    outdated: Sequence[str] = (),
    warnings: Sequence[str] = (),
) -> Model:
    """A model from its parts. The further `warnings` may name subjects, and are not saved."""
    kind: type[Model] = DecoderModel
    notes = list(description.warnings)
    if isinstance(parts, Ensemble):
        kind = CohortModel
        notes += [*parts.advice, *_on_adaptation(description, parts)]
    return kind(
        method=description.method,
        classes=description.classes,
        n_subjects=description.n_subjects,
        validation=dict(description.validation),
        simulated=description.simulated,
        warnings=tuple(dict.fromkeys((*warnings, *notes, *outdated))),
        _description=description,
        _parts=parts,
        _notes=(*notes, *outdated),
    )


def _on_adaptation(description: Description, ensemble: Ensemble) -> Iterator[str]:
    if (area := description.validation.get("local_auc")) is not None:
        tested = ensemble.n_local or description.n_subjects
        yield f"This model was adapted to a lab in which {tested} people gave an AUC of {area:.2f}."
    if ensemble.controls_only:
        yield str(NoticeKind.CONTROLS_ONLY(ensemble.controls_only))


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


def model_digest(model: Model) -> str:
    """The SHA-256 of the file that `save` writes, without any estimator of the user's own."""
    contents = encode_model(model._description, model._parts, estimators=False)
    return hashlib.sha256(contents).hexdigest()


def standing_notes(model: Model) -> list[str]:
    """What everyone who uses the model should know, also after it has been saved and loaded."""
    return list(model._notes)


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
    return make_model(description, Ensemble([FittedMethod(method, rule)]))
