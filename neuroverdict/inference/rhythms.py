"""Band powers and the alpha peak, from a spectrum."""

from collections.abc import Sequence

import numpy as np

from neuroverdict.base.stream import Array
from neuroverdict.inference.messages import BandPower

_BELOW_MAINS = 45.0
_ALPHA = 7, 14
_BACKGROUND = 2, 30
_LEAST_PEAK_DB = 3.0
_POSTERIOR = ("O", "P", "TP")


def band_powers(freqs: Array, power: Array) -> BandPower:
    """The power in the bands of `--features bandpower`, from (n_channels, n_freqs) densities."""
    # Not at the top, so that `watch` starts without loading the signal path.
    from neuroverdict.inference.stages.features import band_weights

    bands, weights = band_weights(freqs, (float(freqs[0]), min(float(freqs[-1]), _BELOW_MAINS)))
    return BandPower(bands=bands, power=power @ weights)


def band_shares(powers: BandPower, rows: Sequence[int]) -> dict[str, float]:
    """Each band's share of a channel's power, averaged over those of `rows` that have any.

    Shares are averaged, and not powers, so that one loose electrode cannot outweigh the others.
    """
    table = powers.power[list(rows)].astype(float)
    table = table[table.sum(axis=1) > 0]
    if not table.size:
        return {}
    shares = (table / table.sum(axis=1, keepdims=True)).mean(axis=0)
    return dict(zip(powers.bands, shares.tolist(), strict=True))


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
