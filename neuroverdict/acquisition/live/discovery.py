"""Finding LSL streams, and finding them again after their sender has restarted."""

import re
import time
from collections.abc import Callable, Sequence
from typing import Any

from neuroverdict.acquisition.live.liblsl import load_pylsl
from neuroverdict.base.errors import InputError, listed

_SURVEY = 0.7
"""Seconds that discovery takes. liblsl asks its known peers only after half a second."""


def is_brain_signal(stream: Any) -> bool:
    """Whether a stream says that it carries EEG or MEG."""
    return stream.type().upper() in ("EEG", "MEG")


def device_id(stream: Any) -> str:
    """A stream's source id, or nothing if it is the hash that pylsl makes up anew at each start."""
    return "" if re.fullmatch(r"-?\d{15,19}", stream.source_id()) else str(stream.source_id())


class Network:
    """The streams in reach, as pylsl's StreamInfo objects."""

    def __init__(self, local: bool) -> None:
        self.pylsl = load_pylsl(local)
        self.seen: list[Any] = []

    def survey(self) -> list[Any]:
        """Look for streams, which takes most of a second, and remember them in `seen`."""
        self.seen = list(self.pylsl.resolve_streams(_SURVEY))
        return self.seen

    def find(self, wanted: str, timeout: float, signal: bool = True) -> Any:
        """Wait for the one stream with this name, or else this source id, or else this type.

        A device may give all its streams one name and id. Then its EEG or MEG is taken or,
        without `signal`, its markers.
        """
        deadline = time.monotonic() + timeout
        streams = self.seen or self.survey()
        while not (found := _matches(streams, wanted)):
            if time.monotonic() > deadline:
                names = sorted({stream.name() for stream in streams})
                raise InputError(
                    f"No LSL stream has the name or type '{wanted}' (waited {timeout:g} s; streams "
                    f"in reach: {listed(names) or 'none'}). {_remedy(wanted, names)}"
                )
            streams = self.survey()
        if signal:
            found = list(filter(is_brain_signal, found)) or found
        else:
            found = [stream for stream in found if not stream.nominal_srate()] or found
        if len(found) > 1:
            each = sorted(
                f"{s.name()} on {s.hostname()} (id {s.source_id()}, type {s.type()})" for s in found
            )
            raise InputError(
                f"{len(found)} LSL streams match '{wanted}': {listed(each)}. "
                "Give the name, id or type of one after lsl:, or stop the others."
            )
        return found[0]

    def successor(self, old: Any) -> Callable[[], Any | None]:
        """A search for the stream that a restart of `old`'s sender would bring."""
        # A namesake that is already there, or runs elsewhere, may be on another person's head.
        others = {stream.uid() for stream in self.seen} - {old.uid()}

        def search() -> Any | None:
            fits = [s for s in self.survey() if (s.name(), s.type()) == (old.name(), old.type())]
            fits = [s for s in fits if s.uid() not in others and s.hostname() == old.hostname()]
            fits = [s for s in fits if s.source_id() == old.source_id()] or fits
            return fits[0] if len(fits) == 1 else None

        return search


def _remedy(wanted: str, names: Sequence[str]) -> str:
    if close := [name for name in names if name.strip().casefold() == wanted.strip().casefold()]:
        return f"Did you mean '{close[0]}'? Capitals matter in a stream's name."
    return "Start the sender, or check the network and firewall."


def _matches(streams: Sequence[Any], wanted: str) -> list[Any]:
    return (
        [stream for stream in streams if stream.name() == wanted]
        or [stream for stream in streams if stream.source_id() == wanted]
        or [stream for stream in streams if stream.type().lower() == wanted.lower()]
    )
