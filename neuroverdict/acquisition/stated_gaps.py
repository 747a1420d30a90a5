"""The gaps that a source states in a channel: by a status bit, a clock or a sample counter."""

import re
from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise

import numpy as np

from neuroverdict.acquisition.live.biosemi import NEW_EPOCH
from neuroverdict.acquisition.markers.trigger_channels import status_row
from neuroverdict.base.stream import Array, Chunk, Event, Gap, StreamInfo
from neuroverdict.streaming.triggers import STATUS_TRIGGERS, to_codes

PAUSED = "recording paused"
SKIPPED = "counter skips"
CLOCK = re.compile(r"SCLK01(-\d+)?")
"""CTF's clock channel, which counts seconds."""
COUNTER = re.compile(r"(eeg\.|sample[ _]?|packet[ _]?)?count(er)?|cnt", re.IGNORECASE)
_EVEN_CLOCK = 16
"""The steps for which a clock must have run evenly. Resampling makes it ring, and so uneven."""
_EVEN_COUNTER = 600
"""The same for a counter. Shorter ones wrap, and some carry a battery level at each turn."""

Witness = Callable[[Array], dict[int, Gap]]
"""Takes the next samples, and gives the gaps among them by the column that follows each."""


def counter_row(labels: Iterable[str]) -> int | None:
    """The first channel whose label says that it numbers the samples or their packets."""
    return next((row for row, label in enumerate(labels) if COUNTER.fullmatch(label)), None)


def with_stated_gaps(events: Iterable[Event], info: StreamInfo) -> Iterable[Event]:
    """Cut the chunks where a channel says that they are broken, unless a gap is there already."""
    witness = _witness(info)
    return _cut(events, witness) if witness else events


def _witness(info: StreamInfo) -> Witness | None:
    if (row := status_row(info)) is not None:
        return _EpochBit(row, is_biosemi=info.reference == "CMS")
    for row, channel in enumerate(info.channels):
        if CLOCK.fullmatch(channel.original):
            return _Count(row, 1 / info.sfreq, _EVEN_CLOCK, counts_losses=False)
    if (row := counter_row(info.names)) is not None:
        return _Count(row, 1.0, _EVEN_COUNTER, counts_losses=True)
    return None


def _cut(events: Iterable[Event], witness: Witness) -> Iterator[Event]:
    is_broken = True
    for event in events:
        if isinstance(event, Chunk) and event.data.shape[1]:
            gaps = witness(event.data)
            if is_broken:
                gaps.pop(0, None)
            is_broken = False
            if gaps:
                for start, stop in pairwise(sorted({0, *gaps, event.data.shape[1]})):
                    if start in gaps:
                        yield gaps[start]
                    yield event.part(start, stop)
                continue
        is_broken |= isinstance(event, Gap)
        yield event


class _EpochBit:
    """A bit of BioSemi's status word rises whenever the recording is begun or resumed.

    A status channel of unknown make counts as BioSemi's if it begins with more than trigger bits.
    """

    def __init__(self, row: int, is_biosemi: bool) -> None:
        self._row, self._is_biosemi = row, is_biosemi
        self._word: float | None = None

    def __call__(self, data: Array) -> dict[int, Gap]:
        words = data[self._row]
        if self._word is None:
            self._word = float(words[0])
            self._is_biosemi |= bool(to_codes(words[:1])[0] & ~STATUS_TRIGGERS)
        if not (self._is_biosemi and (words != self._word).any()):
            return {}
        bits = to_codes(np.append(self._word, words)) & NEW_EPOCH
        self._word = float(words[-1])
        return dict.fromkeys(np.flatnonzero(np.diff(bits) > 0).tolist(), Gap(PAUSED))


class _Count:
    """A channel that rises by `step` each sample. It is believed once it has done so for a while.

    What a counter skips was lost. The time that a clock skips was never meant to be recorded.
    """

    def __init__(self, row: int, step: float, even: int, counts_losses: bool) -> None:
        self._row, self._step, self._even, self._counts_losses = row, step, even, counts_losses
        self._last = np.nan
        self._run = 0
        """The even steps since the last that was not."""

    def __call__(self, data: Array) -> dict[int, Gap]:
        values = data[self._row]
        skipped = np.diff(values, prepend=self._last) / self._step - 1
        self._last = values[-1]
        # FIF and LSL mostly hold single precision, which rounds large values.
        doubt = 0.1 + 2.0**-22 * np.abs(values) / self._step
        gaps: dict[int, Gap] = {}
        previous = -1 - self._run
        for column in np.flatnonzero(~(np.abs(skipped) <= doubt)).tolist():
            is_clear = abs(skipped[column]) > 4 * doubt[column]
            if is_clear and column - previous > self._even:
                gaps |= self._gap(column, round(skipped[column]))
            previous = column
        self._run = len(values) - 1 - previous
        return gaps

    def _gap(self, column: int, skipped: int) -> dict[int, Gap]:
        if not self._counts_losses:
            return {column: Gap(PAUSED)}
        if skipped < 0:
            return {}  # The counter has wrapped.
        self._even = 0  # Losses come in bursts.
        return {column: Gap(SKIPPED, skipped)}
