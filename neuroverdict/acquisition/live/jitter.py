"""Telling a loss from jitter: a loss is a lasting step in the envelope of the timestamps.

A stamp's lateness is its distance from a clock that ticks at the sampling rate. Jitter keeps the
lateness within a band. Most senders stamp on arrival, so the band's lower edge is the steady one.
Others, such as the OpenBCI GUI, run ahead and then wait, so its upper edge is. Only a loss or a
jump of the clock moves the steady edge for good.
"""

from dataclasses import dataclass
from statistics import median_high

import numpy as np

from neuroverdict.base.stream import Array

TOLERANCE = 0.05
"""Seconds by which jittery stamps must step to show a loss."""
_LEAST = 0.04
"""The same for nearly even stamps. A Muse's packet lasts longer, and a sender's hiccup does not."""
_UPPER = 0.075
"""The same where the upper edge counts, which wanders with the sender's pace of pushing."""
_SWING = 2
"""Seconds within which jitter returns to the steady edge."""
_DEEPEST = 0.3
"""Seconds by which stamps have been seen to swing."""
_LEARNED = range(4, 21)
"""The seconds of stamps from which the band is learned."""
_TRUSTED = 12
"""The seconds from which a band must have been learned to outlast a gap."""
_RECENT = 7
"""The seconds before a jump that show where the band lay."""
_PATIENCE = 30
"""Seconds for which late samples are waited for, as long as they keep catching up."""


@dataclass(frozen=True)
class Band:
    """How a stream's stamps jitter. All times are in seconds."""

    period: float
    """Between two samples, as measured, since no device runs at exactly its stated rate."""
    tolerance: float
    seconds: int = 0
    """How many seconds of stamps it was learned from."""
    width: float = 0.0
    """The usual distance between its edges."""
    upper: bool = False
    """Whether the upper edge is the steady one."""


class JitterModel:
    """Judges the jumps in one stream's stamps, whether they come live or from a file.

    A `tolerance` replaces the one that would be learned from the jitter.
    """

    def __init__(self, sfreq: float, tolerance: float | None = None) -> None:
        self._sfreq, self._second = sfreq, max(4, round(sfreq))
        self._given = tolerance
        self._band = self._unknown = Band(1 / sfreq, tolerance or max(TOLERANCE, 2.5 / sfreq))
        self._learned_at = -np.inf
        self.least = tolerance or max(_LEAST, 2.5 / sfreq)
        """Seconds by which a stamp may miss its turn without being worth judging."""
        self.memory = _LEARNED[-1] * self._second
        """How many stamps before a jump are used."""

    def _learn(self, stamps: Array) -> None:
        """Measure the band on the last of these stamps, unless they are too few to tell more."""
        seconds = min(len(stamps) // self._second, _LEARNED[-1])
        if seconds < max(_LEARNED[0], self._band.seconds * 3 // 4):
            return
        stamps = stamps[-seconds * self._second :]
        # The drift is taken out first, as a steep one would hide the edges.
        rough = _slope(stamps.reshape(seconds, -1).mean(axis=1)) / self._second
        lows, highs = self._edges(stamps, rough)
        width = median_high(highs - lows)
        upper = width > TOLERANCE and _spread(highs) < _spread(lows)
        edge = highs if upper else lows
        tolerance = max(
            self.least, _UPPER if upper else min(3 * width, TOLERANCE), 3 * _spread(edge)
        )
        period = rough + _slope(edge) / self._second
        if abs(period - 1 / self._sfreq) * len(stamps) < 2 * width:
            period = 1 / self._sfreq  # The jitter alone could feign such a drift.
        self._band = Band(period, self._given or tolerance, seconds, width, upper)

    def judge(self, stamps: Array, row: int, wait: bool) -> tuple[float, int] | None:
        """The lasting step at `row` in seconds, or else 0, and the next row that needs judging.

        `stamps` hold no gap before `row`. With `wait`, the result is None if more are needed.
        """
        if abs(stamps[row] - self._learned_at) > 2:
            self._learned_at = stamps[row]
            self._learn(stamps[:row])
        if row < _LEARNED[0] * self._second and self._band.seconds < _TRUSTED:
            self._band = self._unknown  # Otherwise, false gaps could keep a wrong band in force.
        band = self._band
        jump = stamps[row] - stamps[row - 1] - band.period
        # Jitter can hide part of a loss, but only a known band tells what is part of one.
        forward = band.tolerance / 2 if band.seconds else band.tolerance
        if -2 * max(band.tolerance, TOLERANCE) <= jump <= forward:
            return 0.0, row + 1
        # From here on, lateness counts from that of the stamp at `row`.
        past = stamps[max(0, row - _RECENT * self._second) : row]
        lows, highs = self._edges(past - stamps[row] + band.period * len(past), band.period)
        if jump > 0 and np.sort(highs)[len(highs) // 4] > -forward:
            return 0.0, row + 1
        ahead = stamps[row : row + _PATIENCE * self._second]
        late = ahead - stamps[row] - band.period * np.arange(len(ahead))
        # So soon after a start or a gap, swinging stamps may not have shown their edge yet.
        unseen = len(past) < _SWING * self._second and (band.upper or not band.seconds)
        if jump < 0:
            # A clock seldom steps back, so the whole band must have left the old one.
            found = self._lasting(lows[-3:].min() - late, False, unseen, wait)
            return found and (-found[0], row + found[1])
        level = median_high(highs) if band.upper else median_high(lows[-3:])
        found = self._lasting(late - level, band.upper, unseen, wait)
        return found and (found[0], row + found[1])

    def _lasting(
        self, excess: Array, upper: bool, unseen: bool, wait: bool
    ) -> tuple[float, int] | None:
        """Where the edge of `excess` settles, or 0 and its first row back in the old band."""
        band, before = self._band, np.inf
        size = self._second // 2 if band.seconds and band.width < TOLERANCE else self._second
        for start in range(0, len(excess), size):
            part = excess[start : start + size]
            if not upper and part.min() <= band.tolerance:
                return 0.0, max(1, start + int(np.argmax(part <= band.tolerance)))
            if len(part) < size:
                break
            edge = float(part.max() if upper else part.min())
            swing = (np.maximum.accumulate(part) - part).max() if unseen else 0
            if edge <= band.tolerance + (_DEEPEST if swing > TOLERANCE else swing):
                return 0.0, max(1, start)
            if edge > before - band.tolerance / 2:
                return min(edge, before), 0
            before = edge
        if wait and len(excess) < _PATIENCE * self._second:
            return None
        # The stream has ended or stalled, so the last stamps may only be late.
        step = min(before, float(excess[-size:].max() if upper else excess.min()))
        return (step, 0) if step > band.tolerance + band.width else (0.0, len(excess))

    def _edges(self, stamps: Array, period: float) -> tuple[Array, Array]:
        """The least and the greatest lateness in each `_SWING` seconds, a second apart."""
        late = stamps - period * np.arange(len(stamps))
        starts = np.arange(len(late) % self._second or self._second, len(late), self._second)
        lows, highs = (f.reduceat(late, np.append(0, starts)) for f in (np.minimum, np.maximum))
        if len(lows) < _SWING:
            return lows, highs
        return np.minimum(lows[1:], lows[:-1]), np.maximum(highs[1:], highs[:-1])


def _slope(values: Array) -> float:
    """The rise from one value to the next, whatever a few outliers or one step do."""
    stride = max(1, len(values) // 4)
    return float(np.median(values[stride:] - values[:-stride])) / stride


def _spread(edge: Array) -> float:
    """How far an edge moves from one stretch to the next, on average but for one step."""
    moves = np.sort(np.abs(edge[_SWING:] - edge[:-_SWING] - _SWING * _slope(edge)))
    return float(moves[: max(3, len(moves) - 2)].mean())
