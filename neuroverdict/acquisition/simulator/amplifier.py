"""What a device adds to the signal: mains hum, its reference, offsets and saturation."""

import numpy as np

from neuroverdict.acquisition.channels.profiles import Profile
from neuroverdict.acquisition.simulator.subject import SITES, Subject
from neuroverdict.base.stream import Array


class Amplifier:
    """Turns the potentials on one person's head into what a device profile would deliver."""

    def __init__(self, subject: Subject, profile: Profile, sfreq: float) -> None:
        rng, count = subject.rng("amplifier"), len(subject.channels)
        self._subject = subject
        self._limit = profile.saturation
        self._radians = 2 * np.pi * profile.line_freq / sfreq
        self._hum = 2 * rng.lognormal(0, 0.4, (count, 1)) * (profile.line_freq < sfreq / 2)
        self._reference: Array = np.zeros(count)
        self._offsets = np.zeros((count, 1))
        if profile.reference == "CMS":
            # CMS is an electrode on the back of the head, and the amplifier is DC-coupled.
            nearby = subject.around(SITES["POz"], 0.3)
            self._reference = nearby / max(float(nearby.sum()), 1.5)
            self._offsets = rng.uniform(-20_000, 20_000, (count, 1))
            self._hum *= 3

    def record(self, microvolts: Array, start: int) -> Array:
        """The SI values of the samples from number `start` on."""
        data = microvolts - self._reference @ microvolts + self._offsets
        data += self._hum * np.sin(self._radians * np.arange(start, start + data.shape[1]))
        data *= self._subject.scale[:, None]
        return np.asarray(np.clip(data, -self._limit, self._limit) if self._limit else data)
