"""The columns of a text file, and which of them hold signals, times and markers."""

import re
from dataclasses import dataclass, field

from neuroverdict.acquisition.live.packets import Counting
from neuroverdict.base.stream import Array

_MARKERS = re.compile(
    r"(eeg\.)?((hardware|event|stim|stimulus|trigger|lsl|user)[ _]?)?"
    r"(marker|event|annotation|label|comment|note|tag|condition)s?[ _.]?"
    r"(\d*|channel|code|column|id|name|type|label|text|string|description|value(int)?|hardware)"
    r"|(stim|stimulus|trigger)[ _.]?(name|text|description)|elements|trial[ _]type",
    re.IGNORECASE,
)
_DETAILS = re.compile(r"(marker|event)[ _.]?(index|date|time|duration)|markertype", re.IGNORECASE)


@dataclass
class Columns:
    """A text file's cells, before anything is known of what they mean."""

    preamble: str
    """The titles and comments above the samples."""
    header: list[str]
    """Empty if the file has none."""
    values: Array
    """(n_columns, n_rows). Clock times are in seconds, and words and empty cells are NaN."""
    words: dict[int, list[str]]
    """The cells of marker columns, and of those that begin with words."""
    warnings: list[str]
    clocks: list[int] = field(default_factory=list)
    """The columns that hold clock times."""
    from_sd_card: bool = False


@dataclass
class Layout:
    """What the columns of one file hold."""

    signals: dict[int, str]
    """Labels by column."""
    markers: dict[int, str] = field(default_factory=dict)
    """For each column of markers, the prefix of its labels."""
    events: list[tuple[int, str]] = field(default_factory=list)
    """The samples and labels of markers that have rows of their own."""
    time: int | None = None
    counter: int | None = None
    counting: Counting | None = None
    """How the packet counter advances, or None if that is to be learned from its column."""
    units: dict[int, str | None] = field(default_factory=dict)
    sfreq: float | None = None
    nominal_sfreq: float | None = None
    """The device's default, which holds if the times roughly bear it out or there are none."""
    saturation: float | None = None
    warnings: list[str] = field(default_factory=list)


def is_marker_column(name: str) -> bool:
    """Whether a header such as `Marker0`, `Event Id` or `Comment` announces markers."""
    return bool(_MARKERS.fullmatch(name)) and not is_marker_detail(name)


def is_marker_detail(name: str) -> bool:
    """Whether a column only says more about the markers in another, as `MarkerIndex` does."""
    return bool(_DETAILS.fullmatch(name))
