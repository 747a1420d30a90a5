"""Arrays on their way to the page. NaN marks where there is no signal, and stays NaN."""

import math

import numpy as np

from neuroverdict.base.stream import Array
from neuroverdict.streaming.mains import mains_waves

_MISSING = 0xFFFF
_SHORTEST_FIT_SECONDS = 0.15


def pack(values: Array) -> dict[str, object]:
    """16 bits a value, between the lowest and the highest. The last code is for no value."""
    finite = np.isfinite(values)
    known = values[finite].astype(float)
    low, high = (float(known.min()), float(known.max())) if known.size else (0.0, 0.0)
    step = (high - low) / (_MISSING - 1) or 1.0
    codes = np.full(values.shape, _MISSING, "<u2")
    codes[finite] = np.rint((known - low) / step)
    return {"low": low, "step": step, "columns": values.shape[-1], "codes": codes.tobytes()}


def decibels(power: Array, factor: float) -> Array:
    """Power in SI units as decibels, in the unit that an amplitude has when times `factor`."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(10 * np.log10(power) + 20 * math.log10(factor))


def usual_peak(rows: Array, block: int) -> Array:
    """Each row's highest value in its median block of columns, or 0 if it has no values.

    An artifact cannot move it, however large it is, unless it reaches half of the blocks.
    """
    peaks = np.fmax.reduceat(rows, np.arange(0, rows.shape[1], max(block, 1)), axis=1)
    known = (row[np.isfinite(row)] for row in peaks)
    return np.array([np.quantile(row, 0.5, method="lower") if row.size else 0.0 for row in known])


def thinned(data: Array, most: int) -> tuple[Array, float]:
    """At most about `most` columns, and how many of the given ones each stands for.

    The columns hold lows and highs in turn, so that no spike is lost.
    """
    if data.shape[1] <= most:
        return data, 1.0
    size = math.ceil(2 * data.shape[1] / most)
    starts = np.arange(0, data.shape[1], size)
    extremes = [extreme.reduceat(data, starts, axis=1) for extreme in (np.fmin, np.fmax)]
    return np.stack(extremes, axis=2).reshape(len(data), -1), size / 2


def without_mains(data: Array, sfreq: float, mains: float) -> Array:
    """Subtract the hum, fitted anew to each second or so of each unbroken stretch.

    Unlike a filter this has no state, so it can be switched on for signal that is already drawn.
    """
    clean = data.copy()
    known = np.flatnonzero(np.isfinite(data).any(axis=0))
    for stretch in np.split(known, np.flatnonzero(np.diff(known) > 1) + 1):
        if len(stretch) >= _SHORTEST_FIT_SECONDS * sfreq:
            for columns in np.array_split(stretch, math.ceil(len(stretch) / sfreq)):
                waves = mains_waves(len(columns), sfreq, mains)
                clean[:, columns] -= np.nan_to_num(data[:, columns]) @ waves @ waves.T
    return clean
