"""The evoked waves that a user may expect, as shapes in time and on the scalp."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from neuroverdict.acquisition.channels.positions import ELECTRODES
from neuroverdict.base.errors import InputError
from neuroverdict.base.stream import Array, Channel

_REACH = 0.7
"""The standard deviation of a wave's spread on the scalp, where Cz to T7 is 1."""


@dataclass(frozen=True)
class Wave:
    """A bump in the targets' response, relative to the standards'."""

    sign: int
    latencies: tuple[float, ...]
    """Where its peak may lie, in seconds. It varies with age, task and the display's delay."""
    sites: tuple[str, ...] = ()
    """Where it is largest. Without any, it is taken to be the same everywhere."""

    def courses(self, times: Array) -> Array:
        """Its course (n_latencies, n_times). Later waves are broader."""
        peaks = np.array(self.latencies)[:, None]
        courses: Array = self.sign * np.exp(-0.5 * ((times - peaks) / (0.18 * peaks)) ** 2)
        return courses

    def pattern(self, channels: Sequence[Channel]) -> Array:
        """Its relative size on each channel."""
        if not self.sites or not any(channel.position for channel in channels):
            return np.ones(len(channels))
        places = np.array([channel.position or (np.inf, np.inf) for channel in channels])
        distances = np.linalg.norm(places[:, None] - [ELECTRODES[s] for s in self.sites], axis=2)
        pattern: Array = np.exp(-0.5 * (distances.min(axis=1) / _REACH) ** 2)
        return pattern


WAVES = {
    "p300": Wave(1, (0.32, 0.39, 0.47, 0.56), ("Pz",)),
    "mmn": Wave(-1, (0.13, 0.17, 0.22), ("FCz",)),
    "n170": Wave(-1, (0.14, 0.17, 0.2), ("PO7", "PO8")),
    "n400": Wave(-1, (0.35, 0.42, 0.5), ("CPz",)),
}


def expected_wave(name: str) -> Wave | None:
    """The wave that the setting `expect` names, or None for `any`."""
    key = name.strip().lower()
    key = {"p3": "p300", "p3b": "p300", "mismatch": "mmn"}.get(key, key)
    if key == "any" or key in WAVES:
        return WAVES.get(key)
    if found := re.fullmatch(r"([pn])([1-9]\d{1,3})", key):
        peak = int(found[2]) / 1000
        return Wave(1 if found[1] == "p" else -1, (0.85 * peak, peak, 1.15 * peak))
    raise InputError(
        f"expect cannot be '{name}'. It takes any, {', '.join(WAVES)}, or a polarity and a "
        "latency in milliseconds, such as P600 or N250."
    )


def stakes(expect: str) -> dict[Wave, float]:
    """The share of the wealth for each wave. The rest is staked on a difference of any shape."""
    if wave := expected_wave(expect):
        return {wave: 0.9}
    # Most tests are of oddball paradigms, in which these two are the usual findings.
    return {WAVES["p300"]: 0.4, WAVES["mmn"]: 0.1}


def bumps(times: Array, peaks: Array) -> Array:
    """Bumps (n_peaks, n_times) from which any smooth difference can be built.

    As in real responses, the early ones are narrower and smaller than the late ones.
    """
    late = np.abs(peaks[:, None])
    widths, heights = 0.015 + 0.06 * late, np.clip(late / 0.25, 0.3, 1)
    curves: Array = heights * np.exp(-0.5 * ((times - peaks[:, None]) / widths) ** 2)
    return curves
