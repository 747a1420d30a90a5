"""How a recording was made: by which version, when, and with what model and settings.

How its run ended is stored in the footer of the signal's stream.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

import msgspec
from defusedxml.ElementTree import fromstring

from neuroverdict.acquisition.source import SourceOptions
from neuroverdict.base.errors import SourceLostError
from neuroverdict.base.version import VERSION

_SENTENCES = {
    "ended": "The run reached its end.",
    "interrupted": "The run was stopped by its user.",
    "lost": "The recording ends early, because its source was lost.",
    "failed": "The run failed, so the recording may end early.",
    "cut": "The recording is unfinished: its program was killed or crashed, its disk was full, "
    "or it is still being written.",
    "unknown": "The recording does not say how its run ended.",
}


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


@dataclass(frozen=True)
class Ending:
    """A run's last state, and the error that ended it, if any."""

    state: str = "unknown"
    """`ended`, `interrupted`, `lost`, `failed`, `cut` for a file without footers, or `unknown`."""
    error: str = ""

    @property
    def early(self) -> bool:
        """Whether the recording holds less than its user meant it to."""
        return self.state in ("lost", "failed", "cut")

    @property
    def text(self) -> str:
        """The ending in whole sentences."""
        return f"{_SENTENCES[self.state]} {self.error}".strip()

    @classmethod
    def of_error(cls, error: BaseException) -> "Ending":
        """The ending of a run that raised `error`."""
        if isinstance(error, KeyboardInterrupt | SystemExit):
            return cls("interrupted")
        state = "lost" if isinstance(error, SourceLostError) else "failed"
        return cls(state, str(error) or type(error).__name__)

    @classmethod
    def of_footer(cls, xml: bytes) -> "Ending":
        """The ending that a footer states. Those of release 0.1 state none."""
        try:
            footer = fromstring(xml)
        except ParseError:
            return cls()
        state = footer.findtext("run_state", "")
        return cls(state, footer.findtext("run_error", "")) if state in _SENTENCES else cls()
