"""A simulated person: their random streams, their sensors, and their share of the effect."""

from collections.abc import Sequence
from zlib import crc32

import numpy as np

from neuroverdict.base.stream import BRAIN_KINDS, Array, Channel

EFFECT_SD = 0.3
"""The spread of people's own effect sizes within a group. The groups lie `effect` apart."""
REALISTIC_EFFECT = 1.5 * EFFECT_SD
"""The groups then lie 1.5 standard deviations apart. The papers report from 1 to 2."""
SI_PER_MICROVOLT = {"T": 20e-15, "T/m": 4e-13}
"""Everything is modelled in µV. This much field stands for one of them in an MEG sensor."""
SITES = {
    "Fz": (0.0, 0.5),
    "FCz": (0.0, 0.25),
    "Cz": (0.0, 0.0),
    "Pz": (0.0, -0.5),
    "POz": (0.0, -0.75),
    "Oz": (0.0, -1.0),
    "eyes": (0.0, 1.25),
}


class Subject:
    """Only `size` depends on the group, so the same seed gives the same person in either."""

    def __init__(
        self,
        seed: int,
        channels: Sequence[Channel],
        planted: str | None,
        effect: float,
        take: str = "",
    ) -> None:
        self.seed, self.take = seed, take
        self.channels = channels
        self.planted = planted
        self.size = effect + EFFECT_SD * self.rng("size").standard_normal()
        self.brain = np.array([c.kind in BRAIN_KINDS for c in channels])
        self.is_meg = any(c.kind in ("mag", "grad") for c in channels)
        self.scale = np.array([SI_PER_MICROVOLT.get(c.unit, 1e-6) for c in channels])
        unplaced = self.rng("positions").uniform(-0.7, 0.7, (len(channels), 2))
        self.positions = np.array(
            [c.position or spot for c, spot in zip(channels, unplaced, strict=True)]
        )

    def rng(self, purpose: str) -> np.random.Generator:
        """A stream for one purpose, so that no draw shifts those made for another."""
        return np.random.default_rng([self.seed, crc32(purpose.encode())])

    def size_of(self, effect: str) -> float:
        """This person's size of an effect, which is 0 unless it is the planted one."""
        return self.size if effect == self.planted else 0.0

    def around(self, centre: Sequence[float] | Array, spread: float) -> Array:
        """A scalp pattern that is 1 at `centre`, and 0 on channels that do not see the brain."""
        distance = np.linalg.norm(self.positions - np.asarray(centre), axis=1)
        return np.asarray(np.exp(-0.5 * (distance / spread) ** 2) * self.brain)

    def row(self, name: str) -> int:
        """Where the named channel lies in the signal."""
        return [channel.name for channel in self.channels].index(name)
