"""The one rule for a rate: what is stated, else what the times show, and a default last."""

import numpy as np

from neuroverdict.acquisition.files.timing import estimate_rate
from neuroverdict.base.errors import InputError
from neuroverdict.base.stream import Array

_USUAL = (100, 125, 128, 160, 200, 204.8, 220, 250, 256, 300, 400, 500, 512, 600, 1000, 1024, 1200)
_USUAL_RATES = (*_USUAL, *(base * 2**n for base in (1000, 1024, 1200, 1250) for n in range(1, 5)))
_SLOWEST, _LATEST_START = 10.0, 60.0
# How far times may stray from a stated rate, from a device's default, and from a usual rate.
_STATED_DOUBT, _DEFAULT_DOUBT, _USUAL_DOUBT = 0.02, 0.05, 0.005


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
            raise InputError(f"{name} does not state its rate. Give it with --sfreq, or --device.")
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
    text += f", although the device's default is {default:g} Hz" if default else ""
    text += "" if rate in _USUAL_RATES else ". That is no usual rate"
    return rate, rate, [f"{text}. If you know the true rate, give it with --sfreq."]
