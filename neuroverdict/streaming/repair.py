"""Re-references a segment, once its bad channels have been rebuilt or set aside."""

from collections.abc import Collection, Mapping, Sequence
from typing import Protocol

import numpy as np

from neuroverdict.base.stream import Array
from neuroverdict.streaming.segment import Rejection, Segment


class Interpolator(Protocol):
    """Rebuilds a model's channels from the others."""

    @property
    def names(self) -> tuple[str, ...]:
        """The channels that it rebuilds, and any further ones that it rebuilds them from."""
        ...

    def obstacle(self, bad: Collection[str]) -> str | None:
        """Why these channels cannot be rebuilt, as a clause, or None if they can."""
        ...

    def weights(self, bad: Sequence[str]) -> Array:
        """(len(bad), len(names)): each bad channel as a sum of the good ones."""
        ...


class Repair:
    """Turns rows for all of `names` into rows for `channels` and `eog`."""

    def __init__(
        self,
        channels: tuple[str, ...],
        eog: tuple[str, ...],
        reference: tuple[str, ...],
        interpolator: Interpolator | None,
    ) -> None:
        donors = interpolator.names if interpolator else ()
        self.names = tuple(dict.fromkeys((*channels, *eog, *reference, *donors)))
        rows = {name: row for row, name in enumerate(self.names)}
        self.channels, self.interpolator = channels, interpolator
        self._n_channels, self._n_kept = len(channels), len(channels) + len(eog)
        self.reference = [rows[name] for name in reference]
        self._donors = {rows[name]: name for name in donors}
        self._needed = {*range(self._n_kept), *self.reference}

    def can_spare(self, bad: Collection[int]) -> bool:
        """Whether a segment is of use with these rows bad."""
        if self.interpolator:
            return not self.interpolator.obstacle([n for r, n in self._donors.items() if r in bad])
        good = [row for row in range(self._n_channels) if row not in bad]
        reference = [row for row in self.reference if row not in bad]
        # It takes a good channel, and a good reference that is more than that channel itself.
        alone = len(good) == 1 and reference == good
        return bool(good) and bool(reference or not self.reference) and not alone

    def apply(self, segment: Segment, bad: Mapping[int, str]) -> None:
        """Replace the segment's data, and record in it what became of the `bad` rows."""
        data, reference = segment.data, self.reference
        needed = sorted(self._needed.intersection(bad)) if bad else []
        eog = [row for row in needed if self._n_channels <= row < self._n_kept]
        if needed:
            segment.bad = {self.names[row]: bad[row] for row in needed}
            if self.interpolator:
                self._rebuild(segment, bad, self.interpolator)
                unusable = bool(segment.obstacle)
            else:
                unusable = not self.can_spare(bad)
                reference = [row for row in reference if row not in bad]
                if needed[0] < self._n_channels:
                    segment.good = np.array([row not in bad for row in range(self._n_channels)])
            if unusable:
                first = next((row for row in needed if row not in eog), needed[0])
                segment.rejection = segment.rejection or Rejection(bad[first], self.names[first])
        segment.data = data[: self._n_kept]
        if reference:
            segment.data -= data[reference].mean(axis=0)
        if eog:
            # A bad EOG channel corrects nothing, which leaves blinks to artifact rejection.
            segment.data[eog] = 0

    def _rebuild(self, segment: Segment, bad: Mapping[int, str], source: Interpolator) -> None:
        """The rebuilt rows stay in the reference, which then comes from good channels only."""
        rows = [row for row in self._donors if row in bad]
        names = [self.names[row] for row in rows]
        segment.obstacle = source.obstacle(names)
        if rows and not segment.obstacle:
            segment.data[rows] = source.weights(names) @ segment.data[list(self._donors)]
            segment.rebuilt = tuple(name for name in names if name in segment.bad)
