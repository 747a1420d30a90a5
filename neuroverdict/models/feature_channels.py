"""Finds the channels that each feature uses, for a method that does not tell."""

from typing import Any

import numpy as np

from neuroverdict.base.stream import Array, Ints
from neuroverdict.models.method import Method, SignalInfo
from neuroverdict.streaming.segment import Segment
from neuroverdict.streaming.windows import Windows, window_length

_MOST_CHANNELS = 64
"""Trying more channels than this would hold up a live run."""


def measure_feature_channels(method: Method[Any], wanted: Ints) -> list[set[str]]:
    """Feed the method noise, and see which features change when one channel's noise does.

    The result is empty if that cannot be done.
    """
    names, segments = method.montage.names, method.segmentation
    if len(names) > _MOST_CHANNELS:
        return []
    sfreq = max(256.0, 4 * method.settings.band[1])
    spans = {"": (0.0, segments.seconds)} if isinstance(segments, Windows) else segments.spans
    lengths = {label: window_length(stop - start, sfreq) for label, (start, stop) in spans.items()}
    noise = np.random.default_rng(0).normal(0, 1e-5, (2, 3, len(names), max(lengths.values()) + 1))
    info = SignalInfo(sfreq, np.ones_like, dict.fromkeys(method.covariates, 1.0))

    def features(changed: int | None) -> Array:
        accumulator, rows = method.accumulator(info, wanted), np.arange(len(names))[:, None]
        for serial, data in enumerate(np.where(rows == changed, *noise)):
            for label, (start, _) in spans.items():
                n = lengths[label] + (not isinstance(segments, Windows))
                place = serial * n, (serial + 1) * n, (serial + 1) * n
                accumulator.add(
                    Segment(data[:, :n].copy(), *place, label, start, serial=2 * serial, fresh=n)
                )
        return np.array(accumulator.features(), float)

    try:
        usual = features(None)
        same = [np.isclose(features(i), usual, 1e-6, 0, True) for i in range(len(names))]
    except Exception:  # A plug-in may need more than noise, and must not end a run for that.
        return []
    return [{names[row] for row in np.flatnonzero(~column)} for column in np.transpose(same)]
