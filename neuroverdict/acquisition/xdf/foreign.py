"""XDF files of other programs, such as LabRecorder. pyxdf reads them and aligns their clocks."""

import logging
import re
import warnings
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime
from io import BufferedIOBase
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

import numpy as np
import pyxdf

from neuroverdict.acquisition.files.timing import choose_rate
from neuroverdict.acquisition.live.clocks import UNIX
from neuroverdict.acquisition.live.cues import HELPER_TYPES
from neuroverdict.acquisition.live.items import Block, Stamped, to_si
from neuroverdict.acquisition.live.markers import Labeller, stream_name
from neuroverdict.acquisition.live.stamp_history import REACH, without_strays
from neuroverdict.acquisition.live.timeline import Timeline
from neuroverdict.acquisition.source import Source, SourceOptions
from neuroverdict.acquisition.xdf.header import StreamHeader
from neuroverdict.base.errors import InputError
from neuroverdict.base.notices import Notice
from neuroverdict.base.stream import Array, Event, Marker

_MARKER_TYPE = re.compile(r"(?i)marker|event|trigger|stim|annotation")
_PROBED = 1024
_LAG = 2**18
"""The most samples by which a marker is held back, well within what a timeline remembers."""


class ForeignRecording(Source):
    """One signal stream with the file's markers, through the same timeline as a live stream."""

    def __init__(
        self,
        path: Path,
        file: BufferedIOBase,
        headers: dict[int, StreamHeader],
        options: SourceOptions,
        cut: bool,
    ) -> None:
        streams, date, damaged = _load(path, file)
        filled = {key: headers[key] for key in headers if len(streams[key]["time_stamps"])}
        chosen = _choose_signal(path, filled, options.params.get("stream"))
        self.markers_decoded = headers[chosen].own is not None
        self._values, self._stamps = streams[chosen]["time_series"], streams[chosen]["time_stamps"]
        notes = []
        if cut or damaged:
            notes.append(f"{path.name} is cut short or damaged; what is whole is read.")
        if not (headers[chosen].sfreq or options.sfreq):  # The timeline checks a stated rate.
            sfreq, _, estimated = choose_rate(path.name, self._stamps, None, None, None)
            options, notes = replace(options, sfreq=sfreq), notes + estimated
        self._header = headers[chosen]
        info, self._factors = self._header.describe(options, self._probe)
        self._stamps = without_strays(self._stamps, None, 1 / info.sfreq)
        self._markers: list[Stamped] = []
        for key in _choose_markers(path, headers, chosen, options.markers):
            labels, stamps = Labeller(headers[key]), streams[key]["time_stamps"].tolist()
            name = headers[key].name
            for values, stamp in zip(streams[key]["time_series"], stamps, strict=True):
                self._markers += [Stamped(stamp, text, name, key) for text in labels(values, stamp)]
            if stamps and (stamps[0] > UNIX) != (self._stamps[0] > UNIX):
                notes.append(
                    f"One of {info.name} and {name} is stamped in Unix time and the "
                    "other in LSL time, so the markers cannot be placed. Give them with --events."
                )
        warned = (*info.warnings, *notes)
        self.info = replace(info, n_samples=len(self._stamps), warnings=warned, start_time=date)

    def events(self) -> Iterator[Event]:
        # A marker is placed best by the stamps on both sides of it, and yet must precede its chunk.
        if self._markers:
            yield from (e for e in self._play(self._markers) if isinstance(e, Marker | Notice))
        yield from (e for e in self._play([]) if not (self._markers and isinstance(e, Notice)))

    def _play(self, stamped: list[Stamped]) -> Iterator[Event]:
        timeline, counted = Timeline(self.info.sfreq), self._header.follow_counter(self.info)
        markers = deque(sorted(stamped, key=lambda marker: marker.time))
        size, lag = max(1, round(4 * self.info.sfreq)), min(round(REACH * self.info.sfreq), _LAG)
        for start in range(0, len(self._stamps), size):
            stamps = self._stamps[start : start + size]
            data = to_si(self._values[start : start + size], self._factors)
            for item in counted(Block(data, stamps)):
                yield from timeline.push(item)
            while markers and markers[0].time < self._stamps[max(0, start - lag)]:
                yield from timeline.push(markers.popleft())
        yield from timeline.flush()
        for marker in markers:
            yield from timeline.push(marker)
        yield from timeline.finish()

    def close(self) -> None:
        """The file was closed once it had been read."""

    def _probe(self) -> Array:
        """Three stretches of the signal, from its start, middle and end."""
        parts = [part[:_PROBED] for part in np.array_split(self._values, 3)]
        return np.concatenate(parts).T.astype(float)


def _load(path: Path, file: BufferedIOBase) -> tuple[dict[int, Any], datetime | None, bool]:
    """The streams by id, when the file was begun, and whether pyxdf had to skip damage."""
    logger, log = logging.getLogger("pyxdf"), BufferingHandler(2**30)
    logger.addHandler(log)
    try:
        with warnings.catch_warnings(action="ignore"):
            streams, header = pyxdf.load_xdf(file, dejitter_timestamps=False)
    except Exception as error:  # What pyxdf raises depends on where the damage lies.
        raise InputError(f"{path} is damaged ({error!r}). Use another copy.") from None
    finally:
        logger.removeHandler(log)
    damaged = any(record.levelno >= logging.ERROR for record in log.buffer)
    try:
        date = datetime.fromisoformat(header["info"]["datetime"][0])
    except (LookupError, TypeError, ValueError):
        date = None
    return {stream["info"]["stream_id"]: stream for stream in streams}, date, damaged


def _is_markers(header: StreamHeader) -> bool:
    if header.is_text:
        return header.type not in (*HELPER_TYPES, "Verdicts", "Details", "Notices")
    is_codes = header.count == 1 and not header.sfreq and "int" in header.text("channel_format")
    return is_codes or bool(_MARKER_TYPE.search(header.type))


def _choose_signal(path: Path, filled: dict[int, StreamHeader], wanted: str | None) -> int:
    signals = {key: h for key, h in filled.items() if not h.is_text and not _is_markers(h)}
    if not signals:
        raise InputError(f"{path} holds no signal: its streams are empty or hold only markers.")
    if wanted is None:
        found = [key for key, h in signals.items() if h.type.upper() in ("EEG", "MEG")]
        found = found or list(signals)
    else:
        found = [key for key, h in signals.items() if wanted in (h.name, str(key))]
        found = found or [key for key, h in signals.items() if h.type.lower() == wanted.lower()]
    if len(found) != 1:
        choices = ", ".join(f"{key} = {h.name} ({h.type})" for key, h in signals.items())
        cause = f"{len(found)} fitting signals" if found else f"no signal '{wanted}'"
        raise InputError(
            f"{path} has {cause}. Choose with the parameter `stream=NAME` or NUMBER from: "
            f"{choices}."
        )
    return found[0]


def _choose_markers(
    path: Path, headers: dict[int, StreamHeader], signal: int, wanted: str | None
) -> list[int]:
    if wanted is None:
        return [key for key, header in headers.items() if _is_markers(header)]
    name = stream_name(wanted)
    others = {key: header.name for key, header in headers.items() if key != signal}
    if name not in others.values():
        raise InputError(f"{path} has no stream '{name}'. It has: {', '.join(others.values())}.")
    return [key for key in others if others[key] == name]
