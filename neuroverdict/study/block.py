"""A `[[block]]` of study.toml. It stands apart, so that the presenter's process starts quickly."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

from msgspec import Meta, Struct

from neuroverdict.base.errors import InputError
from neuroverdict.stimuli.schedule import Schedule
from neuroverdict.stimuli.settings import load_schedule

Text = Annotated[str, Meta(min_length=1)]


class StudyBlock(Struct, frozen=True, kw_only=True):
    """One recording that each participant makes. Files are named relative to the study's folder."""

    task: str
    seconds: Annotated[float, Meta(ge=1, le=86_400)] | None = None
    paradigm: Text | None = None
    config: Text | None = None
    """Changes to the paradigm's settings, as for `stimulate`."""
    model: Text | None = None
    detect: Text | None = None
    choose: Text | None = None
    epochs: Text | None = None
    measure: Text | tuple[Text, ...] = ()
    stop_at_count: Annotated[int, Meta(ge=1)] | None = None
    stop_at_sme: Annotated[float, Meta(ge=1e-3)] | None = None

    def schedule(self, folder: Path, seed: int) -> Schedule:
        """The paradigm's stimuli, up to `seconds` if that is given too."""
        config = folder / self.config if self.config else None
        whole = load_schedule(str(self.paradigm), config, seed, folder)
        seconds = min(self.seconds or whole.seconds, whole.seconds)
        if not (stimuli := tuple(each for each in whole.stimuli if each.onset < seconds)):
            raise InputError(f"No stimulus comes within {seconds:g} s. Give more seconds.")
        return replace(whole, stimuli=stimuli, seconds=seconds)
