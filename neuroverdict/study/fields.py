"""The fields that a study asks for: once for each participant, or at each visit."""

from collections.abc import Mapping
from typing import Literal

from msgspec import Struct

from neuroverdict.acquisition.tables.text import parse_number
from neuroverdict.base.errors import InputError
from neuroverdict.recording.bids_folder import as_cell


class Field(Struct, frozen=True, kw_only=True):
    """One entry of `[participant]` or `[session]`, in its long form."""

    type: Literal["number", "text"] = "text"
    levels: list[str] | dict[str, str] = []
    """The choices, perhaps each with what it means."""
    min: float | None = None
    max: float | None = None
    units: str = ""
    description: str = ""

    def checked(self, name: str, text: str) -> str:
        """What was typed as a cell of a BIDS table, or an error that says what is allowed."""
        if self.levels:
            found = [level for level in self.levels if level.lower() == text.lower()]
            if not found:
                raise InputError(f"{name} takes one of {', '.join(self.levels)}, not '{text}'.")
            return text if text in found else found[0]
        if self.type == "text":
            return as_cell(text)
        try:
            number = parse_number(text, set())
        except ValueError:
            raise InputError(f"{name} takes a number such as 31 or 2.5, not '{text}'.") from None
        if number is None:
            return ""
        if self.min is not None and number < self.min:
            raise InputError(f"{name} must be at least {self.min:g}, unlike {text}. Check it.")
        if self.max is not None and number > self.max:
            raise InputError(f"{name} must be at most {self.max:g}, unlike {text}. Check it.")
        return f"{number:.15g}"

    def sidecar(self, name: str, known: Mapping[str, object]) -> dict[str, object]:
        """The column's entry in a JSON sidecar. What is `known` stays, unless the study says it."""
        usual: dict[str, object] = {"Description": name}
        if name == "age" and self.type == "number":
            usual["Units"] = "year"
        stated = {
            "Description": self.description or None,
            "Units": self.units or None,
            "Minimum": self.min,
            "Maximum": self.max,
        }
        entry = usual | dict(known) | {key: v for key, v in stated.items() if v is not None}
        if self.levels:
            before = known.get("Levels")
            meanings = {level: level for level in self.levels}
            if isinstance(before, dict):
                meanings |= before
            entry["Levels"] = meanings | (self.levels if isinstance(self.levels, dict) else {})
        return entry
