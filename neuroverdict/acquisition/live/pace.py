"""Tells samples that went missing from a step in the sender's clock, by when the others arrive."""

import math

_SLACK = 0.5
"""Seconds by which samples may arrive earlier than usual, for their timestamps."""
_LEAST_SECONDS = 1.0


class Pace:
    """Follows the lag of arrival behind timestamps, which a real loss never shortens."""

    def __init__(self) -> None:
        self._usual_lag = math.inf
        self._since = self._latest = 0.0

    def observe(self, stamp: float, arrived: float) -> None:
        """Take the newest sample's timestamp, and the time of its arrival."""
        if arrived - stamp < self._usual_lag - _SLACK:
            self._usual_lag, self._since = arrived - stamp, arrived
        self._latest = arrived

    def is_too_early(self, stamp: float, arrived: float) -> bool:
        """Whether a sender that has kept to real time could not yet have made this sample."""
        kept_time = self._latest - self._since >= _LEAST_SECONDS
        return kept_time and arrived - stamp < self._usual_lag - 2 * _SLACK
