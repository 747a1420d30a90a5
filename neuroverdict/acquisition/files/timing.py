"""The rate and the gaps that a column of times or a packet counter shows."""

from itertools import pairwise

import numpy as np

from neuroverdict.base.stream import Array, Gap

TIME_JUMP = "timestamps jump"
LOST_PACKETS = "lost packets"
_LEAST_JITTERED_GAP = 0.05


def estimate_rate(times: Array) -> float | None:
    """The roundest rate that the times allow, or None if they do not advance."""
    if len(times) < 2:
        return None
    # Steps over many samples even out rounded and bunched stamps, and their median skips gaps.
    stride = max(1, min(64, len(times) // 8))
    step = float(np.median(times[stride:] - times[:-stride])) / stride
    if not step > 0:
        return None
    edges = [0, *time_gaps(times, 1 / step), len(times)]
    first, last = max(pairwise(edges), key=lambda pair: pair[1] - pair[0])
    if last - first < 2:
        return None
    part, index = times[first:last] - times[first], np.arange(last - first)
    step, origin = np.polyfit(index, part, 1)
    if not step > 0:
        return None
    doubt = 2 * np.abs(part - origin - step * index).max() / (step * index[-1]) + 1e-9
    rates = (round(1 / float(step), digits) for digits in range(7))
    return next((rate for rate in rates if abs(rate * step - 1) <= doubt), 1 / float(step))


def time_gaps(times: Array, sfreq: float) -> dict[int, Gap]:
    """Find the jumps that last, as opposed to the jitter of stamps taken on arrival."""
    late = times - times[0] - np.arange(len(times)) / sfreq
    span = max(1, min(round(sfreq / 2), len(late) // 8))
    windows = late[: len(late) - len(late) % span].reshape(-1, span)
    jitter = float(np.quantile(np.ptp(windows, axis=1), 0.75))
    tolerance = max(0.6 / sfreq, 2 * jitter)
    if jitter > 0.5 / sfreq:
        tolerance = max(_LEAST_JITTERED_GAP, 3 * jitter)
    gaps = {}
    for at in (np.flatnonzero(np.abs(np.diff(late)) > tolerance) + 1).tolist():
        # Stamps can be late but not early, so the earliest on each side show the true clock.
        shift = late[at : at + span].min() - late[max(0, at - span) : at].min()
        if abs(shift) > tolerance:
            gaps[at] = Gap(TIME_JUMP, max(0, round(shift * sfreq)))
    return gaps


def counter_gaps(counter: Array, step: int, times: Array | None, sfreq: float) -> dict[int, Gap]:
    """Find where an 8-bit packet counter does not advance by `step`."""
    advances = np.diff(np.nan_to_num(counter)) % 256
    lost = advances // step
    if times is not None:
        # A damaged packet has any number, so no more is lost than the time allows.
        lost = np.minimum(lost, np.ceil(np.diff(times) * sfreq))
    breaks = np.flatnonzero(advances != step).tolist()
    return {at + 1: Gap(LOST_PACKETS, max(0, int(lost[at]) - 1)) for at in breaks}
