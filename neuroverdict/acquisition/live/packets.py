"""Lost packets, told from an 8-bit counter with the help of timestamps."""

import numpy as np

from neuroverdict.acquisition.live.items import Resumed
from neuroverdict.base.stream import Array, Gap


class PacketCounter:
    """Follows a counter that rises by `step` a sample and wraps at 256."""

    def __init__(self, step: int, sfreq: float) -> None:
        self._step, self._sfreq = step, sfreq
        self._last: tuple[float, float] | None = None

    def gaps(self, counts: Array, stamps: Array) -> dict[int, Gap | Resumed]:
        """The gap before each sample that does not follow its predecessor, by column.

        A loss of exactly whole turns leaves the counter in step. It shows in the stamps alone.
        """
        count, stamp = self._last or (counts[0] - self._step, stamps[0])
        self._last = counts[-1], stamps[-1]
        turn = 256 // self._step
        skipped = (np.diff(counts, prepend=count) // self._step - 1) % turn
        elapsed = np.diff(stamps, prepend=stamp) * self._sfreq - 1
        gaps: dict[int, Gap | Resumed] = {}
        for column in np.flatnonzero(skipped).tolist():
            turns = round((elapsed[column] - skipped[column]) / turn)
            lost = int(skipped[column]) + turns * turn
            # With no time for that many packets, the counter went back.
            gaps[column] = (
                Gap("packets lost", lost) if lost > 0 else Resumed("packets out of order")
            )
        return gaps
