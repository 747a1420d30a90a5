"""A source whose samples and markers a program pushes, in place of a device."""

import reprlib
from collections import deque
from collections.abc import Iterator
from typing import Any

import mne
import numpy as np

from neuroverdict.acquisition.files.contents import describe
from neuroverdict.acquisition.files.mne_formats import info_contents
from neuroverdict.acquisition.live.items import to_si
from neuroverdict.acquisition.markers.codes import code_label
from neuroverdict.acquisition.source import Source, SourceOptions
from neuroverdict.base.errors import InputError
from neuroverdict.base.notices import Notice
from neuroverdict.base.stream import Chunk, Event, Gap, Marker

WAITING = Notice("idle")
"""The stream yields this very notice whenever it has yielded all that was pushed."""
_NEEDLESS = ("markers", "events", "local", "timeout", "duration", "chunk", "speed")


class PushedSource(Source):
    """Checks and copies what is pushed, and yields it in order. A refusal changes nothing."""

    live = True

    def __init__(self, info: Any, options: SourceOptions) -> None:
        if not isinstance(info, mne.Info):
            raise InputError(
                f"A Pipeline needs an mne.Info, not an object of type {type(info).__name__}. Give "
                "`raw.info` or `stream.info`, or make one with `mne.create_info`."
            )
        for name in _NEEDLESS:
            if getattr(options, name) != getattr(SourceOptions(), name):
                raise InputError(
                    f"The option `{name}` has no use in a Pipeline, as your program gives the "
                    "samples and the markers. Leave it out."
                )
        if not info.ch_names:
            raise InputError("The mne.Info has no channels. Give that of the samples to be pushed.")
        contents = info_contents(info, "The pushed signal", [None] * len(info.ch_names))
        self.info, self._factors, self.stored_factor = describe(contents, options)
        self._takes_integers = options.unit is not None
        self._pushed: deque[Event] = deque()
        self._n_samples = 0
        self._closed = False

    def push(self, samples: Any) -> None:
        """Take the next samples, of shape (n_channels, n_times)."""
        count = len(self.info.channels)
        try:
            values = np.ma.filled(samples, np.nan)
        except (TypeError, ValueError):
            values = np.empty((count, 0), object)
        if values.dtype.kind in "iu" and not self._takes_integers:
            raise InputError(
                "The samples are whole numbers, which cannot be volts or teslas. Scale them to SI "
                "units, or name their unit with the option `unit`."
            )
        if values.dtype.kind not in "fiu":
            raise InputError(
                f"The samples must be an array of real numbers, unlike {reprlib.repr(samples)}."
            )
        if values.ndim != 2 or len(values) != count:
            remedy = "Give a row for each channel of the mne.Info, in its order."
            if values.shape == (count,):
                remedy = "Give a single sample as `samples[:, None]`."
            elif values.shape[1:] == (count,):
                remedy = "Transpose them with `samples.T`."
            raise InputError(
                f"The samples have the shape {values.shape}, and must have the shape "
                f"({count}, n_times). {remedy}"
            )
        if values.size:
            self._pushed.append(Chunk(to_si(values.T, self._factors)))
            self._n_samples += values.shape[1]

    def mark(self, label: str | int, sample: int | None, duration: int) -> None:
        """Take a marker. Without a `sample`, it lies at the next one to be pushed."""
        if not isinstance(label, str | int | float | np.number) or not str(label).strip():
            raise InputError(f"A marker's label is text or a number, unlike {label!r}.")
        at = self._n_samples if sample is None else _n_samples("sample", sample)
        self._pushed.append(Marker(at, code_label(label), _n_samples("duration", duration)))

    def gap(self) -> None:
        """Take note that the next samples do not continue the last."""
        self._pushed.append(Gap("stated by the program"))

    def events(self) -> Iterator[Event]:
        while self._pushed or not self._closed:
            yield self._pushed.popleft() if self._pushed else WAITING

    def close(self) -> None:
        """End the stream."""
        self._closed = True


def _n_samples(name: str, value: Any) -> int:
    if not isinstance(value, int | np.integer) or value < 0:
        raise InputError(
            f"A marker's {name} is a whole number of samples from 0 on, unlike {value!r}. For a "
            'time, give `round(seconds * info["sfreq"])`.'
        )
    return int(value)
