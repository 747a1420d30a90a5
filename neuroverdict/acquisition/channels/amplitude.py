"""Noticing a signal that is stored in another unit than its source says."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from neuroverdict.base.notices import Notice
from neuroverdict.base.stream import Array, Chunk, Event, StreamInfo
from neuroverdict.streaming.quality import assess

_SECONDS = 2
_LARGEST_INPUT = 0.5
"""In volts. A signal above this cannot be hum, as no EEG amplifier takes it."""
# The lowest, a typical and the highest plausible RMS, in SI units.
_PLAUSIBLE_RMS = {"eeg": (1.5e-7, 3e-5, 2.5e-3), "mag": (1e-15, 1e-12, 1e-8)}
# The units to suggest, by power of ten. The first is the usual one.
_UNITS = {
    "eeg": {-6: "uV", -9: "nV", -12: "pV", -15: "fV", -3: "mV", 0: "V"},
    "mag": {-15: "fT", -12: "pT", -9: "nT", 0: "T"},
}


def with_amplitude_check(
    events: Iterable[Event], info: StreamInfo, stored: float | None
) -> Iterator[Event]:
    """Warn once if the first seconds that are not flat cannot be EEG or MEG.

    `stored` is the factor from the stored brain signal to SI units, where it is known.
    """
    kind = next((k for k in _PLAUSIBLE_RMS if any(c.kind == k for c in info.channels)), None)
    rows = [row for row, channel in enumerate(info.channels) if channel.kind == kind]
    wanted = max(8, round(_SECONDS * info.sfreq))
    parts: list[Array] = []
    count = 0

    def check() -> Iterator[Notice]:
        nonlocal kind, count
        data, count = np.concatenate(parts, axis=1), 0
        parts.clear()
        # The unit is in doubt, so the channels are judged as a kind that has no usual amplitude.
        unbounded = [replace(info.channels[row], kind="misc") for row in rows]
        states, rms = assess(data, info.sfreq, unbounded, None)
        if kind and (rms > 0).any():
            hum = 2 * states.count("line noise") >= np.count_nonzero(rms > 0)
            text = _amplitude_warning(float(np.median(rms[rms > 0])), kind, stored, bool(hum))
            kind = None
            if text:
                yield Notice("warning", f"{info.name}: {text}")

    for event in events:
        if kind and isinstance(event, Chunk):
            signal = event.data[rows]
            # Some formats fill a pause with zeros, and the step to them is no signal.
            signal = signal[:, signal.any(axis=0)]
            while kind and signal.size:
                part, signal = np.split(signal, [wanted - count], axis=1)
                parts.append(part)
                count += part.shape[1]
                if count == wanted:
                    yield from check()
        yield event
    if count >= 8:
        yield from check()


def _amplitude_warning(rms: float, kind: str, stored: float | None, hum: bool) -> str | None:
    low, typical, high = _PLAUSIBLE_RMS[kind]
    if low <= rms <= high:
        return None
    typical = high if hum else typical
    units = _UNITS[kind]
    usual = next(iter(units))
    if stored is None and rms > high:
        best = usual
    else:
        # Too small a signal of unknown origin was most likely taken to be in the usual unit.
        ideal = math.log10((stored or 10.0**usual) * typical / rms)
        best = min(units, key=lambda power: abs(power - ideal))
    name, shown = ("EEG", "µV") if kind == "eeg" else ("MEG", "fT")
    cause = f"If the stored values are in {units[best]}, pass --unit {units[best]}."
    if stored and math.isclose(10.0**best, stored):
        cause = "No unit accounts for that. Check how the values were scaled, and save them again."
    if kind == "eeg" and high < rms < _LARGEST_INPUT:
        contact = "Check the contact of the electrodes, above all the reference and the ground."
        cause = f"Most of it is mains hum. {contact}" if hum else f"{contact} {cause}"
    return (
        f"the amplitude is implausible for {name}, at {rms / 10.0**usual:.4g} {shown} RMS on the "
        f"median channel. {cause}"
    )
