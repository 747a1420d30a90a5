"""The user's own pictures and sounds, listed in a table."""

import random
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Annotated

from msgspec import Meta, structs

from neuroverdict.acquisition.tables.table import Row, Table, read_table
from neuroverdict.base.errors import InputError, listed, located
from neuroverdict.base.limits import MAX_MARKER_CHARACTERS
from neuroverdict.base.stream import is_stimulus
from neuroverdict.stimuli.paradigms import Length, Share, Train
from neuroverdict.stimuli.schedule import PictureFile, Schedule, SoundFile, Stimulus
from neuroverdict.stimuli.screen import read_picture
from neuroverdict.stimuli.sounds import SOUND_SUFFIXES, sound_seconds

_DURATION = re.compile(r"duration(?:[ _]*[(\[]?(s|sec|seconds|ms)[)\]]?)?")
_MOST_STIMULI = 100_000
_LONGEST_SECONDS = 60.0
_BLANK_SECONDS = 0.5
"""The least time between two stimuli, where the interval is chosen to fit the longest."""


class TableSettings(Train, frozen=True, kw_only=True):
    """What `--config` can change for a table."""

    interval: Annotated[float, Meta(ge=0.01, le=7200)] = 1.0
    duration: Length = 0.5
    """Of a picture whose row gives none. Such a sound is played to its end."""
    volume: Share = 0.3


def table_schedule(
    path: Path,
    settings: TableSettings,
    given: Collection[str],
    rng: random.Random,
    warn: Callable[[str], None],
) -> Schedule:
    """The table's stimuli in random order. Every file is opened, so that none fails later.

    A marker that has more than half of the trials is the standard, and `spacing` applies to the
    others. The interval and the spacing are fitted to the table, unless they are among `given`.
    """
    stimuli = _read_stimuli(path, settings, warn)
    rng.shuffle(stimuli)
    ((commonest, count),) = Counter(s.label for s in stimuli).most_common(1)
    standards = [s for s in stimuli if s.label == commonest]
    others = [s for s in stimuli if s.label != commonest]
    if "spacing" not in given and count < settings.spacing * len(others):
        settings = structs.replace(settings, spacing=int(count > len(others)))
        if settings.spacing:
            warn(f"'{commonest}' is too rare to come twice before each other stimulus.")
    elif count < settings.spacing * len(others):
        raise InputError(
            f"A spacing of {settings.spacing} needs {settings.spacing * len(others)} trials of "
            f"'{commonest}', but {path} has {count}. Raise their count, or lower spacing."
        )
    longest = max(s.duration for s in stimuli) + settings.jitter
    if "interval" not in given and longest >= settings.interval:
        settings = structs.replace(settings, interval=longest + _BLANK_SECONDS)
        warn(f"The interval is {settings.interval:.2f} s, to hold the longest stimulus.")
    return settings.arrange(rng, standards, others)


def _read_stimuli(
    path: Path, settings: TableSettings, warn: Callable[[str], None]
) -> list[Stimulus]:
    """Each row's stimulus, as often as its count says."""
    table = read_table(path, required=("marker", "file"))
    timed = next(filter(_DURATION.fullmatch, table.columns), "duration")
    for text in table.warnings:
        warn(text)
    if unused := [c for c in table.columns if c not in ("marker", "file", "count", timed)]:
        warn(f"{path.name}: only marker, file, count and duration are used, not {listed(unused)}.")
    stimuli: list[Stimulus] = []
    for row in table.rows:
        count = table.number(row, "count")
        if count is not None and not (count >= 0 and count.is_integer()):
            raise table.fault(row, "count", "is no count. Give a whole number, such as 20")
        if len(stimuli) + (count or 1) > _MOST_STIMULI:
            raise table.fault(row, "count", f"makes over {_MOST_STIMULI:,} trials. Lower it")
        stimuli += [_stimulus(table, row, timed, settings)] * (1 if count is None else int(count))
    if not stimuli:
        raise InputError(f"{path} lists no stimulus. Add a row with a marker, a file and a count.")
    if reserved := sorted({s.label for s in stimuli if not is_stimulus(s.label)}):
        warn(f"{listed(reserved)} will count as a stimulus only where it is asked for by name.")
    return stimuli


def _stimulus(table: Table, row: Row, timed: str, settings: TableSettings) -> Stimulus:
    marker, file = row["marker"], _file(table, row)
    if not 0 < len(marker) <= MAX_MARKER_CHARACTERS or re.search(r"[\t\n]", marker):
        raise table.fault(row, "marker", "is no marker. Give a short name, such as face")
    seconds = _seconds(table, row, timed)
    with located(f"{table.path}, row {row.line}"):
        if file.suffix.lower() in SOUND_SUFFIXES:
            sound = SoundFile(str(file), settings.volume, seconds)
            return Stimulus(0, sound_seconds(sound), marker, sound)
        read_picture(picture := PictureFile(str(file)))
    return Stimulus(0, seconds or settings.duration, marker, picture)


def _seconds(table: Table, row: Row, column: str) -> float | None:
    if (value := table.number(row, column)) is None:
        return None
    seconds = value / 1000 if "ms" in column else value
    if not 0.01 <= seconds <= _LONGEST_SECONDS:
        raise table.fault(
            row,
            column,
            f"is not between 0.01 and {_LONGEST_SECONDS:g} s. Give seconds under duration, or "
            "milliseconds under duration (ms)",
        )
    return seconds


def _file(table: Table, row: Row) -> Path:
    """The row's file, also if the table was made on a system that spells paths more freely."""
    path = table.path.parent / row["file"].replace("\\", "/").strip('"')
    try:
        if path.is_file():
            return path
        alike = [p for p in path.parent.iterdir() if _folded(p.name) == _folded(path.name)]
    except OSError:
        alike = []
    if len(alike) != 1 or not alike[0].is_file():
        folder = table.path.absolute().parent
        raise table.fault(row, "file", f"is no file. Give its whole name, starting from {folder}")
    return alike[0]


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()
