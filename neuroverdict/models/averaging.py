"""Averaging scores over successive stretches of signal, for live runs and validation alike."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class ScoreAveraging:
    """When the stretches that a method scores separately come to an end.

    A stretch closes with window number `first`, and then after `every` further windows.
    """

    first: int
    every: int

    def closed(self, count: int) -> int:
        """The number of stretches that are complete after `count` accepted windows."""
        return 0 if count < self.first else (count - self.first) // self.every + 1

    def open_share(self, count: int) -> float:
        """The part of the open stretch that no closed stretch covers, from 0 to 1."""
        return 1.0 if count < self.first else (count - self.first) % self.every / self.every


NO_AVERAGING = ScoreAveraging(np.iinfo(np.int64).max, 1)


class RunningScore:
    """The mean score of the closed stretches and of the open one.

    The open stretch counts in proportion to what is new in it, so the mean moves with each window.
    """

    def __init__(self, averaging: ScoreAveraging) -> None:
        self._averaging = averaging
        self._closed, self._closed_sum = 0, 0.0

    def update(self, count: int, score: float) -> float:
        """Take the score after `count` windows, and return the mean.

        Counts must rise. Any count may be skipped except one at which a stretch closes.
        """
        if self._averaging.closed(count) > self._closed:
            self._closed += 1
            self._closed_sum += score
        share = self._averaging.open_share(count)
        return (self._closed_sum + share * score) / (self._closed + share)
