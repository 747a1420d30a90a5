"""Letting samples gather in liblsl, for a sender that pushes them one by one.

Most of the work on a chunk does not depend on its length, so 512 chunks a second cost many times
as much as the same samples in 32.
"""

_TINY = 0.006
"""Seconds of signal a push, on average, below which samples are gathered."""
_SECONDS = 1 / 32
_TRIAL = 32
"""The pulls from which a sender's habit is judged."""
_LARGEST = 512


class Gathering:
    """Says how many samples to wait for. A sender of whole chunks is not kept waiting."""

    PATIENCE = 1.5 * _SECONDS
    """Seconds after which fewer samples are passed on, as when the stream stops."""

    def __init__(self, sfreq: float) -> None:
        self.pulled = 0
        """The samples pulled so far."""
        self.due: int | None = None
        """The value of `pulled` at which the reader has something to publish, if it has said."""
        self._sfreq, self._size = sfreq, 1
        self._pulls = self._trial_start = 0

    def wanted(self) -> int:
        """The samples to wait for next. They never reach beyond `due`."""
        left = (self.due or 0) - self.pulled
        return left if 0 < left < self._size else self._size

    def count(self, samples: int) -> None:
        """Note how many samples a pull gave."""
        self.pulled += samples
        self._pulls += 1
        if self._size <= 1 and self._pulls % _TRIAL == 0:
            if self.pulled - self._trial_start < _TINY * self._sfreq * _TRIAL:
                self._size = min(round(_SECONDS * self._sfreq), _LARGEST)
            self._trial_start = self.pulled
