"""Finds bad channels by comparing each with the others, one block of raw signal at a time.

The blocks are counted in samples and take no notice of markers, so the result is causal, does not
depend on chunking, and cannot favour one kind of stimulus. It needs no positions and no absolute
scale: a channel's neighbours are the channels that it correlates with best.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from neuroverdict.base.stream import BRAIN_KINDS, Array, Channel, Mask, StreamInfo
from neuroverdict.streaming.faults import FLAT, raw_faults
from neuroverdict.streaming.mains import mains_waves

MARKED, NOISY, UNRELATED, BRIDGED = "marked bad", "noisy", "unrelated", "bridged"
_BAND = (1.0, 40.0)
_GRID = 80
"""A block is reduced to this many points, which hold the whole band."""
_LOWEST_RATE = 256
_DECAY = 0.6
"""The weight that the correlations of earlier blocks keep from one block to the next."""
_LASTING = 2
"""The blocks in a row that a moderate fault must last, and that a channel needs to recover."""

# Amplitudes, as multiples of the typical channel's.
_QUIET, _LOUD, _VERY_LOUD, _APART = 0.8, 3.0, 8.0, 30.0
# RMS in SI units that an amplifier's own noise can reach.
_FAINT = {"eeg": 2e-6, "mag": 3e-14, "grad": 5e-13}
# Correlations with the best neighbour.
_UNRELATED_IF_QUIET, _UNRELATED, _RELATED = 0.18, 0.35, 0.6
_FEWEST_TO_CORRELATE = 6
_SCALP_RADIUS = 1.2
_BRIDGE_POWER = 0.01
"""The power of the difference from the nearest channel, as a share of the typical channel's."""


def block_length(info: StreamInfo) -> int:
    """One second, or one epoch in a file of shorter epochs."""
    length = max(8, round(info.sfreq))
    if info.epoch_span:
        return min(length, round((info.epoch_span[1] - info.epoch_span[0]) * info.sfreq) + 1)
    return length


class BadChannelFinder:
    """Keeps the state of each of `channels` from block to block."""

    def __init__(self, channels: Sequence[Channel], sfreq: float) -> None:
        self._sfreq = sfreq
        self._marked = {row: MARKED for row, channel in enumerate(channels) if channel.bad}
        self._groups = []
        for kind in BRAIN_KINDS:
            members = {row: c for row, c in enumerate(channels) if c.kind == kind and not c.bad}
            if len(members) > 1:
                self._groups.append(_Group(members))

    def judge(self, block: Array) -> dict[int, str]:
        """Take the next block (n_channels, n_times), and return its bad rows with their faults."""
        faults = raw_faults(block)
        with np.errstate(all="ignore"):
            signal = band_limited(block, self._sfreq)
            if faults:
                signal[list(faults)] = np.nan
            for group in self._groups if signal.size else ():
                group.judge(signal[group.rows])
        return self.lasting() | faults | self._marked

    def lasting(self) -> dict[int, str]:
        """The rows that are bad in comparison with the others, which they stay for some blocks."""
        return {int(g.rows[row]): why for g in self._groups for row, why in g.bad.items()}


class _Group:
    """Channels of one kind, whose amplitudes can be compared.

    Amplitudes and correlations are taken in each quarter of a block, so that a blink or a pop,
    which is for artifact rejection to catch, does not make a channel bad.
    """

    def __init__(self, channels: dict[int, Channel]) -> None:
        self.rows = np.array(list(channels))
        self._faint = _FAINT[channels[self.rows[0]].kind] ** 2
        # An ear or a mastoid is chosen for having little in common with the scalp. Among channels
        # that mostly have a place, one without is likely to be a derivation such as A2-A1.
        radii = np.array([math.hypot(*(c.position or (np.nan,))) for c in channels.values()])
        mostly_placed = np.isfinite(radii).mean() > 0.5
        self._on_scalp = radii < _SCALP_RADIUS if mostly_placed else ~(radii >= _SCALP_RADIUS)
        self._sums, self._weights = np.zeros((2, len(channels), len(channels)))
        # A fault in the very first block counts at once, as it has lasted all the time.
        self._suspicion = np.full(len(channels), _LASTING - 1)
        self.bad: dict[int, str] = {}

    def judge(self, signal: Array) -> None:
        quarters = signal.reshape(len(signal), 4, -1)
        quarters = quarters - quarters.mean(axis=2, keepdims=True)
        energy = np.einsum("ijk,ijk->ij", quarters, quarters)
        # The second quietest quarter. A row with a fault of its own has NaN, and is passed over.
        power = np.sort(energy, axis=1)[:, 1] / quarters.shape[2]
        usable = (power > 0) & (power < np.inf)
        if np.count_nonzero(usable) < 2:
            return
        flat = (power < self._faint) & (power * _APART**2 < _ranked(power[usable], 0.75))
        usable &= ~flat
        ordered = np.sort(power[usable])
        lower, typical = ordered[(len(ordered) - 1) // 2], ordered[len(ordered) // 2]
        unit = quarters / np.sqrt(4 * energy[..., None])
        best = self._best_correlations(unit.reshape(signal.shape), usable)
        loud = (power > _LOUD**2 * typical) & (best < _RELATED)
        very_loud = power > min(_VERY_LOUD**2 * typical, _APART**2 * lower)
        steady = energy.max(axis=1) < _LOUD**2 * quarters.shape[2] * power
        # An electrode beside the reference is quiet, and rightly shares little with the others.
        least = np.where(power < _QUIET**2 * typical, _UNRELATED_IF_QUIET, _UNRELATED)
        unrelated = usable & steady & self._on_scalp & (best < least)
        unrelated &= len(ordered) >= _FEWEST_TO_CORRELATE and _ranked(best[usable], 0.5) > _RELATED
        kinds = {FLAT: flat, NOISY: loud | very_loud, UNRELATED: unrelated}
        kinds[BRIDGED] = _bridged(signal, usable)
        self._update(kinds, at_once=flat | very_loud, seen=usable | flat)

    def _best_correlations(self, unit: Array, usable: Mask) -> Array:
        unit = np.where(usable[:, None], np.nan_to_num(unit), 0)
        self._sums = _DECAY * self._sums + unit @ unit.T
        self._weights = _DECAY * self._weights + np.outer(usable, usable)
        correlations = np.abs(self._sums) / (self._weights + 1e-9)
        np.fill_diagonal(correlations, 0)
        best: Array = correlations[:, usable].max(axis=1)
        return best

    def _update(self, kinds: dict[str, Mask], at_once: Mask, seen: Mask) -> None:
        suspect = np.any(list(kinds.values()), axis=0)
        steps = np.where(suspect, 1 + _LASTING * at_once, -1) * seen
        self._suspicion = np.clip(self._suspicion + steps, 0, _LASTING)
        self.bad = {row: why for row, why in self.bad.items() if self._suspicion[row]}
        for row in np.flatnonzero(suspect & (self._suspicion == _LASTING)).tolist():
            self.bad[row] = next(why for why, rows in kinds.items() if rows[row])


def _ranked(values: Array, share: float) -> float:
    """A quantile that is one of the values: the nearest, or the higher of two."""
    return float(np.sort(values)[int(share * (len(values) - 1) + 0.5)])


def _bridged(signal: Array, usable: Mask) -> Mask:
    """The rows that another all but copies, by the electrical distance of Tenke and Kayser."""
    products = signal[usable] @ signal[usable].T
    energy = products.diagonal().copy()
    distances = energy[:, None] + energy - 2 * products
    np.fill_diagonal(distances, np.inf)
    nearest, bridged = distances.min(axis=1), np.zeros(len(signal), bool)
    # Rounding leaves a distance of about 1e-16 of the energy between two exact copies.
    limit = _BRIDGE_POWER * np.minimum(_ranked(nearest, 0.5), energy)
    bridged[usable] = np.maximum(nearest, 1e-12 * energy) < limit
    return bridged


def band_limited(block: Array, sfreq: float) -> Array:
    """(n_channels, 80): the block between 1 and 40 Hz, without offset, drift or mains hum."""
    factor = max(1, int(sfreq // _LOWEST_RATE))
    count = block.shape[1] // factor
    if factor > 1:
        block = block[:, : count * factor].reshape(len(block), count, factor) @ np.ones(factor)
    signal: Array = (block - block[:, :1]) @ _projection(count, sfreq / factor) / factor
    return signal


@lru_cache(maxsize=8)
def _projection(n_times: int, sfreq: float) -> Array:
    seconds, middles = n_times / sfreq, (np.arange(n_times) + 0.5) / n_times
    highest = min(_BAND[1], 0.4 * sfreq)
    orders = np.arange(math.ceil(2 * _BAND[0] * seconds), min(2 * highest * seconds, _GRID))
    if len(orders) < 16:
        return np.empty((n_times, 0))
    cosines = np.cos(np.pi * np.outer(middles, orders))
    hum = [mains_waves(n_times, sfreq, mains) for mains in (50.0, 60.0) if 2.1 * mains < sfreq]
    unwanted = np.linalg.qr(np.column_stack([np.ones(n_times), middles, *hum]))[0]
    cosines -= unwanted @ (unwanted.T @ cosines)
    on_grid = np.cos(np.pi * np.outer(orders, (np.arange(_GRID) + 0.5) / _GRID))
    projection: Array = cosines @ on_grid * (2 / n_times)
    return projection
