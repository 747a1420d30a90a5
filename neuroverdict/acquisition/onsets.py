"""Where a light or a sound comes on or goes off in one unfiltered channel.

Light changes the signal's mean, and sound its spread. So an edge is where either differs between
the moments before and after, whatever the unit, the polarity or the resting level.
"""

import numpy as np
import scipy

from neuroverdict.base.stream import Array, Ints

EDGE = np.dtype([("sample", np.int64), ("size", float), ("contrast", float), ("rises", bool)])
"""An edge's first sample, its size, that size over the noise beside it, and its direction."""
_WINDOW = 0.02
"""Seconds that are compared. They span a cycle of the mains, or of a backlight's flicker."""
_LEAST_CONTRAST = 1.5
_QUIETEST = 0.02
"""The share of the time that is taken to hold no stimulus, however long they last."""
_LOWEST_HUM, _NOTCH_WIDTH, _MOST_LINES = 40.0, 2.0, 4


def find_edges(signal: Array, sfreq: float, n_stimuli: int) -> np.ndarray:
    """The edges in a stretch with about so many stimuli, in order, as records of `EDGE`."""
    width = max(5, round(_WINDOW * sfreq))
    known = np.flatnonzero(np.isfinite(signal))
    if len(known) < 8 * width:
        return np.empty(0, EDGE)
    signal = np.interp(np.arange(len(signal)), known, signal[known] - np.median(signal[known]))
    signal = _without_hum(signal, sfreq, width)
    mean, spread = _moments(signal, width)
    step, swell = mean[width:] - mean[:-width], spread[width:] - spread[:-width]
    size = np.hypot(step, swell)
    rises = np.where(np.abs(step) > np.abs(swell) / 2, step, swell) > 0
    # EEG has calm moments too, but unlike a sensor it does not rest between the stimuli.
    resting = max(0.2, 1 - 6 * width * n_stimuli / len(signal))
    unrest = np.quantile(size, resting / 2)
    least = _LEAST_CONTRAST * (unrest + np.quantile(spread, _QUIETEST))
    # Each direction is searched apart, so that the end of a brief pulse cannot hide its start.
    peaks = np.concatenate(
        [scipy.signal.find_peaks(size * way, least, distance=width)[0] for way in (rises, ~rises)]
    )
    peaks = peaks[(peaks >= 2 * width) & (peaks < len(size) - 2 * width)]
    span = np.arange(-width // 2, 2 * width + 2)
    onsets = peaks + span[_change_points(signal[peaks[:, None] + span])]
    # A slow rise is first parted in its middle. Without what follows, the parting nears its foot.
    span = np.arange(-width, max(2, width // 8) + 1)
    onsets += span[_change_points(signal[np.maximum(0, onsets[:, None] + span)])]
    noise = np.minimum(spread[onsets - width], spread[onsets]) + unrest
    edges = np.empty(len(peaks), EDGE)
    edges["sample"], edges["size"], edges["rises"] = onsets, size[peaks], rises[peaks]
    edges["contrast"] = size[peaks] / np.maximum(noise, size[peaks] / 1000)
    return _leading(edges[edges["contrast"] >= _LEAST_CONTRAST], width + width // 4)


def _leading(edges: np.ndarray, reach: int) -> np.ndarray:
    """The edges in order, without those that closely follow a like one, as a click's end does."""
    edges = edges[np.lexsort((-edges["size"], edges["sample"]))]
    follows = np.zeros(len(edges), bool)
    for back in (1, 2, 3):
        earlier, later = edges[:-back], edges[back:]
        is_close = later["sample"] - earlier["sample"] <= reach
        follows[back:] |= is_close & (2 * earlier["size"] > later["size"])
    return np.asarray(edges[~follows])


def _moments(signal: Array, width: int) -> tuple[Array, Array]:
    """The mean and the standard deviation of the `width` samples from each one on."""
    mean, square = scipy.ndimage.uniform_filter1d([signal, signal**2], width, origin=-(width // 2))
    return mean, np.sqrt(np.maximum(square - mean**2, 0))


def _without_hum(signal: Array, sfreq: float, width: int) -> Array:
    """Notch out each strong line whose removal makes the quiet moments quieter.

    So hum and steady flicker go, whereas a tone that is the stimulus stays as it is.
    """

    def noise(values: Array) -> float:
        return float(np.quantile(_moments(values, width)[1], _QUIETEST))

    freqs, power = scipy.signal.welch(signal, sfreq, nperseg=min(len(signal), round(4 * sfreq)))
    lines = scipy.signal.find_peaks(
        np.where(freqs >= _LOWEST_HUM, power, 0), 10 * np.median(power)
    )[0]
    level = noise(signal)
    for freq in freqs[lines[np.argsort(-power[lines])[:_MOST_LINES]]]:
        notched = scipy.signal.filtfilt(
            *scipy.signal.iirnotch(freq, freq / _NOTCH_WIDTH, sfreq), signal, padlen=0
        )
        if (lower := noise(notched)) < 0.9 * level:
            signal, level = notched, lower
    return signal


def _change_points(windows: Array) -> Ints:
    """Where each row is best parted into two of their own mean and variance."""
    windows = windows - windows.mean(axis=1, keepdims=True)
    length = windows.shape[1]
    counts = np.arange(1, length + 1)

    def variances(values: Array) -> Array:
        """Of the first 2, 3 and so on of each row, up to all but the last two."""
        mean, square = np.cumsum([values, values**2], axis=2) / counts
        return np.asarray(np.maximum(square - mean**2, 0)[:, 1:-2])

    before, after, split = variances(windows), variances(windows[:, ::-1])[:, ::-1], counts[1:-2]
    # The floor keeps a few samples that agree by chance, or a filter's ripple, from deciding.
    floor = 1e-3 * windows.var(axis=1, keepdims=True) + np.finfo(float).tiny
    cost = (split - 1) * np.log(before + floor) + (length - split - 1) * np.log(after + floor)
    return np.asarray(split[cost.argmin(axis=1)])
