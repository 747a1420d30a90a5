"""From a paradigm's name or a table, and settings in a TOML file, to a schedule."""

import os
import random
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import msgspec

from neuroverdict.acquisition.tables.table import read_text
from neuroverdict.base.errors import InputError
from neuroverdict.paradigms.catalogue import PARADIGMS, Paradigm
from neuroverdict.paradigms.schedule import Schedule, Tone
from neuroverdict.stimuli.sounds import sound_seconds
from neuroverdict.stimuli.table import TableSettings, table_schedule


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
    values = _read_settings(config, TableSettings, "a table")
    return table_schedule(table, msgspec.convert(values, TableSettings), values, rng, warn)


def load_paradigm(name: str, config: Path | None = None) -> Paradigm:
    """The paradigm's defaults, changed by `config`. Sound files are found from its folder."""
    if name not in PARADIGMS:
        raise InputError(
            f"There is no paradigm '{name}'. Choose from {', '.join(PARADIGMS)}, or give a table "
            "of your own stimuli."
        )
    return msgspec.convert(_read_settings(config, PARADIGMS[name], name), PARADIGMS[name])


def _read_settings(config: Path | None, kind: type[Paradigm], name: str) -> dict[str, Any]:
    if config is None:
        return {}
    try:
        values = tomllib.loads(read_text(config))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{config} is not TOML: {error}. Write lines of key = value.") from error
    for key, value in values.items():
        if key not in kind.__struct_fields__:
            raise InputError(
                f"{config}: {name} has no setting '{key}'. "
                f"Its settings are {', '.join(sorted(kind.__struct_fields__))}."
            )
        try:
            msgspec.convert({key: value}, kind)
        except msgspec.ValidationError as error:
            reason = str(error).partition(" - at ")[0]
            raise InputError(
                f"{config}: {key} cannot be {value!r}. {reason}; "
                f"the default is {getattr(kind(), key)!r}."
            ) from error
    sounds = {k: str(config.parent / v) for k, v in values.items() if k.endswith("_sound") and v}
    return values | sounds
