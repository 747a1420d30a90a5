"""A plain matrix of numbers as a recording: from memory, a MATLAB file or an .eea file."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from neuroverdict.acquisition.channels.profiles import get_profile
from neuroverdict.acquisition.files.contents import Contents, Recording, first_sentence
from neuroverdict.acquisition.source import SourceOptions
from neuroverdict.acquisition.tables.text import read_text
from neuroverdict.base.errors import InputError

# No brain signal in µV or fT is this small, and none in volts or teslas is this large.
_LARGEST_SI = {"T": 1e-9, "V": 1e-2}
_JUDGED_SAMPLES = 10_000
_LABELS = "F7 F3 F4 F8 T3 C3 Cz C4 T4 T5 P3 Pz P4 T6 O1 O2"
_SFREQ, _SAMPLES = 128.0, 7680


def from_array(values: NDArray[Any], options: SourceOptions) -> Recording:
    """Replay a NumPy array of shape (n_channels, n_times) without changing it."""
    return Recording(matrix_contents("The array", values, options), options)


def matrix_contents(
    name: str,
    values: NDArray[Any],
    options: SourceOptions,
    sfreq: float | None = None,
    labels: Sequence[str] = (),
) -> Contents:
    """Describe a matrix. The names tell which axis holds the channels, or else the shorter does."""
    if values.dtype.kind not in "fiu" or values.ndim not in (1, 2) or not values.size:
        raise InputError(
            f"{name} has the shape {values.shape} and the type {values.dtype}. A signal is real "
            "numbers of shape (n_channels, n_times). Give epochs as an mne.Epochs or its file."
        )
    profile = get_profile(options.device) if options.device else None
    sfreq = sfreq or options.sfreq or (profile.sfreq if profile else None)
    if not sfreq:
        raise InputError(f"{name} does not state its rate. Give it with the option `sfreq`.")
    values = np.atleast_2d(np.asarray(values))
    count = len(options.channels or labels)
    if len(values) != (count if count in values.shape else min(values.shape)):
        values = values.T
    return Contents(
        name=name,
        sfreq=sfreq,
        labels=labels if len(labels) == len(values) else [""] * len(values),
        n_samples=values.shape[1],
        read=lambda start, stop: values[:, start:stop],
        units=[None if options.unit else si_unit(values)] * len(values),
    )


def si_unit(values: NDArray[Any]) -> str | None:
    """`V` or `T` if the values are so small that they can only be in SI units, as MNE's are."""
    with np.errstate(all="ignore"):
        spread = values[:, :: 1 + values.shape[1] // _JUDGED_SAMPLES]
        steps = np.abs(np.diff(spread.astype(np.float64)))
        steps = steps[steps > 0]
    size = np.median(steps) if len(steps) else np.inf
    return next((unit for unit, largest in _LARGEST_SI.items() if size < largest), None)


def read_eea(path: Path) -> Contents:
    """Read a file of Moscow State University: one value a line, one channel after another.

    The format fixes its channels, rate and length.
    """
    labels, words = _LABELS.split(), read_text(path).replace(",", ".").split()
    # Nothing marks where a channel ends, so any other length would mix the channels up.
    if len(words) != len(labels) * _SAMPLES:
        raise InputError(
            f"{path} holds {len(words)} values, but an .eea file has {len(labels)} channels of "
            f"{_SAMPLES}. It is cut short or of another kind: copy it again."
        )
    try:
        values = np.array(words, dtype=np.float64).reshape(len(labels), _SAMPLES)
    except ValueError as error:
        raise InputError(f"{path} must hold numbers only ({first_sentence(error)}).") from None
    return Contents(
        name=path.name,
        sfreq=_SFREQ,
        labels=labels,
        n_samples=_SAMPLES,
        read=lambda start, stop: values[:, start:stop],
    )
