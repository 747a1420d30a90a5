"""The rate and the gaps that a column of times or a packet counter shows."""

from itertools import pairwise

import numpy as np

from neuroverdict.acquisition.live.envelope import Envelope
from neuroverdict.acquisition.live.packets import LOST, Counting, file_gaps
from neuroverdict.acquisition.live.strays import DAY
from neuroverdict.base.stream import Array, Gap

TIME_JUMP = "timestamps jump"
_CLOCK_DOUBT = 0.06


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


def time_gaps(times: Array, sfreq: float, tolerance: float | None = None) -> dict[int, Gap]:
    """Find the jumps that last, as opposed to the jitter of stamps taken on arrival.

    With `tolerance`, the file shows losses of fewer seconds by other means.
    """
    late = times - times[0] - np.arange(len(times)) / sfreq
    span = max(1, min(round(sfreq / 2), len(late) // 8))
    windows = late[: len(late) - len(late) % span].reshape(-1, span)
    jitter = float(np.quantile(np.ptp(windows, axis=1), 0.75))
    # Times that are exact but for their rounding show the loss of a single sample.
    exact = max(0.6 / sfreq, 2 * jitter) if jitter <= 0.5 / sfreq else None
    envelope = Envelope(sfreq, tolerance or exact)
    gaps, start, settled = {}, 0, 0
    for at in (np.flatnonzero(np.abs(np.diff(late)) > envelope.least) + 1).tolist():
        if at - start >= settled:
            step, settled = envelope.judge(times[start:], at - start, wait=False) or (0, 0)
            if step:
                lost = round(step * sfreq) if 0 < step < DAY else 0
                gaps[at], start, settled = Gap(TIME_JUMP, lost), at, 0
    return gaps


def counts_samples(index: Array) -> bool:
    """Whether a column numbers the samples. It may start again at a fixed number."""
    steps = np.diff(index)
    if not len(steps) or not np.isfinite(steps).all() or np.mean(steps == 1) < 0.9:
        return False
    # Some headsets' counters also hold something else, such as the battery level.
    return bool((steps >= 0).all() or len(np.unique(index)) >= 0.9 * (np.ptp(index) + 1))


def index_gaps(index: Array) -> dict[int, Gap]:
    """Find where a column that `counts_samples` skips."""
    steps = np.diff(index)
    if (steps < 0).any():
        steps %= np.ptp(index) + 1
    return {int(at) + 1: Gap(LOST, int(steps[at]) - 1) for at in np.flatnonzero(steps >= 2)}


def counter_gaps(
    counter: Array, counting: Counting | None, times: Array | None, sfreq: float
) -> dict[int, Gap]:
    """Find where a packet counter skips, and any other jump of the times.

    The counter tells exactly how much was lost, but a damaged packet carries any number. So the
    count for each burst of skips is held against how far the times fell behind across it.
    """
    if times is None:  # An SD card has no clock, so its 8-bit counter is taken at its word.
        advances = np.diff(np.nan_to_num(counter), prepend=0) % 256
        times = np.cumsum(np.maximum(advances / (counting.step if counting else 1), 1)) / sfreq
    counted, times, tolerance = file_gaps(counter, times, sfreq, counting)
    gaps, breaks = time_gaps(times, sfreq, tolerance), np.array(sorted(counted), dtype=int)
    late = (times - times[0]) * sfreq - np.arange(len(times))
    span = max(1, round(sfreq / 2))
    for burst in np.split(breaks, np.flatnonzero(np.diff(breaks) > span) + 1) if counted else ():
        first, last = burst[0], burst[-1]
        # Stamps can be late but not early, so the least lateness ahead shows the true clock.
        ahead = np.minimum.accumulate(late[first : last + span][::-1])[::-1][burst - first]
        gained = np.maximum(ahead - late[max(0, first - span) : max(1, first)].min(), 0)
        excess = gained[-1] - sum(counted[at].lost for at in burst)
        if abs(excess) > _CLOCK_DOUBT * sfreq + 0.01 * (last - first):
            lost = np.diff(np.rint(gained), prepend=0)
            counted |= {int(at): Gap(LOST, int(n)) for at, n in zip(burst, lost, strict=True)}
        gaps = {at: gap for at, gap in gaps.items() if not first - span < at < last + span}
    return gaps | counted
