"""A fitted estimator into a model file's arrays and back, through skops and without pickle."""

import io
import json
import zipfile
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from neuroverdict.base.errors import InputError, import_extra
from neuroverdict.models.custom.method import ESTIMATOR, FittedEstimator, WithEstimator
from neuroverdict.models.custom.trust import check_contents, is_safe
from neuroverdict.models.method import Fitted, Method

_SCHEMA = "schema.json"
# A scorer can call any method of any object, so none is ever loaded. Only fitting needs these.
_LEFT_OUT = ("scoring", "scorer_", "_scorer", "_curve_scorer", "param_distributions")
_NONE = {"__class__": "str", "__module__": "builtins", "__loader__": "JsonNode", "content": "null"}


def stored_arrays(method: Method[Any], fitted: Fitted) -> Mapping[str, NDArray[Any]]:
    """The arrays that a model file keeps of a fit, among them any estimator as bytes."""
    if not isinstance(fitted, FittedEstimator):
        return fitted.arrays
    skops = import_extra("skops.io", "skops")
    row = fitted.arrays["mean"][None]
    try:
        data = _tidied(skops.dumps(fitted.estimator))
        copy = skops.loads(data, trusted=skops.get_untrusted_types(data=data))
        again = FittedEstimator(fitted.wanted, fitted.arrays, fitted.summary, copy)
        if not np.allclose(method.scorer(again)(row), method.scorer(fitted)(row)):
            raise ValueError("it scores differently once it has been stored")
    except Exception as error:
        raise InputError(
            f"The estimator cannot be saved without pickle ({type(error).__name__}: {error}). "
            "If it holds a lambda or a local class, define that at the top of a module instead."
        ) from error
    return {**fitted.arrays, ESTIMATOR: np.frombuffer(data, np.uint8)}


def restored(
    method: Method[Any], fitted: Fitted, trusted: Iterable[Any] = ()
) -> tuple[Method[Any], Fitted]:
    """A method and its fit as they were before `stored_arrays`.

    `trusted` holds classes and functions, or their full names. Nothing that the file names is
    imported until all of it has passed. A damaged file raises ValueError.
    """
    if ESTIMATOR not in fitted.summary or ESTIMATOR not in fitted.arrays:
        return method, fitted
    skops = import_extra("skops.io", "skops")
    arrays = dict(fitted.arrays)
    data = arrays.pop(ESTIMATOR).tobytes()
    allowed = set(map(_full_name, [trusted] if isinstance(trusted, str) else trusted))
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            entries = archive.infolist()
        if any(e.compress_type for e in entries) or sum(e.file_size for e in entries) > len(data):
            raise ValueError("it would unpack to more than its size")
        named = skops.get_untrusted_types(data=data)
        if refused := [name for name in named if not is_safe(name) and name not in allowed]:
            raise InputError(
                f"The model's estimator needs {', '.join(refused)}, and loading that could run any "
                "code. If you trust the file and that code, open it with load_model(path, "
                f"trusted={refused!r}), or give --trust for each name."
            )
        estimator = skops.loads(data, trusted=named)
        check_contents(estimator)
    except InputError:
        raise
    except ImportError as error:
        raise InputError(
            f"The model's estimator needs code that cannot be imported ({error}). Install the "
            "packages that it was trained with, in the same versions."
        ) from error
    except Exception as error:
        raise ValueError(f"its estimator cannot be read: {error}") from error
    fit = FittedEstimator(fitted.wanted, arrays, fitted.summary, estimator)
    return WithEstimator(method, estimator), fit


def _full_name(item: Any) -> str:
    if isinstance(item, str):
        return item
    if not hasattr(item, "__name__"):
        raise InputError(f"trusted takes classes, functions or their full names, not {item!r}.")
    return f"{item.__module__}.{item.__name__}"


def _tidied(data: bytes) -> bytes:
    """Without what only fitting needs, and with serial numbers in place of memory addresses.

    So the same model gives the same bytes.
    """
    numbers: dict[object, int] = {}
    files: dict[str, str] = {}

    def tidy(node: dict[str, Any]) -> dict[str, Any]:
        if not isinstance(node.get("__loader__"), str):
            return node
        if node["__loader__"] == "DictNode":
            node["content"] |= {key: _NONE for key in _LEFT_OUT if key in node["content"]}
        if node["__loader__"] == "JsonNode":
            node.pop("__id__", None)
        if "__id__" in node:
            node["__id__"] = numbers.setdefault(node["__id__"], len(numbers) + 1)
        if "file" in node:
            node["file"] = files.setdefault(node["file"], f"{len(files)}.bin")
        return node

    buffer = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(buffer, "w") as new:
        schema = json.loads(old.read(_SCHEMA), object_hook=tidy)
        new.writestr(zipfile.ZipInfo(_SCHEMA), json.dumps(schema))
        for old_name, new_name in files.items():
            new.writestr(zipfile.ZipInfo(new_name), old.read(old_name))
    return buffer.getvalue()
