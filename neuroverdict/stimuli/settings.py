"""From a paradigm's name or a table, and settings in a TOML file, to a schedule."""

import os
import random
from collections.abc import Callable
from pathlib import Path
from typing import Any

from neuroverdict.acquisition.tables.config import read_toml
from neuroverdict.base.errors import InputError, located
from neuroverdict.base.settings import convert_fields
from neuroverdict.stimuli.paradigms import PARADIGMS, Paradigm
from neuroverdict.stimuli.schedule import Schedule, Tone
from neuroverdict.stimuli.sounds import sound_seconds
from neuroverdict.stimuli.stimulus_table import TableSettings, table_schedule


def load_schedule(
    paradigm: str,
    config: Path | None = None,
    seed: int = 0,
    folder: Path = Path(),
    warn: Callable[[str], None] = lambda _: None,
) -> Schedule:
    """The sequence that `seed` gives for a named paradigm, or for a table found from `folder`.

    Every picture and sound file is opened, so that none fails once a person is waiting.
    """
    rng, table = random.Random(seed), folder / paradigm
    is_table = table.suffix or os.path.isfile(table)  # noqa: PTH113 (it never raises)
    if paradigm in PARADIGMS or not is_table:
        schedule = load_paradigm(paradigm, config).schedule(rng)
        for sound in schedule.sounds:
            if not isinstance(sound, Tone):
                sound_seconds(sound)
        return schedule
    values = _read_settings(config, TableSettings, "A table")
    return table_schedule(table, TableSettings(**values), values, rng, warn)


def load_paradigm(name: str, config: Path | None = None) -> Paradigm:
    """The paradigm's defaults, changed by `config`. Sound files are found from its folder."""
    if name not in PARADIGMS:
        raise InputError(
            f"There is no paradigm '{name}'. Choose from {', '.join(PARADIGMS)}, or give a table "
            "of your own stimuli."
        )
    return PARADIGMS[name](**_read_settings(config, PARADIGMS[name], name))


def _read_settings(config: Path | None, kind: type[Paradigm], name: str) -> dict[str, Any]:
    if config is None:
        return {}
    given = read_toml(config)
    with located(config):
        values = convert_fields(kind, given, name)
    sounds = {k: str(config.parent / v) for k, v in values.items() if k.endswith("_sound") and v}
    return values | sounds
