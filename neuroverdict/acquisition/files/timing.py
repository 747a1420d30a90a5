"""The rate and the gaps of a file, from what it states, its times and its packet counter."""

from itertools import pairwise

import numpy as np

from neuroverdict.acquisition.live.jitter import JitterModel
from neuroverdict.acquisition.live.packets import LOST, Counting, PacketCounter
from neuroverdict.acquisition.live.stamp_history import DAY
from neuroverdict.base.errors import InputError
from neuroverdict.base.stream import Array, Gap

TIME_JUMP = "timestamps jump"
_CLOCK_DOUBT = 0.06
_USUAL = (100, 125, 128, 160, 200, 204.8, 220, 250, 256, 300, 400, 500, 512, 600, 1000, 1024, 1200)
_USUAL_RATES = (*_USUAL, *(base * 2**n for base in (1000, 1024, 1200, 1250) for n in range(1, 5)))
_SLOWEST, _LATEST_START = 10.0, 60.0
# How far times may stray from a stated rate, from a device's default, and from a usual rate.
_STATED_DOUBT, _DEFAULT_DOUBT, _USUAL_DOUBT = 0.02, 0.05, 0.005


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
    jitter_model = JitterModel(sfreq, tolerance or exact)
    gaps, start, settled = {}, 0, 0
    for at in (np.flatnonzero(np.abs(np.diff(late)) > jitter_model.least) + 1).tolist():
        if at - start >= settled:
            step, settled = jitter_model.judge(times[start:], at - start, wait=False) or (0, 0)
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
    packets = PacketCounter(sfreq, counting)
    skips = packets.gaps(counter, times)
    times = packets.retimed(times, skips)
    gaps = time_gaps(times, sfreq, packets.tolerance)
    if not skips:
        return gaps
    counted = {at: gap if isinstance(gap, Gap) else Gap(gap.reason) for at, gap in skips.items()}
    breaks = np.array(sorted(counted))
    late = (times - times[0]) * sfreq - np.arange(len(times))
    span = max(1, round(sfreq / 2))
    for burst in np.split(breaks, np.flatnonzero(np.diff(breaks) > span) + 1):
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


def choose_rate(
    name: str,
    times: Array | None,
    given: float | None,
    stated: float | None,
    default: float | None,
    kept: float = 1.0,
) -> tuple[float, float, list[str]]:
    """Return the rate, the rate at which to look for gaps in the `times`, and warnings.

    The user has `given` one rate, the file has `stated` one, and the device has a `default`.
    `kept` is the share of samples that arrived, where a packet counter shows it.
    """
    shown = None if times is None else estimate_rate(times)
    if times is None or shown is None:
        if not (rate := stated or given or default):
            raise InputError(
                f"{name} does not state its rate. Give it with the option `sfreq` or `device`."
            )
        guess = f"{name} states no rate, so {rate:g} Hz is assumed. If not, give it with --sfreq."
        return rate, rate, [] if stated or given else [guess]

    def fits(rate: float, doubt: float) -> bool:
        return shown * (1 - doubt) <= rate <= shown * (1 + doubt) / kept

    if stated and fits(stated, _STATED_DOUBT):
        return stated, stated, []
    if shown < _SLOWEST and not stated:
        raise InputError(
            f"By its times, {name} has {shown:.3g} rows a second, too few for EEG or MEG. Record "
            "at the full rate or, if the times are milliseconds, head their column 'time (ms)'."
        )
    # Times of arrival only suggest a rate. Evenly spaced ones that begin near zero state it.
    computed = np.quantile(np.abs(np.diff(times) * shown - 1), 0.9) < 0.5
    is_axis = computed and abs(times[0]) < _LATEST_START
    if rate := given or stated:
        if fits(rate, _STATED_DOUBT):
            return rate, rate, []
        if is_axis and not stated and not fits(rate, _DEFAULT_DOUBT):
            return shown, shown, []  # The option is then refused, as for any other stated rate.
        doubt = f"{name} is read at {rate:g} Hz, but its times show {shown:.5g} Hz"
        return rate, shown, [f"{doubt}. If they are right, give that rate with --sfreq."]
    exact = computed and shown in _USUAL_RATES
    if default and fits(default, _USUAL_DOUBT if exact or is_axis else _DEFAULT_DOUBT):
        return default, default, []
    near = (usual for usual in _USUAL_RATES if abs(usual / shown - 1) < _USUAL_DOUBT)
    rate = shown if is_axis else next(near, shown)
    if (exact or is_axis) and not default:
        return rate, rate, []
    text = f"The rate of {name} is estimated from its times as {rate:g} Hz"
    if default:
        text += f", although the device's default is {default:g} Hz"
    if rate not in _USUAL_RATES:
        text += ". That is no usual rate"
    return rate, rate, [f"{text}. If you know the true rate, give it with --sfreq."]
