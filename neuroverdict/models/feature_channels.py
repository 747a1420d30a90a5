"""Finds the channels that each feature uses, for a method that does not tell."""

from typing import Any

import numpy as np

from neuroverdict.base.stream import Array, Ints
from neuroverdict.models.method import Method, SignalInfo
from neuroverdict.streaming.segment import Segment
from neuroverdict.streaming.windows import Windows, window_length

_MOST_CHANNELS = 64
"""Trying more channels than this would hold up a live run."""
_LEAST_CHANGE = 0.02
"""As a share of a feature's largest change. Shrinkage lets every channel move it a little."""


def measure_feature_channels(method: Method[Any], wanted: Ints) -> list[set[str]]:
    """Feed the method noise, and see which features change with one channel's noise and amplitude.

    The result is empty if that cannot be done.
    """
    names, segments = method.montage.names, method.segmentation
    if len(names) > _MOST_CHANNELS:
        return []
    sfreq = max(256.0, 4 * method.settings.band[1])
    spans = {"": (0.0, segments.seconds)} if isinstance(segments, Windows) else segments.spans
    lengths = {label: window_length(stop - start, sfreq) for label, (start, stop) in spans.items()}
    noise = np.random.default_rng(0).normal(0, 1e-5, (2, 3, len(names), max(lengths.values()) + 1))
    noise[0] *= 3
    info = SignalInfo(sfreq, np.ones_like, dict.fromkeys(method.covariates, 1.0))

    def features(changed: int | None) -> Array:
        accumulator, rows = method.accumulator(info, wanted), np.arange(len(names))[:, None]
        mixed: Array = np.where(rows == changed, noise[0], noise[1])
        for serial, data in enumerate(mixed):
            for label, (start, _) in spans.items():
                n = lengths[label] + (not isinstance(segments, Windows))
                place = serial * n, (serial + 1) * n, (serial + 1) * n
                accumulator.add(
                    Segment(data[:, :n].copy(), *place, label, start, serial=2 * serial, fresh=n)
                )
        return np.array(accumulator.features(), float)

    try:
        usual = features(None)
        changes = np.nan_to_num([np.abs(features(i) - usual) for i in range(len(names))])
    except Exception:  # A plug-in may need more than noise, and must not end a run for that.
        return []
    used = changes > _LEAST_CHANGE * changes.max(axis=0)
    return [{names[row] for row in np.flatnonzero(column)} for column in used.T]
