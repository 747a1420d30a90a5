"""A paradigm's settings from a TOML file."""

import tomllib
from pathlib import Path

import msgspec

from neuroverdict.acquisition.tables.table import read_text
from neuroverdict.base.errors import InputError
from neuroverdict.paradigms.catalogue import PARADIGMS, Paradigm


def load_paradigm(name: str, config: Path | None = None) -> Paradigm:
    """The paradigm's defaults, changed by `config`. Sound files are found from its folder."""
    if name not in PARADIGMS:
        raise InputError(f"There is no paradigm '{name}'. Choose from {', '.join(PARADIGMS)}.")
    kind = PARADIGMS[name]
    if config is None:
        return kind()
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
    return msgspec.convert(values | sounds, kind)
