"""`run`: checks what was asked for, opens what it needs, and starts the loop."""

import math
import os
import threading
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from msgspec import Struct
from threadpoolctl import threadpool_limits

from neuroverdict.acquisition.open import check_recording, open_source
from neuroverdict.acquisition.source import SourceOptions
from neuroverdict.base.errors import InputError
from neuroverdict.base.stream import StreamInfo
from neuroverdict.inference.loop import Loop
from neuroverdict.inference.messages import Message, Verdict
from neuroverdict.inference.publisher import Publisher
from neuroverdict.inference.stages.averages import AverageStage, EpochSettings
from neuroverdict.inference.stages.detect import DetectStage
from neuroverdict.inference.stages.features import KINDS, FeatureSettings, FeatureStage
from neuroverdict.inference.stages.model import ModelStage
from neuroverdict.inference.stages.stage import Stage
from neuroverdict.models.covariates import sex_code
from neuroverdict.models.detection.detector import DetectSettings
from neuroverdict.models.model import Model, ModelLike, as_model, ensemble_of
from neuroverdict.models.settings import share_settings
from neuroverdict.streaming.ocular import Submit

STAGE_SETTINGS: dict[str, type[Struct]] = {
    "detect": DetectSettings,
    "epochs": EpochSettings,
    "features": FeatureSettings,
}


def run(
    source: Any,
    model: ModelLike | None = None,
    *,
    detect: tuple[str, str] | None = None,
    epochs: Sequence[str] = (),
    features: Sequence[str] = (),
    settings: Mapping[str, object] | None = None,
    covariates: Mapping[str, float | str] | None = None,
    options: SourceOptions | None = None,
    publish: str | None = None,
    keys: str | os.PathLike[str] | None = None,
    insecure: bool = False,
    verdict_stream: str | None = None,
    record: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    stop_when_decided: bool = False,
    stop: threading.Event | None = None,
    on_message: Callable[[Message], object] | None = None,
) -> Verdict | None:
    """Stream `source` to its end, or until `stop` is set, and return the final verdict.

    `source` is what the command line takes, an `mne.io.Raw`, or a list of recordings. With both
    `model` and `detect` the model's verdict is returned, and with neither there is none.
    """
    options = options or SourceOptions()
    work = _Work(
        None if model is None else as_model(model), detect, _listed(epochs), _listed(features)
    )
    work.settle(settings or {}, covariates or {})
    if (stop_when_decided or verdict_stream) and not (work.model or detect):
        raise InputError("There is no verdict to wait for or send. Give --model or --detect.")
    if record is not None:
        check_recording(Path(record), overwrite, source)
    with ExitStack() as stack:
        publisher = recorder = None
        if publish not in (None, "off"):
            publisher = Publisher(str(publish), Path(keys) if keys else None, insecure)
            stack.callback(publisher.close)
        listeners = [on_message] if on_message else []
        if verdict_stream:
            from neuroverdict.inference.lsl_verdicts import VerdictOutlet

            outlet = stack.enter_context(closing(VerdictOutlet(verdict_stream, options.local)))
            listeners.insert(0, outlet.send)
        opened = stack.enter_context(closing(open_source(source, options)))
        aside = stack.enter_context(ThreadPoolExecutor(1, "ocular"))
        stages = work.stages(opened.info, aside.submit)
        if record is not None:
            from neuroverdict.acquisition.xdf.recorder import Recorder

            recorder = stack.enter_context(Recorder(Path(record), opened.info, overwrite=overwrite))
        # The matrices are small, so further threads would only spin.
        stack.enter_context(threadpool_limits(1))
        if publisher:
            publisher.gather()
        loop = Loop(opened, stages, publisher, recorder, listeners, stop_when_decided)
        return loop.run(stop or threading.Event())


def _listed(names: Sequence[str]) -> list[str]:
    return [name.strip() for name in names.split(",")] if isinstance(names, str) else list(names)


@dataclass
class _Work:
    model: Model | None
    detect: tuple[str, str] | None
    epochs: list[str]
    features: list[str]
    settings: dict[str, Any] = field(default_factory=dict)
    covariates: dict[str, float] = field(default_factory=dict)

    def settle(self, settings: Mapping[str, object], covariates: Mapping[str, object]) -> None:
        """Refuse what can be refused before a device is opened."""
        if self.detect and (isinstance(self.detect, str) or len({*self.detect} - {""}) != 2):
            raise InputError("--detect takes two different markers, as in TARGET:STANDARD.")
        if unknown := [name for name in self.features if name not in KINDS]:
            raise InputError(f"There are no features '{unknown[0]}'. Choose {', '.join(KINDS)}.")
        kinds = {name: kind for name, kind in STAGE_SETTINGS.items() if getattr(self, name)}
        if settings and not kinds:
            raise InputError(
                "In a run, --set is for --detect, --epochs and --features. A model keeps the "
                "settings that it was trained with, so train it again to change them."
            )
        self.settings = share_settings(kinds, settings, "This run")
        base_models = ensemble_of(self.model).base_models if self.model else []
        known = {name for base_model in base_models for name in base_model.method.covariates}
        for name, value in covariates.items():
            if name.lower() not in known:
                raise InputError(
                    f"The model has no covariate '{name}'. It has: {', '.join(known) or 'none'}."
                )
            self.covariates[name.lower()] = _covariate(name, str(value))

    def stages(self, info: StreamInfo, submit: Submit) -> list[Stage]:
        """Verdicts come first, so that nothing else delays them."""
        stages: list[Stage] = []
        if self.model:
            stages.append(ModelStage(self.model, info, self.covariates, submit))
        if self.detect:
            target, standard = map(str, self.detect)
            stages.append(DetectStage((target, standard), self.settings["detect"], info))
        if self.epochs:
            stages.append(AverageStage(self.epochs, self.settings["epochs"], info))
        if self.features:
            stages.append(FeatureStage(self.features, self.settings["features"], info))
        return stages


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
