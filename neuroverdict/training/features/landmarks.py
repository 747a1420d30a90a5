"""Recognises a copy of a recording by its samples, whatever its header, format, gain or length."""

import hashlib
import heapq
from collections import Counter
from collections.abc import Collection, Hashable
from typing import Generic, TypeVar

import numpy as np

from neuroverdict.base.stream import BRAIN_KINDS, Array, Chunk, Event, Gap, Mask, StreamInfo

Name = TypeVar("Name", bound=Hashable)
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
_BLOCKS_AT_ONCE = 32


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
        self._shapes: list[Array] = []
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
                data = np.concatenate(self._waiting, axis=1)
                self._waiting, self._gathered = [data[:, edges[-1] :]], self._gathered - edges[-1]
                for end in edges:
                    self._add(data[:, end - self._block : end])

    def result(self) -> list[str]:
        """The landmarks of the whole stream."""
        self._end_stretch()
        self._digest_shapes()
        return sorted(self._digests)

    def _end_stretch(self) -> None:
        if self._gathered:
            self._add(np.hstack(self._waiting))
        self._waiting, self._gathered, self._begins = [], 0, True

    @np.errstate(all="ignore")
    def _add(self, block: Array) -> None:
        length = _POINTS * self._stride
        if self._begins:
            self._digests |= _digests(block[:, : length : self._stride])
        self._begins = False
        if block.shape[1] > 2 * length:
            starts = np.diff(block[:, :-length]).argmax(axis=1, keepdims=True)
            places = starts + np.arange(0, length, self._stride)
            self._shapes.append(block[np.arange(len(block))[:, None], places])
        if len(self._shapes) >= _BLOCKS_AT_ONCE:
            self._digest_shapes()

    def _digest_shapes(self) -> None:
        if self._shapes:
            self._digests |= _digests(np.vstack(self._shapes))
        self._shapes, self._digests = [], set(heapq.nsmallest(_KEPT, self._digests))


@np.errstate(all="ignore")
def _digests(shapes: Array) -> set[str]:
    """Of those of (n_shapes, n_points) that tell one recording from another."""
    centred = shapes - shapes.mean(axis=1, keepdims=True)
    levels = np.rint(centred / (_STEP * shapes.std(axis=1, keepdims=True)))
    levels = levels[np.isfinite(levels).all(axis=1)]
    personal = levels[_is_personal(levels)].astype(np.int8)
    return {hashlib.sha256(row.tobytes()).hexdigest()[:12] for row in personal}


def _is_personal(levels: Array) -> Mask:
    """A step, a flat line or pure mains hum could be anyone's."""
    power = np.abs(np.fft.rfft(levels)) ** 2
    is_hum = power[:, _LOWEST_HUM:].sum(axis=1) > 0.9 * power.sum(axis=1)
    personal: Mask = (np.count_nonzero(np.diff(levels), axis=1) >= _FEWEST_CHANGES) & ~is_hum
    return personal


def is_copy(landmarks: Collection[str], n_shared: int) -> bool:
    """Whether so many of a recording's landmarks, found in another, show a shared signal."""
    return n_shared >= min(_ENOUGH, len(landmarks) // 2 + 1)


class CopyFinder(Generic[Name]):
    """Is shown recordings in turn, and remembers the first to hold each landmark."""

    def __init__(self) -> None:
        self._holders: dict[int, Name] = {}

    def originals(self, name: Name, landmarks: Collection[str]) -> list[Name]:
        """The earlier recordings with which this one shares its signal."""
        marks = [int(mark, 16) for mark in landmarks]
        shared = Counter(self._holders[mark] for mark in marks if mark in self._holders)
        for mark in marks:
            self._holders.setdefault(mark, name)
        return [other for other, count in shared.items() if is_copy(landmarks, count)]
