"""Timeouts that a suspended process does not run down."""

import time


class Patience:
    """Tells, at each look, whether a wait has lasted for `seconds`.

    A process that was suspended has not been listening, so the time between two looks counts as
    at most a third of the whole.
    """

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self.renew()

    def renew(self) -> None:
        """Begin the wait again."""
        self._waited, self._looked = 0.0, time.perf_counter()

    def has_run_out(self) -> bool:
        """Take a look."""
        now = time.perf_counter()
        self._waited += min(now - self._looked, self._seconds / 3)
        self._looked = now
        return self._waited >= self._seconds
