"""Recognises a copy of a recording by its samples, whatever its header, format, gain or length."""

import hashlib
import heapq
from collections.abc import Collection, Iterable

import numpy as np

from neuroverdict.base.stream import BRAIN_KINDS, Array, Chunk, Event, Gap, StreamInfo

_MOST_CHANNELS = 8
_BLOCK_SECONDS = 8
_POINTS = 128
"""A landmark describes so many samples, which span about a second."""
_STEP = 0.5
"""In standard deviations. Rounding to it hides the rounding of a file's format."""
_FEWEST_CHANGES = 8
_LOWEST_HUM = 20
"""In cycles over a shape."""
_KEPT, _ENOUGH = 32, 3


class LandmarkFinder:
    """Digests the rough shape of the signal at its start, and after the steepest rises.

    Those places depend on the signal alone, so a copy that begins later has many of them too. Of
    all the digests, the smallest are kept. The signal cannot be worked out from them.
    """

    def __init__(self, info: StreamInfo) -> None:
        brain = [row for row, channel in enumerate(info.channels) if channel.kind in BRAIN_KINDS]
        self._rows = sorted(brain, key=info.names.__getitem__)[:_MOST_CHANNELS]
        self._stride = max(1, round(info.sfreq / _POINTS))
        self._block = max(2 * _POINTS, round(_BLOCK_SECONDS * info.sfreq))
        self._waiting: list[Array] = []
        self._gathered, self._begins = 0, True
        self._digests: set[str] = set()

    def push(self, event: Event) -> None:
        """Take the stream's next event."""
        if isinstance(event, Gap):
            self._end_stretch()
        elif isinstance(event, Chunk):
            self._waiting.append(event.data[self._rows])
            self._gathered += event.data.shape[1]
            if self._gathered >= self._block:
                edges = range(self._block, self._gathered + 1, self._block)
                *blocks, rest = np.hsplit(np.hstack(self._waiting), edges)
                self._waiting, self._gathered = [rest], rest.shape[1]
                for block in blocks:
                    self._add(block)

    def result(self) -> list[str]:
        """The landmarks of the whole stream."""
        self._end_stretch()
        return sorted(self._digests)

    def _end_stretch(self) -> None:
        if self._gathered:
            self._add(np.hstack(self._waiting))
        self._waiting, self._gathered, self._begins = [], 0, True

    def _add(self, block: Array) -> None:
        length = _POINTS * self._stride
        shapes = [*block[:, : length : self._stride]] if self._begins else []
        self._begins = False
        with np.errstate(all="ignore"):
            if block.shape[1] > 2 * length:
                starts = np.diff(block[:, :-length]).argmax(axis=1)
                pairs = zip(block, starts, strict=True)
                shapes += [row[at : at + length : self._stride] for row, at in pairs]
            self._digests = set(heapq.nsmallest(_KEPT, {*self._digests, *_digests(shapes)}))


def _digests(shapes: Iterable[Array]) -> Iterable[str]:
    for shape in shapes:
        levels = np.rint((shape - shape.mean()) / (_STEP * shape.std()))
        if np.isfinite(levels).all() and _is_personal(levels):
            yield hashlib.sha256(levels.astype(np.int8).tobytes()).hexdigest()[:12]


def _is_personal(levels: Array) -> bool:
    """A step, a flat line or pure mains hum could be anyone's."""
    power = np.abs(np.fft.rfft(levels)) ** 2
    is_hum = power[_LOWEST_HUM:].sum() > 0.9 * power.sum()
    return bool(np.count_nonzero(np.diff(levels)) >= _FEWEST_CHANGES and not is_hum)


def is_copy(landmarks: Collection[str], n_shared: int) -> bool:
    """Whether so many of a recording's landmarks, found in another, show a shared signal."""
    return n_shared >= min(_ENOUGH, len(landmarks) // 2 + 1)
