"""The manual's reference pages name everything that a user can give or get."""

import inspect
import re
from pathlib import Path

import msgspec
import pytest
import typer

import neuroverdict as nv
from neuroverdict.api.inspection import Inspection
from neuroverdict.cli import build_app
from neuroverdict.inference.plan import STAGE_SETTINGS
from neuroverdict.models.methods import METHODS, method_class
from neuroverdict.models.recipe import EnsembleSettings
from neuroverdict.training.evaluation.results import SubjectResult

DOCS = Path(__file__).parents[1] / "docs"
SETTINGS = {name: method_class(name).settings_type for name in METHODS}


def code_words(*pages):
    """The words that these pages set as code."""
    text = " ".join((DOCS / f"{page}.md").read_text("utf-8") for page in pages)
    return set(re.findall(r"[\w-]+", " ".join(re.findall(r"```.*?```|`[^`]+`", text, re.S))))


def keys(kind):
    """The JSON keys of a type, and of the objects in it."""
    for field in getattr(kind, "fields", ()):
        yield field.encode_name
        yield from keys(field.type)
    for inner in filter(None, [*getattr(kind, "types", ()), getattr(kind, "item_type", None)]):
        yield from keys(inner)


def documented(function):
    """The names in a docstring's list of parameters, with those of `train` if it points there."""
    text = inspect.getdoc(function)
    unindented = " ".join(re.findall(r"^\w.*", text, re.M))
    names = set(re.findall(r"\w+", unindented.partition("Parameters")[2]))
    return names | documented(nv.train) if "those of `train`" in " ".join(text.split()) else names


def test_every_command_and_flag_is_named():
    commands = typer.main.get_command(build_app()).commands
    flags = {param.opts[0] for command in commands.values() for param in command.params}
    named = {*commands, *(flag for flag in flags if flag.startswith("--"))}
    assert named - code_words(*(page.stem for page in DOCS.glob("*.md"))) == set()


@pytest.mark.parametrize(
    ("kind", "page"),
    [
        *((kind, "messages") for kind in (nv.Verdict, nv.Status, nv.Features, nv.Epoch, nv.Trial)),
        (SubjectResult, "commands"),
        (Inspection, "commands"),
    ],
)
def test_every_json_key_is_named(kind, page):
    assert set(keys(msgspec.inspect.type_info(kind))) - code_words(page) == set()


@pytest.mark.parametrize("kind", [*SETTINGS.values(), EnsembleSettings, *STAGE_SETTINGS.values()])
def test_every_setting_is_named(kind):
    pages = ("methods", "confidence", "detection", "commands", "measures")
    assert set(kind.__struct_fields__) - code_words(*pages) == set()


@pytest.mark.parametrize("name", nv.__all__)
def test_every_public_name_is_in_the_api_reference_with_its_parameters(name):
    assert re.search(rf"::: neuroverdict\.{name}\b|`{name}`", (DOCS / "api.md").read_text("utf-8"))
    if inspect.isfunction(function := getattr(nv, name)):
        assert set(inspect.signature(function).parameters) - documented(function) == set()
