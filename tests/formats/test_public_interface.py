"""Pins all that programs may rely on. What interface.txt lists may grow, and never shrink."""

import dataclasses
import inspect
import operator
import re
from pathlib import Path

import msgspec
import typer

import neuroverdict as nv
from neuroverdict.acquisition.inspection import Inspection
from neuroverdict.cli import build_app
from neuroverdict.inference.run import STAGE_SETTINGS
from neuroverdict.models.methods import METHODS, method_class
from neuroverdict.models.recipe import EnsembleSettings
from neuroverdict.models.settings import shown


def keys(kind):
    """The JSON keys of a type, with those of nested objects in brackets."""
    if hasattr(kind, "fields"):
        return "(" + " ".join(field.encode_name + keys(field.type) for field in kind.fields) + ")"
    inner = [*getattr(kind, "types", ()), getattr(kind, "item_type", None)]
    return "".join(keys(each) for each in inner if each)


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    return inspect.Signature([p.replace(annotation=p.empty) for p in parameters])


def interface():
    for name in nv.__all__:
        value = getattr(nv, name)
        yield f"python {name}{signature(value) if inspect.isfunction(value) else ''}"
    yield f"python SourceOptions{signature(nv.SourceOptions)}"
    for kind in (nv.Model, nv.Subscriber):
        fields = [f.name for f in dataclasses.fields(kind)] if kind is nv.Model else ["__init__"]
        for name in sorted({*fields, *vars(kind)}):
            if not name.startswith("_") or (name == "__init__" and name in fields):
                member = getattr(kind, name, None)
                arguments = signature(member) if callable(member) else ""
                yield f"python {kind.__name__}.{name}{arguments}"
    for kind in (nv.Verdict, nv.Status, nv.Features, nv.Epoch, nv.Evaluation, Inspection):
        yield f"json {kind.__name__}{keys(msgspec.inspect.type_info(kind))}"
    for name, command in typer.main.get_command(build_app()).commands.items():
        yield f"command {name} " + " ".join(sorted(p.opts[0] for p in command.params))
    settings = {name: method_class(name).settings_type for name in METHODS} | STAGE_SETTINGS
    for name, kind in (settings | {"ensemble": EnsembleSettings}).items():
        defaults = sorted(f"{f.name}={shown(f.default)}" for f in msgspec.structs.fields(kind))
        yield f"settings {name} " + " ".join(defaults)
    yield f"json Trial{keys(msgspec.inspect.type_info(nv.Trial))}"
    yield f"python Evaluation.to_dataframe{signature(nv.Evaluation.to_dataframe)}"
    for name in nv.transforms.__all__:
        kind = getattr(nv.transforms, name)
        yield f"python transforms.{name}{signature(kind)} push{signature(kind.push)}"
    yield "python plugins " + " ".join(nv.plugins.__all__)


def test_the_interface_is_the_pinned_one():
    pinned = Path(__file__).with_name("interface.txt").read_text("utf-8").splitlines()
    assert list(interface()) == pinned


def test_the_manual_names_every_flag_key_and_setting():
    texts = [page.read_text("utf-8") for page in (Path(__file__).parents[2] / "docs").glob("*.md")]
    # The API reference is made from the docstrings of what it names.
    for name in re.findall(r"^::: neuroverdict\.(\S+)", "\n".join(texts), re.M):
        value = operator.attrgetter(name)(nv)
        texts += [inspect.getdoc(value), *(dir(value) if inspect.isclass(value) else ())]
        texts += getattr(value, "__annotations__", {}) if inspect.isclass(value) else ()
        texts += getattr(value, "__all__", [])
    words = set(re.findall(r"[\w-]+", " ".join(texts)))
    bare = (re.sub(r"=[^ ]+|\bself\b|__init__", "", line).split(" ", 1)[1] for line in interface())
    named = {word for line in bare for word in re.findall(r"[\w-]+", line)}
    assert named - words - {"Inspection", "folder"} == set()
