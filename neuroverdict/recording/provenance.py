"""How a recording was made: by which version, when, and with what model and settings."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

import msgspec

from neuroverdict.acquisition.source import SourceOptions
from neuroverdict.base.version import VERSION


@dataclass(frozen=True, kw_only=True)
class Provenance:
    """What a reader needs to repeat the run. It is stored as JSON in the file's first stream."""

    version: str = VERSION
    """The release of neuroverdict that wrote the file."""
    created: datetime | None = None
    """When the file was written. For a replay, that is later than the signal's own date."""
    model: str | None = None
    """The name of the model's file, without its folder."""
    model_digest: str | None = None
    model_summary: dict[str, Any] = field(default_factory=dict)
    """The model's `method`, `classes`, `n_subjects`, `simulated` and `validation`."""
    settings: dict[str, Any] = field(default_factory=dict)
    """The settings of the model and of each other part of the run."""
    options: dict[str, Any] = field(default_factory=dict)
    """The options that were given, by their Python names."""

    def to_json(self) -> str:
        """Settings may be structs, tuples or NumPy values, and come back as plain JSON values."""
        return msgspec.json.encode(self, enc_hook=_plain).decode()


def stated_options(options: SourceOptions) -> dict[str, Any]:
    """The source options that differ from their defaults."""
    defaults = vars(SourceOptions())
    return {name: value for name, value in vars(options).items() if value != defaults[name]}


def _plain(value: Any) -> object:
    if isinstance(value, Path):
        return value.name  # A folder's name often holds a person's.
    if isinstance(value, Mapping):
        return dict(value)
    return value.tolist() if hasattr(value, "tolist") else str(value)
