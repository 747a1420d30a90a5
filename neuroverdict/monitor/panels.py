"""What the page draws, for one chosen channel and in the units of its axes."""

import math
from collections import Counter
from collections.abc import Callable, Mapping

import numpy as np

from neuroverdict.base.stream import Array
from neuroverdict.inference.messages import Epoch, TimeFrequency
from neuroverdict.monitor.history import RunHistory
from neuroverdict.monitor.reel import SECONDS, Reel

MOST_TRACES = 20
MOST_CONDITIONS = 8
_MAP_COLUMNS = 320
_LONGEST_LABEL = 80
_FAVOURITES = ("Cz", "Pz", "Fz")
_UNITS = {"V": ("µV", 1e6), "T": ("fT", 1e15), "T/m": ("fT/cm", 1e13)}
_NO_UNIT = ("a.u.", 1.0)
_MISSING = 0xFFFF
Panel = dict[str, object] | None


def pack(values: Array) -> dict[str, object]:
    """16 bits a value, between the lowest and the highest. The last code is for no value."""
    finite = np.isfinite(values)
    known = values[finite].astype(float)
    low, high = (float(known.min()), float(known.max())) if known.size else (0.0, 0.0)
    step = (high - low) / (_MISSING - 1) or 1.0
    codes = np.full(values.shape, _MISSING, "<u2")
    codes[finite] = np.rint((known - low) / step)
    return {"low": low, "step": step, "columns": values.shape[-1], "codes": codes.tobytes()}


def _percentile(values: Array, percent: float) -> float:
    known = values[np.isfinite(values)]
    return float(np.percentile(known, percent)) if known.size else math.nan


def _decibels(power: Array, factor: float) -> Array:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(10 * np.log10(power) + 20 * math.log10(factor))


def _short(label: str) -> str:
    return label if len(label) <= _LONGEST_LABEL else f"{label[:_LONGEST_LABEL]}…"


def _commonest(counts: Mapping[str, int]) -> list[tuple[str, int]]:
    return [(_short(label), count) for label, count in Counter(counts).most_common(12)]


class Panels:
    def __init__(self, history: RunHistory, wanted: str) -> None:
        self._history = history
        drawn = history.features or next(iter(history.averages.values()), None)
        self.names = names = drawn.channels if drawn else []
        self.channel = next((n for n in (wanted, *_FAVOURITES, *names) if n in names), None)
        channels = history.status.channels if history.status else []
        self._units = {c.name: _UNITS.get(c.unit, _NO_UNIT) for c in channels}
        self._unit, self._factor = unit = self._units.get(self.channel or "", _NO_UNIT)
        self._row = names.index(self.channel) if self.channel is not None else 0
        self._peers = [i for i, name in enumerate(names) if self._units.get(name, _NO_UNIT) == unit]

    def status(self) -> Panel:
        if not (status := self._history.status):
            return None
        channels = []
        for c in status.channels:
            unit, factor = self._units[c.name]
            rms = "" if c.rms is None else f"{c.rms * factor:.1f} {unit} RMS"
            if c.kind != "stim":
                channels.append(
                    {"name": c.name, "position": c.position, "quality": c.quality, "rms": rms}
                )
        plain = "run state source sfreq simulated stream_time lag_ms samples methods warnings"
        counts = "gaps", "markers", "lost_markers"
        return {
            **{key: getattr(status, key) for key in plain.split()},
            **{key: _commonest(getattr(status, key)) for key in counts},
            "totals": {key: sum(getattr(status, key).values()) for key in counts},
            "channels": channels,
            "fates": {
                kind: {"accepted": fates[None], "reasons": {r: n for r, n in fates.items() if r}}
                for kind, fates in self._history.fates.items()
            },
        }

    def verdict(self) -> Panel:
        courses = self._history.courses.values()
        return {"courses": [{"latest": c.latest, "points": c.points} for c in courses]}

    def features(self) -> Panel:
        history = self._history
        if not (latest := history.features):
            return None
        now = history.signal.end if history.signal else latest.stream_time
        start, unit = max(0.0, now - SECONDS), self._unit
        return {
            "channels": self.names,
            "channel": self.channel,
            "unit": unit,
            "squared": f"({unit})²" if "/" in unit else f"{unit}²",
            "now": now,
            "span": (start, start + SECONDS),
            "traces": self._traces(start) if history.signal else None,
            "spectrum": self._spectrum(latest.welch.freqs, latest.welch.power)
            if latest.welch
            else None,
            "stockwell": self._map(history.stockwell, latest.stockwell, start),
            "wavelet": self._map(history.wavelet, latest.wavelet, start),
        }

    def _traces(self, start: float) -> Panel:
        """The block of like channels that holds the chosen one."""
        reel, peers = self._history.signal, self._peers
        size = math.ceil(len(peers) / math.ceil(len(peers) / MOST_TRACES))
        first = peers.index(self._row) // size * size
        rows = peers[first : first + size]
        data = reel.read(rows, np.arange(start, start + SECONDS, reel.step)) * self._factor
        peaks = np.array([_percentile(np.abs(row), 98) for row in data])
        usual = _percentile(peaks[peaks > 0], 50)
        usual = 1.0 if math.isnan(usual) else usual
        return {
            "names": [self.names[row] for row in rows],
            "step": reel.step,
            "amplitude": usual,
            # One wild channel would otherwise use up the 16 bits.
            "data": pack(np.clip(data, -10 * usual, 10 * usual)),
            "markers": [(t, _short(label)) for t, label in self._history.markers if t >= start],
        }

    def _spectrum(self, freqs: list[float], power: Array) -> Panel:
        peers = power[self._peers]
        peers = peers[(peers > 0).all(axis=1)]
        rows = [power[self._row], np.median(peers, axis=0) if len(peers) else power[self._row]]
        return {"freqs": freqs, "decibels": pack(_decibels(np.array(rows), self._factor))}

    def _map(self, reel: Reel, latest: TimeFrequency | None, start: float) -> Panel:
        if not (reel and latest):
            return None
        times = start + np.arange(_MAP_COLUMNS) * SECONDS / _MAP_COLUMNS
        decibels = _decibels(reel.read([self._row], times)[0], self._factor)
        return {
            "freqs": latest.freqs,
            "end": reel.end,
            "top": _percentile(decibels, 99.5),
            "decibels": pack(decibels),
        }

    def epoch(self) -> Panel:
        """One average a condition. A model averages its own channels only, so one may stand in."""
        if not (every := list(self._history.averages.values())):
            return None
        offered = [name for epoch in every for name in epoch.channels]
        channel = next(n for n in (self.channel, *_FAVOURITES, *offered) if n in offered)
        chosen: dict[str, Epoch] = {}
        for epoch in every:
            # Those without a method were asked for by name.
            if channel in epoch.channels and (epoch.label not in chosen or not epoch.method):
                chosen[epoch.label] = epoch
        drawn = sorted(chosen.values(), key=lambda epoch: -epoch.count)[:MOST_CONDITIONS]
        unit, factor = self._units.get(str(channel), _NO_UNIT)
        conditions = []
        for epoch in sorted(drawn, key=lambda epoch: epoch.label):
            row = epoch.channels.index(str(channel))
            curves = [array[row] for array in (epoch.mean, epoch.sem) if array is not None]
            conditions.append(
                {
                    "label": _short(epoch.label),
                    "count": epoch.count,
                    "span": (epoch.times[0], epoch.times[-1]),
                    "curves": pack(np.array(curves) * factor),
                }
            )
        omitted = len(chosen) - len(drawn)
        return {"channel": channel, "unit": unit, "conditions": conditions, "omitted": omitted}


BY_TOPIC: dict[str, Callable[[Panels], Panel]] = {
    "status": Panels.status,
    "verdict": Panels.verdict,
    "features": Panels.features,
    "epoch": Panels.epoch,
}
