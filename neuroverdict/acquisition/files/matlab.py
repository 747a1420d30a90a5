"""MATLAB files: a plain matrix among other variables, or a structure of EEGLAB or FieldTrip."""

import re
import struct
import warnings
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from pymatreader import read_mat

from neuroverdict.acquisition.channels.labels import kind_of
from neuroverdict.acquisition.files.arrays import matrix_contents
from neuroverdict.acquisition.files.contents import (
    NEXT_EPOCH,
    Contents,
    code_markers,
    first_sentence,
)
from neuroverdict.acquisition.files.fieldtrip import read_fieldtrip
from neuroverdict.acquisition.files.layout import is_marker_column
from neuroverdict.acquisition.markers.codes import code_label
from neuroverdict.acquisition.source import SourceOptions
from neuroverdict.acquisition.stated_gaps import PAUSED
from neuroverdict.acquisition.tables.packed import check_size
from neuroverdict.base.errors import InputError, listed
from neuroverdict.base.stream import Gap, Marker

_RATE = re.compile(r"s_?rate|f_?s|s_?freq|sr|fsample|rate|samp(le|ling)?_?(rate|freq\w*)")
_NAMES = re.compile(r"labels?|clab|(ch|chan|channel|electrode)s?_?(names?|labels?)?")
_TIMES = re.compile(r"t|time\w*")
_SHORTEST = 16
_HEADER_BYTES, _COMPRESSED = 128, 15


def read_matlab(path: Path, options: SourceOptions) -> Contents:
    """Read the one large matrix of a file, or the one that `--param variable` names."""
    variables = dict(_flattened(_load(path)))
    name = _signal_name(path, variables, options.params.get("variable"))
    values = variables.pop(name)
    home, dot, _ = name.rpartition(".")
    beside = {
        k.removeprefix(home + dot): v for k, v in variables.items() if k.startswith(home + dot)
    }
    if _is_fieldtrip(name, variables):
        return read_fieldtrip(path.name, values, beside, options)
    if "pnts" in beside and np.ndim(values) == 3:  # EEGLAB's epochs lie along the last axis.
        values = list(np.moveaxis(values, 2, 0))
    trials = values if isinstance(values, list) else [values]
    # Variables beside the matrix come before those elsewhere in the file.
    variables = dict(sorted(variables.items(), key=lambda v: v[0].rpartition(".")[0] != home))
    rates = (v for key, v in variables.items() if _RATE.fullmatch(_last(key)) and _is_rate(v))
    labels = (
        [label.strip() for label in value]
        for key, value in variables.items()
        if _NAMES.fullmatch(_last(key)) and _are_texts(value) and len(value) in trials[0].shape
    )
    joined = np.hstack(trials) if len(trials) > 1 else trials[0]
    rate = float(next(rates, 0)) or None
    contents = matrix_contents(path.name, joined, options, rate, next(labels, ()))
    starts = np.cumsum([trial.shape[-1] for trial in trials])[:-1].tolist()
    contents.markers = markers = _markers(variables, contents)
    contents.gaps = dict.fromkeys(starts, Gap(NEXT_EPOCH))
    contents.gaps |= {m.sample: Gap(PAUSED) for m in markers if m.label == "boundary"}
    return contents


def epoch_events(path: Path) -> list[list[tuple[float, str]]]:
    """For each epoch of an EEGLAB file, the times in seconds and the types of its events."""
    variables = _load(path, ["EEG", "epoch"])
    epochs = variables.get("EEG", variables).get("epoch")
    if not isinstance(epochs, Mapping) or not {"eventlatency", "eventtype"} <= set(epochs):
        return []
    return [
        [(float(ms) / 1000, str(kind)) for ms, kind in zip(_each(times), _each(types), strict=True)]
        for times, types in zip(epochs["eventlatency"], epochs["eventtype"], strict=True)
    ]


def check_matlab_size(path: Path) -> None:
    """Refuse a file that is too large to load, by the sizes that its variables state."""
    sizes = []
    if h5py.is_hdf5(path):
        with h5py.File(path) as tree:
            tree.visititems(lambda _, item: sizes.append(getattr(item, "nbytes", 0)))
    else:
        with path.open("rb") as file:
            order = {b"IM": "<II", b"MI": ">II"}.get(file.read(_HEADER_BYTES)[-2:])
            while order and len(tag := file.read(8)) == 8:
                kind, size = struct.unpack(order, tag)
                following = file.tell() + size
                if kind == _COMPRESSED:  # It begins with the tag of the variable inside.
                    tag = zlib.decompressobj().decompress(file.read(999), 8)
                    _, size = struct.unpack(order, tag)
                sizes.append(size)
                file.seek(following)
    check_size(path, size=max(sum(sizes), path.stat().st_size))


def _load(path: Path, names: list[str] | None = None) -> dict[str, Any]:
    try:
        check_matlab_size(path)
        with warnings.catch_warnings(action="ignore"):
            return dict(read_mat(str(path), names))
    except (InputError, MemoryError):
        raise
    except Exception as error:  # SciPy and h5py raise all kinds of error on damaged files.
        raise InputError(
            f"{path} is no readable MATLAB file ({first_sentence(error)}). Save it again with -v7."
        ) from error


def _flattened(variables: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in variables.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{key}.")
        elif isinstance(value, list) and value and all(isinstance(v, Mapping) for v in value):
            yield from _flattened({f"{key}{{{n}}}": v for n, v in enumerate(value, 1)}, prefix)
        elif not key.startswith("__"):
            yield prefix + key, value


def _signal_name(path: Path, variables: dict[str, Any], wanted: str | None) -> str:
    sizes = {name: size for name, value in variables.items() if (size := _size(value)) >= _SHORTEST}
    structures = [name for name in variables if _is_fieldtrip(name, variables)]
    sizes = sizes if wanted in sizes or not structures else dict.fromkeys(structures, 1)
    # Times, events and positions are much smaller than the signal, whereas a second signal is not.
    candidates = [name for name, size in sizes.items() if 2 * size > max(sizes.values())]
    candidates = [name for name in candidates if not _TIMES.fullmatch(_last(name))]
    if wanted in sizes or (wanted is None and len(candidates) == 1):
        return wanted or candidates[0]
    if not sizes:
        raise InputError(
            f"{path} holds no matrix of numbers, only: {listed(list(variables), 12)}. "
            "Save the signal as a matrix of channels by samples."
        )
    cause = f"no matrix '{wanted}'" if wanted else "several matrices that may be the signal"
    raise InputError(
        f"{path} has {cause}. Choose with the parameter `variable=NAME` from: "
        f"{listed(list(sizes), 12)}."
    )


def _is_fieldtrip(name: str, variables: Mapping[str, Any]) -> bool:
    """Whether a variable is the trials of a FieldTrip structure, or else its average."""
    home, dot, field = name.rpartition(".")
    is_signal = field == "trial" or (field == "avg" and f"{home}{dot}trial" not in variables)
    return is_signal and {f"{home}{dot}label", f"{home}{dot}time"} <= variables.keys()


def _size(value: Any) -> int:
    """The numbers in a matrix, or in FieldTrip's list of trials."""
    parts = value if isinstance(value, list) else [value]
    if not all(isinstance(part, np.ndarray) and part.dtype.kind in "fiu" for part in parts):
        return 0
    if len(parts) > 1 and any(part.ndim != 2 or len(part) != len(parts[0]) for part in parts):
        return 0
    return sum(part.size for part in parts)


def _markers(variables: dict[str, Any], contents: Contents) -> list[Marker]:
    """EEGLAB's events, and the changes in each vector of codes. Other events are only named."""
    markers, unread = [], []
    for name, value in variables.items():
        home = name.rpartition(".")[0]
        if _last(name) == "latency" and _last(home) == "event" and f"{home}.type" in variables:
            pairs = zip(_each(value), _each(variables[f"{home}.type"]), strict=True)
            markers += [Marker(int(at - 0.5), code_label(kind)) for at, kind in pairs]
        elif (
            isinstance(value, np.ndarray) and _size(value) and value.shape == (contents.n_samples,)
        ):
            if is_marker_column(_last(name)) or kind_of(_last(name)) == "stim":
                markers += code_markers(value)
            elif not _TIMES.fullmatch(_last(name)):
                unread.append(name)
        elif re.search("event|mrk|mark|trig|stim|trialinfo", name.lower()):
            is_read = f"{home}.latency" in variables
            if len(_each(value)) and not is_read:
                unread.append(name)
    if unread:
        contents.warnings.append(
            f"{contents.name}: these variables are not read: {listed(unread)}. "
            "If they hold events, give those in a table with --events."
        )
    return markers


def _each(value: Any) -> list[Any]:
    """MATLAB does not tell one value from a list of one."""
    return list(value) if isinstance(value, list) else np.ravel(value).tolist()


def _last(name: str) -> str:
    return name.rpartition(".")[2].lower()


def _is_rate(value: Any) -> bool:
    return isinstance(value, int | float | np.number) and bool(value > 0)


def _are_texts(value: Any) -> bool:
    is_list = isinstance(value, list) or np.ndim(value) == 1
    return is_list and all(isinstance(item, str) for item in value)
