"""`neuroverdict inspect MODEL`."""

import zipfile
from collections.abc import Iterable

from neuroverdict.base.output import RESEARCH_ONLY
from neuroverdict.cli.console import say, say_json, say_table, warn

_KEYS = (
    *("method", "classes", "channels", "settings", "validation", "threshold"),
    *("n_subjects", "simulated", "selected", "warnings"),
)


def is_model(source: str) -> bool:
    """Whether a name is that of a model. `train --out` takes any name, so contents count too."""
    if source == "alpha-t4" or source.lower().endswith(".nvm"):
        return True
    try:
        with zipfile.ZipFile(source) as archive:
            return "manifest.json" in archive.namelist()
    except (OSError, ValueError, NotImplementedError, zipfile.BadZipFile):
        return False


def show_model(source: str, as_json: bool, trusted: Iterable[str]) -> None:
    """Print what a model holds. The JSON keys are the attributes of `Model`."""
    from neuroverdict.base.settings import shown
    from neuroverdict.models.model import CohortModel, load_model

    model = load_model(source, trusted=trusted)
    if as_json:
        say_json({key: getattr(model, key) for key in _KEYS})
    else:
        facts = model.facts()
        if isinstance(model, CohortModel):
            facts += [("Set-up", str(setup)) for setup in model.ensemble.setups]
        say_table(("Model", ""), facts)
        say_table(("Setting", "Value"), [(k, shown(v)) for k, v in model.settings.items()])
        say(RESEARCH_ONLY)
    for text in model.warnings:
        warn(text)
