"""The last few seconds of something that is sampled in time, in bounded memory."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from neuroverdict.base.stream import Array

SECONDS = 30.0
# Reels end at slightly different times, and are read over one span.
_KEPT_SECONDS = SECONDS + 1
_MOST_BYTES = 64 * 2**20
_MOST_PIECES = 1024


@dataclass
class _Piece:
    start: float
    step: float
    data: Array

    @property
    def end(self) -> float:
        return self.start + self.step * int(self.data.shape[-1])

    def index(self, time: float) -> int:
        return math.floor((time - self.start) / self.step)


class Reel:
    """Pieces of shape (n_channels, ..., n_times), which may overlap or leave holes."""

    def __init__(self) -> None:
        self._pieces: deque[_Piece] = deque(maxlen=_MOST_PIECES)

    def __bool__(self) -> bool:
        return bool(self._pieces)

    @property
    def end(self) -> float:
        """The time at which the latest piece ends."""
        return self._pieces[-1].end

    @property
    def step(self) -> float:
        """Seconds between the latest piece's columns."""
        return self._pieces[-1].step

    @property
    def nbytes(self) -> int:
        """The memory that the pieces hold."""
        return sum(piece.data.nbytes for piece in self._pieces)

    def add(self, start: float, step: float, data: Array) -> None:
        """Append a piece whose columns are `step` seconds apart, and drop those that are old."""
        new, pieces = _Piece(start, step, data), self._pieces
        if pieces and start + step < self.end:
            # A transform is least exact at the ends of its window, so windows meet halfway.
            old, seam = pieces[-1], (start + min(self.end, new.end)) / 2
            old.data = old.data[..., : max(0, old.index(seam)) + 1].copy()
            skipped = new.index(seam)
            new = _Piece(start + skipped * step, step, data[..., skipped:])
        pieces.append(new)
        excess = self.nbytes - _MOST_BYTES
        while len(pieces) > 1 and (excess > 0 or pieces[0].end < new.end - _KEPT_SECONDS):
            excess -= pieces.popleft().data.nbytes

    def read(self, rows: Sequence[int], times: Array) -> Array:
        """These channels' nearest values at the rising `times`, and NaN where there are none."""
        shape = (len(rows), *self._pieces[-1].data.shape[1:-1], len(times))
        values = np.full(shape, np.nan, np.float32)
        for piece in self._pieces:
            half = piece.step / 2
            first, stop = np.searchsorted(times, (piece.start - half, piece.end - half))
            nearest = np.rint((times[first:stop] - piece.start) / piece.step).astype(int)
            values[..., first:stop] = piece.data[list(rows)].take(nearest, axis=-1, mode="clip")
        return values
