"""What the page draws, for one chosen channel and in the units of its axes."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta, Struct

from neuroverdict.base.presentation import display_unit, squared
from neuroverdict.base.stream import BRAIN_KINDS
from neuroverdict.inference import wording
from neuroverdict.inference.messages import Epoch, Spectrum, TimeFrequency
from neuroverdict.inference.verdict_history import VerdictHistory
from neuroverdict.monitor.arrays import decibels, pack, thinned, usual_peak, without_mains
from neuroverdict.monitor.run_history import SECONDS, RecentSignal, RunHistory

MOST_TRACES = 20
MOST_CONDITIONS = 12
_MOST_ROWS, _MOST_MAPS = 48, 3
_TRACE_COLUMNS = 2560
_MAP_COLUMNS = 320
# Scales follow at least this much signal, however little of it is drawn.
_SCALE_SECONDS = 10.0
_FAINTEST = 0.01
"""In µV or fT. What is below it is the rounding error of a dead channel, and sets no scale."""
_DEAD_AMPLITUDE = 20.0
_LONGEST_LABEL = 80
_FAVOURITES = ("Cz", "Pz", "Fz")
Panel = dict[str, object] | None


class View(Struct, frozen=True):
    """What a page has chosen to see. These are the parameters of `/events`."""

    channel: str = ""
    seconds: Annotated[float, Meta(ge=1, le=SECONDS)] = 10.0
    notch: Literal["auto", "50", "60", "off"] = "auto"


def _short(label: str) -> str:
    return label if len(label) <= _LONGEST_LABEL else f"{label[:_LONGEST_LABEL]}…"


def _commonest(counts: Mapping[str, int]) -> list[tuple[str, int]]:
    return [(_short(label), count) for label, count in Counter(counts).most_common(12)]


def _course(history: VerdictHistory) -> Panel:
    latest = history.latest
    towards = None
    if latest.e_value is not None and latest.threshold:
        towards = wording.progress(latest.e_value, latest.threshold)
    return {
        "latest": latest,
        "points": history.points,
        "words": latest.words()._asdict(),
        "sentence": wording.difference(latest, latest.compared) if latest.compared else "",
        "drawable": history.drawable,
        "measure": history.measure,
        "names": history.names,
        "thresholds": history.thresholds,
        "progress": towards,
    }


class Panels:
    """One page's view of a run. Each public method gives one part of an event's JSON."""

    def __init__(self, history: RunHistory, view: View) -> None:
        self._history, self._view = history, view
        drawn = history.window or next(iter(history.averages.values()), None)
        self.names = names = drawn.channels if drawn else []
        preferred = view.channel, *history.measures.channels, *_FAVOURITES, *names
        self.channel = next((name for name in preferred if name in names), None)
        channels = history.status.channels if history.status else []
        self._units = {c.name: c.unit for c in channels}
        self._unit, self._factor = unit = self._unit_of(self.channel)
        self._faintest = _FAINTEST if self._units.get(self.channel or "") else 0.0
        self._row = names.index(self.channel) if self.channel is not None else 0
        self._peers = [i for i, name in enumerate(names) if self._unit_of(name) == unit]

    def _unit_of(self, channel: str | None) -> tuple[str, float]:
        return display_unit(self._units.get(channel or "", ""))

    def status(self) -> Panel:
        """The run's state, its losses and each channel's quality."""
        if not (status := self._history.status):
            return None
        channels = []
        for c in status.channels:
            unit, factor = self._unit_of(c.name)
            rms = "" if c.rms is None else f"{c.rms * factor:.1f} {unit} RMS"
            if c.kind != "stim":
                place = {"name": c.name, "position": c.position, "quality": c.quality}
                channels.append(place | {"rms": rms, "brain": c.kind in BRAIN_KINDS})
        plain = "run state source sfreq simulated stream_time lag_ms samples methods warnings mains"
        plain += " recording"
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
        """Each method's verdict over time, and a decoder's latest trial."""
        trial = self._history.trial
        return {
            "courses": [_course(history) for history in self._history.courses.values()],
            "trial": trial and trial.describe(),
        }

    def features(self) -> Panel:
        """The traces, the spectrum and the two time-frequency maps."""
        history, seconds = self._history, self._view.seconds
        if not (window := history.window):
            return None
        now = history.signal.end if history.signal else window.stream_time
        start, unit, maps = max(0.0, now - seconds), self._unit, history.features
        return {
            "channels": self.names,
            "channel": self.channel,
            "unit": unit,
            "squared": squared(unit),
            "now": now,
            "span": (start, start + seconds),
            "traces": self._traces(start) if history.signal else None,
            "spectrum": self._spectrum(window.welch) if window.welch else None,
            "stockwell": self._map(history.stockwell, maps.stockwell if maps else None, start),
            "wavelet": self._map(history.wavelet, maps.wavelet if maps else None, start),
        }

    def _notch(self) -> float | None:
        status, chosen = self._history.status, self._view.notch
        mains = status.mains if status else None
        found = mains if chosen == "auto" else None if chosen == "off" else float(chosen)
        return found if found and 2 * found * self._history.signal.step < 1 else None

    def _traces(self, start: float) -> Panel:
        """The block of like channels that holds the chosen one."""
        kept, peers, seconds = self._history.signal, self._peers, self._view.seconds
        size = math.ceil(len(peers) / math.ceil(len(peers) / MOST_TRACES))
        first = peers.index(self._row) // size * size
        rows = peers[first : first + size]
        earlier = math.ceil(max(0.0, _SCALE_SECONDS - seconds) / kept.step)
        times = start + kept.step * np.arange(-earlier, round(seconds / kept.step))
        data = kept.read(rows, times) * self._factor
        if notch := self._notch():
            data = without_mains(data, 1 / kept.step, notch)
        peaks = usual_peak(np.abs(data), round(1 / kept.step))
        peaks = peaks[peaks > self._faintest]
        usual = float(np.median(peaks)) if len(peaks) else _DEAD_AMPLITUDE
        drawn, spread = thinned(data[:, earlier:], _TRACE_COLUMNS)
        # One wild channel would otherwise use up the 16 bits.
        limit = max(100 * usual, 2 * np.median(np.abs(np.nan_to_num(drawn)).max(axis=1)))
        return {
            "names": [self.names[row] for row in rows],
            "step": kept.step * spread,
            "amplitude": usual,
            "data": pack(np.clip(drawn, -limit, limit)),
            "markers": [(t, _short(label)) for t, label in self._history.markers if t >= start],
            "notch": notch,
        }

    def _spectrum(self, welch: Spectrum) -> Panel:
        own, peers = welch.power[self._row], welch.power[self._peers]
        peers = peers[(peers > 0).all(axis=1)]
        rows = np.array([own, np.median(peers, axis=0) if len(peers) else own])
        return {"freqs": welch.freqs, "decibels": pack(decibels(rows, self._factor))}

    def _map(self, kept: RecentSignal, latest: TimeFrequency | None, start: float) -> Panel:
        features = self._history.features
        if not (kept and latest and features and self.channel in features.channels):
            return None
        row, columns = [features.channels.index(self.channel)], np.arange(_MAP_COLUMNS)
        power = kept.read(row, start + columns * self._view.seconds / _MAP_COLUMNS)[0]
        recent = kept.read(row, kept.end + (columns / _MAP_COLUMNS - 1) * _SCALE_SECONDS)
        top = usual_peak(recent.max(axis=1), round(_MAP_COLUMNS / _SCALE_SECONDS))
        is_dead = top[0] * self._factor**2 <= self._faintest**2
        return {
            "freqs": latest.freqs,
            "end": kept.end,
            "top": math.nan if is_dead else float(decibels(top, self._factor)[0]),
            "decibels": pack(decibels(power, self._factor)),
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
        unit, factor = self._unit_of(channel)
        conditions = []
        for epoch in sorted(drawn, key=lambda epoch: epoch.label):
            row = epoch.channels.index(str(channel))
            curves = [array[row] for array in (epoch.mean, epoch.sem) if array is not None]
            conditions.append(
                {
                    "label": _short(epoch.label),
                    "count": epoch.counts[row] if epoch.counts else epoch.count,
                    "span": (epoch.times[0], epoch.times[-1]),
                    "curves": pack(np.array(curves) * factor),
                }
            )
        measured = self._history.measures
        return {
            "channel": channel,
            "unit": unit,
            "conditions": conditions,
            "omitted": len(chosen) - len(drawn),
            "measures": [(_short(label), *rest) for label, *rest in measured.rows()[:_MOST_ROWS]],
            "spans": [measure.span for measure in measured.asked if channel in measure.channels],
            "progress": measured.progress(),
            "maps": list(self._epoch_maps(str(channel))),
        }

    def _epoch_maps(self, channel: str) -> Iterator[Panel]:
        for epoch, tfr in self._history.measures.maps(_MOST_MAPS):
            if channel in epoch.channels:
                row = epoch.channels.index(channel)
                yield {
                    "label": _short(epoch.label),
                    "count": epoch.counts[row],
                    "span": (tfr.times[0], tfr.times[-1]),
                    "freqs": (tfr.freqs[0], tfr.freqs[-1]),
                    "power": pack(tfr.power[row]),
                    "itc": pack(tfr.itc[row]),
                }


BY_TOPIC: dict[str, Callable[[Panels], Panel]] = {
    "status": Panels.status,
    "verdict": Panels.verdict,
    "features": Panels.features,
    "epoch": Panels.epoch,
}
