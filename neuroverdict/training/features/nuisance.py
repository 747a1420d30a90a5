"""Measures of a raw recording that come from the amplifier and the room, and not from a brain."""

import numpy as np

from neuroverdict.base.stream import BRAIN_KINDS, Array, Chunk, Event, Gap, Mask, StreamInfo
from neuroverdict.streaming.mains import MAINS
from neuroverdict.transforms.welch import WindowSpectrum

NUISANCES = ("mains power at 50 Hz", "mains power at 60 Hz", "noise floor above the band")
_LEAST_LINE = 3.0
_MOST_CHANNELS = 32
_MOST_SECONDS = 60
_LOWEST_FLOOR, _HIGHEST_FLOOR = 50, 200


class NuisanceMeter:
    """Takes the spectrum of the first minute, on at most 32 channels, a second at a time."""

    def __init__(self, info: StreamInfo) -> None:
        rows = [i for i, c in enumerate(info.channels) if c.kind in BRAIN_KINDS and not c.bad]
        self._rows = rows[:: 1 + len(rows) // (_MOST_CHANNELS + 1)]
        self._sfreq, self._length = info.sfreq, max(1, round(info.sfreq))
        self._spectrum = WindowSpectrum(self._length, self._sfreq, taper="blackmanharris")
        self._waiting: list[Array] = []
        self._gathered = 0
        self._spectra: list[Array] = []

    def push(self, event: Event) -> None:
        """Take the stream's next event. No second spans a gap."""
        if isinstance(event, Gap):
            self._waiting, self._gathered = [], 0
        elif isinstance(event, Chunk) and self._rows and len(self._spectra) < _MOST_SECONDS:
            self._waiting.append(event.data[self._rows])
            self._gathered += event.data.shape[1]
            if self._gathered >= self._length:
                self._add_whole_seconds()

    def _add_whole_seconds(self) -> None:
        """Keep each second's power spectral density, as its median over the channels."""
        count = self._gathered // self._length
        gathered = np.hstack(self._waiting, dtype=float)
        data, rest = np.split(gathered, [count * self._length], axis=1)
        self._waiting, self._gathered = [rest], rest.shape[1]
        data[~np.isfinite(data)] = 0
        for second in np.hsplit(data, count)[: _MOST_SECONDS - len(self._spectra)]:
            # For so few values, sorting is several times as fast as `np.median`.
            power = np.sort(np.abs(self._spectrum(second)) ** 2, axis=0)
            self._spectra.append((power[(len(power) - 1) // 2] + power[len(power) // 2]) / 2)

    def result(self, top: float) -> Array:
        """The `NUISANCES` in decibels, or NaN for one that the rate does not reach.

        `top` is the upper edge of the method's band, in hertz.

        Mains power is the height of its line above the frequencies on both sides of it, or the
        depth of a notch below both. So neither a person's own fast activity counts, nor the slope
        of a low-pass filter.
        """
        if not self._spectra:
            return np.full(len(NUISANCES), np.nan)
        power = 10 * np.log10(np.median(self._spectra, axis=0) + 1e-60)
        freqs = self._spectrum.freqs
        usable = freqs < 0.48 * self._sfreq

        def level(chosen: Mask) -> float:
            return float(np.median(power[chosen & usable])) if any(chosen & usable) else np.nan

        distances = [np.abs(freqs - mains) for mains in MAINS]
        centres = np.array([level(distance < 0.5) for distance in distances])
        flanks = [
            [level(np.abs(freqs - mains - side) < 1.5) for mains in MAINS] for side in (-5, 5)
        ]
        lines = centres - np.clip(centres, np.min(flanks, axis=0), np.max(flanks, axis=0))
        lines[np.abs(lines) < _LEAST_LINE] = 0
        lines[np.add(MAINS, 6) >= 0.48 * self._sfreq] = np.nan
        above = (freqs >= max(top + 5, _LOWEST_FLOOR)) & (freqs <= _HIGHEST_FLOOR)
        return np.array([*lines, level(above & (np.min(distances, axis=0) > 3.5))])
