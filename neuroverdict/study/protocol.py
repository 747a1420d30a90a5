"""A study's protocol: `study.toml`, read and checked as a whole before anything is recorded."""

import re
import threading
from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from typing import Annotated, Any

from msgspec import Meta, Struct

from neuroverdict.acquisition.kinds import LIVE, source_kind
from neuroverdict.acquisition.open import open_source
from neuroverdict.acquisition.option_checks import check_use, source_options
from neuroverdict.acquisition.source import SourceOptions
from neuroverdict.acquisition.tables.config import read_toml
from neuroverdict.api.run import run
from neuroverdict.base.errors import InputError, import_extra, listed, located
from neuroverdict.base.settings import convert_fields, setting_key
from neuroverdict.base.stream import StreamInfo, is_stimulus
from neuroverdict.inference.plan import Plan
from neuroverdict.models.model import ALPHA_T4, CohortModel, Model, load_model
from neuroverdict.stimuli.schedule import Schedule
from neuroverdict.streaming.marker_names import Markers, parse_detect, parse_markers
from neuroverdict.streaming.markers import ANY_MARKER
from neuroverdict.study.block import StudyBlock, Text
from neuroverdict.study.fields import Field

FILE = "study.toml"
_RESERVED = ("participant_id", "session_id", "subject", "session", "path")


class _Document(Struct, kw_only=True):
    name: Text
    source: Text
    block: Annotated[list[dict[str, Any]], Meta(min_length=1)]
    blind: bool = False
    display: Annotated[int, Meta(ge=0)] = 0
    windowed: bool = False
    options: dict[str, Any] = {}
    participant: dict[str, Any] = {}
    session: dict[str, Any] = {}


def check_label(what: str, text: str) -> str:
    """Return an id, a session or a task if BIDS allows it, which also makes it safe in a path."""
    if not re.fullmatch(r"[A-Za-z0-9]{1,32}", text):
        raise InputError(f"The {what} takes 1 to 32 letters (a-z) and digits, not '{text[:40]}'.")
    return text


class Study:
    """The checked contents of a folder's `study.toml`. An error names the key at fault."""

    def __init__(self, folder: Path) -> None:
        self.folder, given = folder, read_toml(folder / FILE)
        with self._at():
            document = _Document(**convert_fields(_Document, given, "A study"))
        self.name, self.blind = document.name, document.blind
        self.display, self.windowed = document.display, document.windowed
        with self._at("source"):
            self.kind = source_kind(document.source)
        is_file = self.kind in ("file", "xdf")
        path = folder / Path(document.source).expanduser() if is_file else None
        self.source = str(path or document.source)
        self.is_replay = is_file or self.kind == "sim"
        """Whether the source starts anew for each block, with markers of its own."""
        self.options = self._read_options(document.options)
        self.fields: dict[str, Field] = {}
        """All that the form asks for, by name in lower case."""
        self.participant_fields = self._read_fields("participant", document.participant)
        self.session_fields = self._read_fields("session", document.session)
        self.blocks: dict[str, StudyBlock] = {}
        """By name, which is the task. A task that comes again is named `rest 2`, and so on."""
        self.models: dict[str, Model] = {}
        self.schedules: dict[str, Schedule] = {}
        """One sequence of each block with a paradigm, for its length and its instruction."""
        for number, values in enumerate(document.block, 1):
            self._read_block(values, f"block {number}")
        if self.is_replay:
            with self._at("source"):
                source = open_source(self.source, self.options)
            source.close()
            self.check_stream(source.info)

    def arguments(self, name: str, fields: Mapping[str, str]) -> dict[str, Any]:
        """What `run` is asked for in a block. A model takes its covariates from the fields."""
        block, model = self.blocks[name], self.models.get(name)
        members = model.ensemble.members if isinstance(model, CohortModel) else []
        used = {key for member in members for key in member.method.covariates}
        covariates = {key: text for key, text in fields.items() if text and key in used}
        return {"model": model, "choose": block.choose, "covariates": covariates} | self._averaging(
            name
        )

    def _averaging(self, name: str) -> dict[str, Any]:
        """A block that names no conditions measures and counts the stimuli of its paradigm."""
        block = self.blocks[name]
        asked = {key: getattr(block, key) for key in ("measure", "stop_at_count", "stop_at_sme")}
        epochs: Markers | None = block.epochs
        if any(asked.values()) and block.paradigm and not (block.epochs or block.detect):
            epochs = self._stimuli(name)
        return asked | {"detect": block.detect, "epochs": epochs}

    def _stimuli(self, name: str) -> list[str]:
        return sorted(filter(is_stimulus, {each.label for each in self.schedules[name].stimuli}))

    def check_stream(self, info: StreamInfo) -> None:
        """Refuse a stream that some block cannot analyse, by running each on no samples."""
        stopped = threading.Event()
        stopped.set()
        fields = dict.fromkeys(self.fields, "1") | {"sex": "F"}
        for number, name in enumerate(self.blocks, 1):
            with self._at(f"block {number}", "model" if name in self.models else "measure"):
                empty = SimpleNamespace(info=info, events=tuple, close=tuple)
                run(empty, stop=stopped, **self.arguments(name, fields))

    def _read_options(self, given: dict[str, Any]) -> SourceOptions:
        given = {setting_key(name): value for name, value in given.items()}
        if "param" in given:
            given["params"] = given.pop("param")
        with self._at("[options]"):
            if "duration" in given:
                raise InputError("Each block has its own length. Give it seconds instead.")
            speed = given.get("speed", 1)
            options = source_options(given | {"speed": None if speed == "max" else speed})
            check_use(options, [self.kind], self.kind in LIVE)
        return replace(options, events=options.events and self.folder / options.events)

    def _read_fields(self, table: str, given: dict[str, Any]) -> dict[str, Field]:
        for name, value in given.items():
            with self._at(f"[{table}]", name):
                if name.lower() in _RESERVED or not re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII):
                    raise InputError(
                        f"A name takes letters, digits and _, and is none of {listed(_RESERVED)}."
                    )
                if name.lower() in self.fields:
                    raise InputError(
                        f"There is a field {name} already. Give this one another name."
                    )
                self.fields[name.lower()] = _read_field(name, value)
        return {name.lower(): self.fields[name.lower()] for name in given}

    def _read_block(self, values: dict[str, Any], table: str) -> None:
        with self._at(table):
            block = StudyBlock(**convert_fields(StudyBlock, values, "A block"))
        earlier = [b.task for b in self.blocks.values() if b.task.lower() == block.task.lower()]
        name = f"{block.task} {len(earlier) + 1}" if earlier else block.task
        self.blocks[name] = block
        with self._at(table, "task"):
            if check_label("task", block.task) not in (earlier or [block.task]):
                raise InputError(f"An earlier block has {earlier[0]}. Spell both alike.")
            if not block.paradigm and (block.config or not block.seconds):
                raise InputError("A block needs seconds or a paradigm, and config a paradigm.")
        if block.paradigm:
            with self._at(table, "paradigm"):
                self.schedules[name] = block.schedule(self.folder, 0)
                if not self.is_replay:
                    import_extra("pygame", "stimuli")
        if block.model:
            with self._at(table, "model"):
                built_in = block.model == ALPHA_T4
                self.models[name] = load_model(ALPHA_T4 if built_in else self.folder / block.model)
        with self._at(table, "choose"):
            Plan(self.models.get(name), choose=block.choose)
        if block.detect:
            with self._at(table, "detect"):
                self._check_sent(name, parse_detect(block.detect).named)
        with self._at(table, "epochs"):
            self._check_sent(name, parse_markers(block.epochs or ()))
        with self._at(table):
            Plan(**self._averaging(name))

    def _check_sent(self, name: str, labels: Iterable[str]) -> None:
        """Refuse markers that a block's own paradigm does not send."""
        if name not in self.schedules or self.kind in ("file", "xdf") or self.options.markers:
            return
        sent = self._stimuli(name)
        for label in labels:
            # A number may be the code of a hardware trigger.
            if label not in (*sent, ANY_MARKER) and is_stimulus(label) and not label.isdigit():
                raise InputError(
                    f"The block sends no '{label}', only {listed(sent)}. Name one of those or, if "
                    "seconds cuts the paradigm short, lengthen it."
                )

    def _at(self, *place: str) -> AbstractContextManager[None]:
        """Begin an error with the file, and with the table and the key that are at fault."""
        return located(", ".join([str(self.folder / FILE), *place]))


def _read_field(name: str, value: object) -> Field:
    """A field in its long form, which is a table, or in one of the short ones."""
    if value in ("number", "text"):
        value = {"type": value}
    elif isinstance(value, list) and value:
        value = {"levels": value}
    if not isinstance(value, dict):
        raise InputError(
            f'{name} takes "number", "text" or a list such as ["a", "b"], or else a table such as '
            '{ min = 18, max = 65, units = "year" }.'
        )
    if isinstance(value.get("levels"), list):
        value = value | {"levels": [" ".join(str(level).split()) for level in value["levels"]]}
    is_number = not value.keys().isdisjoint({"min", "max", "units"})
    value = {"type": "number" if is_number else "text"} | value
    field = Field(**convert_fields(Field, value, "A field"))
    if is_number and (field.levels or field.type != "number"):
        raise InputError(f"Only a number has min, max and units. Leave them out of {name}.")
    if field.min is not None and field.max is not None and field.min > field.max:
        raise InputError(f"The min of {name} is above its max. Swap them.")
    return field
