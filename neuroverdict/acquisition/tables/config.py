"""Settings in a TOML file."""

from pathlib import Path
from typing import Any

import msgspec

from neuroverdict.acquisition.tables.text import read_text
from neuroverdict.base.errors import InputError


def read_toml(path: Path) -> dict[str, Any]:
    """The keys and tables of a file, in whatever encoding an editor has saved it."""
    try:
        return msgspec.toml.decode(read_text(path), type=dict[str, Any])
    except msgspec.DecodeError as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Write one `key = value` a line, with text in "
            "straight double quotes and a point for decimals."
        ) from None
