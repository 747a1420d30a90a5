"""Band powers and the alpha peak, from a spectrum."""

from collections.abc import Iterable, Sequence

import numpy as np

from neuroverdict.base.stream import Array
from neuroverdict.inference.messages import BandPower

_USUAL_BANDS = {
    "delta": (1.0, 4.0),
    "theta": (4.0, 8.0),
    "alpha": (8.0, 13.0),
    "beta": (13.0, 30.0),
    "gamma": (30.0, 100.0),
}
_BELOW_MAINS = 45.0
_ALPHA = 7, 14
_BACKGROUND = 2, 30
_LEAST_PEAK_DB = 3.0
_POSTERIOR = ("O", "P", "TP")


def usual_bands(passed: tuple[float, float], step: float) -> dict[str, tuple[float, float]]:
    """Delta to gamma, cut to a pass band. A band that keeps under half a `step` is left out."""
    cut = {name: (max(a, passed[0]), min(b, passed[1])) for name, (a, b) in _USUAL_BANDS.items()}
    return {name: (low, high) for name, (low, high) in cut.items() if high - low >= step / 2}


def band_weights(freqs: Array, bands: Iterable[tuple[float, float]]) -> Array:
    """(n_freqs, n_bands): the hertz that each bin has in each band. An edge divides a bin."""
    half = (freqs[1] - freqs[0]) / 2
    lows, highs = np.reshape(list(bands), (-1, 2)).T
    overlaps = np.minimum(freqs[:, None] + half, highs) - np.maximum(freqs[:, None] - half, lows)
    weights: Array = np.maximum(overlaps, 0)
    return weights


def band_powers(freqs: Array, power: Array) -> BandPower:
    """The power in the usual bands, from (n_channels, n_freqs) densities."""
    passed = float(freqs[0]), min(float(freqs[-1]), _BELOW_MAINS)
    bands = usual_bands(passed, freqs[1] - freqs[0])
    powers = power @ band_weights(freqs, bands.values())
    return BandPower(bands=bands, power=powers, total=powers.sum(axis=1))


def band_shares(powers: BandPower, rows: Sequence[int]) -> dict[str, float]:
    """Each band's share of a channel's power, averaged over those of `rows` that have any.

    Shares are averaged, and not powers, so that one loose electrode cannot outweigh the others.
    """
    total = powers.power.sum(axis=1) if powers.total is None else powers.total
    usable = [row for row in rows if total[row] > 0]
    if not usable:
        return {}
    shares = (powers.power[usable] / total[usable, None]).mean(axis=0).tolist()
    pairs = zip(powers.bands, shares, strict=True)
    return {name: share for name, share in pairs if np.isfinite(share)}


def alpha_peak(freqs: Array, power: Array, names: Sequence[str]) -> float | None:
    """The frequency, from 7 to 14 Hz, of a peak that is at least 3 dB above the 1/f background.

    It is sought in the mean log spectrum of the posterior channels or, without any, of all.
    """
    usable = (power > 0).all(axis=1)
    posterior = usable & np.array([name.startswith(_POSTERIOR) for name in names], bool)
    inside = (_ALPHA[0] <= freqs) & (freqs <= _ALPHA[1])
    around = (_BACKGROUND[0] <= freqs) & (freqs <= _BACKGROUND[1]) & ~inside
    if not usable.any() or around.sum() < 4:
        return None
    decibels = 10 * np.log10(power[posterior if posterior.any() else usable], dtype=float).mean(0)
    line = np.polyfit(np.log(freqs[around]), decibels[around], 1)
    excess = decibels - np.polyval(line, np.log(freqs))
    summits = np.r_[False, (excess[1:-1] > excess[:-2]) & (excess[1:-1] >= excess[2:]), False]
    if not (found := np.flatnonzero(inside & summits & (excess >= _LEAST_PEAK_DB))).size:
        return None
    top = found[excess[found].argmax()]
    # The summit of a parabola through three bins places the peak between them.
    before, at, after = excess[top - 1 : top + 2]
    shift = (before - after) / (before - 2 * at + after) / 2
    return float(freqs[top] + shift * (freqs[top + 1] - freqs[top]))
