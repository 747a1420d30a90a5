"""What a run was asked to compute: checked before a device is opened, then built into stages."""

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

from msgspec import Struct

from neuroverdict.base.errors import InputError
from neuroverdict.base.settings import setting_key
from neuroverdict.inference.measures import parse_measures
from neuroverdict.inference.stages.averages import AverageStage, EpochSettings
from neuroverdict.inference.stages.choice import ChoiceStage, check_choose
from neuroverdict.inference.stages.decoder import DecoderSettings, RecentStage
from neuroverdict.inference.stages.detect import DetectStage, for_averages
from neuroverdict.inference.stages.features import KINDS, FeatureSettings, FeatureStage
from neuroverdict.inference.stages.flicker import FlickerSettings, FlickerStage
from neuroverdict.inference.stages.model import ModelStage
from neuroverdict.inference.stages.stage import Stage
from neuroverdict.inference.stop_rule import StopRule
from neuroverdict.models.covariates import sex_code
from neuroverdict.models.decoding.flicker import parse_frequencies
from neuroverdict.models.detection.detector import DetectSettings
from neuroverdict.models.model import CohortModel, DecoderModel, Model
from neuroverdict.models.settings import share_settings
from neuroverdict.streaming.front_end import FrontEnd
from neuroverdict.streaming.marker_names import Detect, Markers, parse_detect, parse_markers
from neuroverdict.streaming.markers import ANY_MARKER

PREVIEW = ("welch",)
"""The features that the terminal asks for in a run that has nothing else to show. A stream that
cannot give them runs without."""
STAGE_SETTINGS: dict[str, type[Struct]] = {
    "detect": DetectSettings,
    "epochs": EpochSettings,
    "features": FeatureSettings,
    "decoder": DecoderSettings,
    "flicker": FlickerSettings,
}


class Plan:
    """Takes `run`'s arguments of the same names.

    `tabled` says whether a table is written, and `streams_bands` whether band powers go to LSL.
    """

    def __init__(
        self,
        model: Model | None = None,
        *,
        detect: Detect | None = None,
        choose: Markers | None = None,
        epochs: Markers | None = None,
        features: Sequence[str] | None = (),
        settings: Mapping[str, object] | None = None,
        covariates: Mapping[str, object] | None = None,
        tabled: bool = False,
        streams_bands: bool = False,
        stop_when_decided: bool = False,
        frequencies: str | Iterable[float | str] | None = None,
        measure: str | Iterable[str] | None = None,
        stop_at_count: int | None = None,
        stop_at_sme: float | None = None,
    ) -> None:
        self.model = model
        self.choose = None if choose is None else parse_markers(choose)
        self.decoder = isinstance(model, DecoderModel)
        self.detect = None if detect is None else parse_detect(detect)
        self.flicker = {} if frequencies is None else parse_frequencies(frequencies)
        self.frequencies = list(self.flicker.values())
        if self.flicker and stop_when_decided:
            raise InputError(
                "Flicker is followed and never decided, so the option `stop_when_decided` would "
                "never stop. Use the option `duration`."
            )
        self.has_verdict = model is not None or self.detect is not None or bool(self.flicker)
        self.epochs = () if epochs is None else parse_markers(epochs)
        self.measure = parse_measures(measure)
        wants_averages = self.measure or "tfr" in map(setting_key, settings or {})
        if wants_averages and not (self.epochs or self.detect):
            self.epochs = (ANY_MARKER,)
        self.stop_rule = StopRule(stop_at_count, stop_at_sme)
        self._check_stop_rule()
        self._preview = features is PREVIEW
        self.features = () if self._preview or features is None else parse_markers(features)
        if unknown := [name for name in self.features if name not in KINDS]:
            raise InputError(f"There are no features '{unknown[0]}'. Choose {', '.join(KINDS)}.")
        has_no_rows = (
            tabled and not (self.has_verdict or self.epochs) and "welch" not in self.features
        )
        if (streams_bands or has_no_rows) and "bandpower" not in self.features:
            self.features += ("bandpower",)
        self.settings = self._shared(settings or {})
        if self.features and self.settings["features"].bands and "bandpower" not in self.features:
            raise InputError(
                "The setting `bands` is for bandpower. Add it to the option `features`."
            )
        reset = self.settings["decoder"].reset if self.decoder else None
        check_choose(model, self.choose, reset, stop_when_decided)
        self.covariates = _covariates(model, covariates or {})

    def _check_stop_rule(self) -> None:
        if self.stop_rule.sme is not None and not self.measure:
            raise InputError(
                "The option `stop_at_sme` needs something to measure. Add the option `measure`, "
                "as in Pz:0.3,0.5."
            )
        if self.stop_rule and (ANY_MARKER in self.epochs or not (self.epochs or self.detect)):
            raise InputError(
                "To stop once every condition has enough epochs, a run must know them all. Name "
                "their markers with the option `epochs` or `detect`."
            )

    def _shared(self, settings: Mapping[str, object]) -> dict[str, Any]:
        kinds = {name: kind for name, kind in STAGE_SETTINGS.items() if getattr(self, name)}
        if settings and not kinds:
            remedy = (
                "A model keeps the settings that it was trained with, so train it again to "
                "change them."
                if self.model
                else "This run has none of them, so add one, or leave the settings out."
            )
            raise InputError(
                "In a run, settings are for the options `detect`, `epochs`, `features` and "
                f"`frequencies`, and for decoders. {remedy}"
            )
        return share_settings(kinds, settings, "This run")

    @property
    def alternatives(self) -> tuple[str, ...]:
        """The classes, candidates and frequencies that get a probability each."""
        classes = self.model.classes if self.model and self.decoder else ()
        return *classes, *(self.choose or ()), *self.flicker

    @property
    def estimated(self) -> list[str]:
        """The cohort columns, such as a severity score, that the model estimates."""
        members = self.model.ensemble.members if isinstance(self.model, CohortModel) else []
        return [name for each in members for name in each.method.estimates(each.fitted)]

    def stages(self, front_end: FrontEnd) -> list[Stage]:
        """Verdicts come first, so that nothing else delays them."""
        stages: list[Stage] = []
        asked = self.measure, self.stop_rule
        if isinstance(self.model, DecoderModel) and self.choose is not None:
            reset = self.settings["decoder"].reset
            stages.append(ChoiceStage(front_end, self.model, self.choose, reset))
        elif isinstance(self.model, DecoderModel):
            stages.append(RecentStage(front_end, self.model, self.settings["decoder"].memory))
        elif isinstance(self.model, CohortModel):
            stages.append(ModelStage(front_end, self.model, self.covariates))
        if self.flicker:
            stages.append(FlickerStage(front_end, self.flicker, self.settings["flicker"]))
        if self.detect is not None:
            tested = self.settings["detect"]
            averaging = for_averages(tested, front_end.info)
            if self.measure and self.epochs:
                # A marker must not get two different figures.
                averaging = self.settings["epochs"]
            stages.append(DetectStage(front_end, self.detect, tested, averaging, *asked))
        if self.epochs:
            stages.append(AverageStage(front_end, self.epochs, self.settings["epochs"], *asked))
        if self.features:
            stages.append(FeatureStage(front_end, self.features, self.settings["features"]))
        elif self._preview:
            with suppress(InputError):
                stages.append(
                    FeatureStage(front_end, PREVIEW, FeatureSettings(), remove_mains=True)
                )
        return stages


def _covariates(model: Model | None, given: Mapping[str, object]) -> dict[str, float]:
    if given and model is None:
        raise InputError(
            "The option `covariates` is for a model that uses it. Give the option `model`, or "
            "leave it out."
        )
    members = model.ensemble.members if isinstance(model, CohortModel) else []
    known = {name for member in members for name in member.method.covariates}
    if unknown := [name for name in given if str(name).lower() not in known]:
        raise InputError(
            f"The model has no covariate '{unknown[0]}'. It has: {', '.join(known) or 'none'}."
        )
    return {name.lower(): _covariate(name, str(value)) for name, value in given.items()}


def _covariate(name: str, text: str) -> float:
    try:
        value = sex_code(text) if name.lower() == "sex" else float(text)
    except ValueError:
        value = None
    if value is None or not math.isfinite(value):
        raise InputError(
            f"The covariate {name} is '{text}'. Sex takes F or M, and others a number."
        )
    return value
