"""Calibrated verdicts from streaming EEG and MEG. A research tool, not a medical device.

The names in `__all__` are the public API. Of the modules, only `plugins` and `transforms` are among
them. Each name is imported on first use, so that the command line starts at once.
"""

import importlib
from typing import TYPE_CHECKING

from neuroverdict.base.version import VERSION

if TYPE_CHECKING:
    from neuroverdict import plugins, transforms
    from neuroverdict.acquisition.source import SourceOptions
    from neuroverdict.api.adaptation import adapt
    from neuroverdict.api.cohorts import evaluate, predict, train
    from neuroverdict.api.decoders import train_decoder
    from neuroverdict.api.features import features
    from neuroverdict.api.inspection import inspect
    from neuroverdict.api.raw import read_raw
    from neuroverdict.api.recordings import report_recording
    from neuroverdict.base.errors import InputError, SourceLostError
    from neuroverdict.inference.messages import Epoch, Features, Message, Status, Trial, Verdict
    from neuroverdict.inference.run import run
    from neuroverdict.inference.subscriber import Subscriber
    from neuroverdict.models.model import Model, load_model
    from neuroverdict.training.evaluation.results import Evaluation

__version__ = VERSION
__all__ = [
    "Epoch",
    "Evaluation",
    "Features",
    "InputError",
    "Message",
    "Model",
    "SourceLostError",
    "SourceOptions",
    "Status",
    "Subscriber",
    "Trial",
    "Verdict",
    "adapt",
    "evaluate",
    "features",
    "inspect",
    "load_model",
    "plugins",
    "predict",
    "read_raw",
    "report_recording",
    "run",
    "train",
    "train_decoder",
    "transforms",
]
_PUBLIC_MODULES = ("plugins", "transforms")
_HOMES = {
    "acquisition.source": ("SourceOptions",),
    "base.errors": ("InputError", "SourceLostError"),
    "inference.messages": ("Epoch", "Features", "Message", "Status", "Trial", "Verdict"),
    "inference.run": ("run",),
    "inference.subscriber": ("Subscriber",),
    "api.adaptation": ("adapt",),
    "api.cohorts": ("evaluate", "predict", "train"),
    "api.decoders": ("train_decoder",),
    "api.features": ("features",),
    "api.inspection": ("inspect",),
    "api.raw": ("read_raw",),
    "api.recordings": ("report_recording",),
    "models.model": ("Model", "load_model"),
    "training.evaluation.results": ("Evaluation",),
}


def __getattr__(name: str) -> object:
    if name in _PUBLIC_MODULES:
        return importlib.import_module(f"{__name__}.{name}")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
