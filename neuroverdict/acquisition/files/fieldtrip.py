"""FieldTrip's structures: continuous data, trials and time-locked data."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from neuroverdict.acquisition.channels.labels import kind_of
from neuroverdict.acquisition.channels.roles import is_site
from neuroverdict.acquisition.channels.units import SI_UNITS, parse_unit
from neuroverdict.acquisition.files.arrays import matrix_contents, si_unit
from neuroverdict.acquisition.files.contents import Contents
from neuroverdict.acquisition.files.timing import choose_rate
from neuroverdict.acquisition.markers.codes import code_label
from neuroverdict.acquisition.source import SourceOptions
from neuroverdict.base.errors import InputError

# FieldTrip's `meggrad` is an axial gradiometer, which MNE calls a magnetometer.
_KINDS = {"megmag": "mag", "meggrad": "mag", "megaxial": "mag", "megplanar": "grad"}
_KINDS |= dict.fromkeys(("refmag", "refgrad", "refplanar", "megref"), "ref_meg")
_KINDS |= {"digital trigger": "stim", "analog trigger": "misc"}


def read_fieldtrip(
    name: str, signal: Any, fields: Mapping[str, Any], options: SourceOptions
) -> Contents:
    """Describe a structure whose `trial` or `avg` is `signal`. Nested fields are as `hdr.Fs`."""
    labels = _texts(fields["label"])
    trials, axes = _trials(name, signal, fields["time"], len(labels))
    # The header is that of the original file, so its rate does not follow resampling.
    stated = next(iter(np.ravel(fields.get("fsample", ())).tolist()), None)
    stated = stated if isinstance(stated, int | float) else None
    sfreq, pace, doubts = choose_rate(name, max(axes, key=len), options.sfreq, stated, None)
    values = np.hstack(trials) if len(trials) > 1 else trials[0]
    contents = matrix_contents(name, values, replace(options, channels=None), sfreq, labels)
    contents.warnings += doubts
    types = {
        label: _KINDS.get(kind, kind)
        for part in ("elec", "grad", "hdr")
        for label, kind in _by_label(fields, part, "chantype").items()
        if kind != "unknown"
    }
    kinds = [types.get(label) or kind_of(label) for label in labels]
    if has_meg := not {"mag", "grad"}.isdisjoint(kinds):
        # Beside the sensors lie clocks and head coils. Electrodes are sites, or as E7 or EEG007.
        others = (None if is_site(label) or label[:1] == "E" else "misc" for label in labels)
        kinds = [kind or other for kind, other in zip(kinds, others, strict=True)]
    # Only the header's units are those of the signal. Where it has none, the values' size tells.
    stated, units = _by_label(fields, "hdr", "chanunit"), {}
    for kind in set(kinds):
        found = si_unit(values[[each == kind for each in kinds], :: 1 + values.shape[1] // 10_000])
        units[kind] = SI_UNITS.get(kind or "eeg") if found and (kind or has_meg) else found
    contents.units = [
        stated[label] if parse_unit(stated.get(label)) else units[kind]
        for label, kind in zip(labels, kinds, strict=True)
    ]
    if len(trials) > 1:
        conditions = _conditions(contents, fields.get("trialinfo"), len(trials))
        if any(conditions):  # The trigger channels would repeat them.
            kinds = ["misc" if kind == "stim" else kind for kind in kinds]
        ends = np.cumsum([len(axis) for axis in axes]).tolist()
        contents.set_epochs(
            (end - len(axis), end - len(axis) + round(-axis[0] * pace), end, condition)
            for axis, end, condition in zip(axes, ends, conditions, strict=True)
        )
    contents.kinds = kinds
    return contents


def _trials(
    name: str, signal: Any, time: Any, n_channels: int
) -> tuple[list[NDArray[Any]], list[NDArray[Any]]]:
    """Each trial as (n_channels, n_times), and its times. MATLAB drops axes of length one."""
    if type(time) is not list:
        time = [time]
    try:
        axes = [np.asarray_chkfinite(axis, float).ravel() for axis in time]
        if not isinstance(signal, list):
            signal = list(np.reshape(signal, (-1, n_channels, len(axes[0]))))
        axes *= len(signal) // len(axes)
        pairs = zip(signal, axes, strict=True)
        return [np.reshape(trial, (n_channels, len(axis))) for trial, axis in pairs], axes
    except (ArithmeticError, LookupError, TypeError, ValueError):
        raise InputError(
            f"The trials of {name} do not match its labels and its times. "
            "Save a raw or time-locked structure, such as ft_preprocessing gives."
        ) from None


def _conditions(contents: Contents, trialinfo: Any, count: int) -> list[str]:
    """By convention, the first column of `trialinfo` holds each trial's trigger."""
    if type(trialinfo) is list and all(map(np.isscalar, trialinfo)):
        trialinfo = np.array(trialinfo, object)
    if not isinstance(trialinfo, np.ndarray) or trialinfo.shape[:1] != (count,):
        return [""] * count
    if trialinfo.ndim > 1:
        contents.warnings.append(
            f"{contents.name}: the trials are labelled by the first of the {trialinfo.shape[1]} "
            "columns of trialinfo. To use another, save the structure with only that one."
        )
    return [code_label(code) for code in trialinfo.reshape(count, -1)[:, 0].tolist()]


def _by_label(fields: Mapping[str, Any], part: str, field: str) -> dict[str, str]:
    """A part such as `hdr` can list channels that the signal no longer has."""
    labels, entries = (_texts(fields.get(f"{part}.{key}", [])) for key in ("label", field))
    return dict(zip(labels, entries, strict=False))


def _texts(value: Any) -> list[str]:
    texts = value if type(value) is list else np.ravel(value)
    return [str(text).strip() for text in texts]
