"""Keeps count of a stream, and reports it in `status` messages."""

import time
from collections import Counter, deque
from collections.abc import Sequence

import numpy as np

from neuroverdict.base.output import RESEARCH_ONLY
from neuroverdict.base.stream import Array, Chunk, Event, Gap, Marker, StreamInfo
from neuroverdict.inference.messages import LAST_STATES, ChannelStatus, SampleCount, State, Status
from neuroverdict.inference.stages.stage import Stage, VerdictStage
from neuroverdict.models.tally import Tally, count_label
from neuroverdict.streaming.bad_channels import NOISY
from neuroverdict.streaming.quality import GOOD, LINE_NOISE, QualityMeter, is_implausible

_MOST_WARNINGS = 32
_RECENT = 3
"""For this many seconds, a stage's latest segment speaks for its channels."""


class Health:
    """The samples, gaps, markers, warnings and signal quality of a run."""

    def __init__(self, info: StreamInfo, stages: Sequence[Stage], endpoint: str | None) -> None:
        self._info, self._stages, self._endpoint = info, stages, endpoint
        self.state: State = "ready"
        self.received = self._lost = 0
        self.markers: Counter[str] = Counter()
        self._gaps: Counter[str] = Counter()
        self._lost_markers: Counter[str] = Counter()
        self._warnings: deque[str] = deque(maxlen=_MOST_WARNINGS)
        self._recent: list[Array] = []
        self._second = max(1, round(info.sfreq))
        self._meter = QualityMeter(info)
        self._states: Sequence[str | None] = [None] * len(info.channels)
        self._rms: Sequence[float | None] = [None] * len(info.channels)
        self.arrived = self._reported_at = time.perf_counter()
        """When the latest event was in hand. Latency is counted from then."""
        self._lag = 0.0
        self._reported: tuple[State, int] = "ready", 0

    @property
    def seconds(self) -> float:
        return self.received / self._info.sfreq

    @property
    def due(self) -> bool:
        """On a change of state, and after each second of signal or of waiting."""
        changed = (self.state, self.received // self._second) != self._reported
        return changed or time.perf_counter() - self._reported_at >= 1

    def warn(self, text: str) -> None:
        """Carry a warning in every status from now on. Only the latest 32 are kept."""
        if text not in self._warnings:
            self._warnings.append(text)

    def observe(self, event: Event) -> None:
        """Count an event. The signal is only put by here, so that no verdict waits for it."""
        self.arrived = now = time.perf_counter()
        if isinstance(event, Chunk):
            self.state, self.arrived = "streaming", event.arrived or now
            self._lag = now - self.arrived
            self.received += event.data.shape[1]
            self._recent.append(event.data)
        elif isinstance(event, Marker):
            count_label(self.markers, event.label)
        elif isinstance(event, Gap):
            self._gaps[event.reason] += 1
            self._lost += event.lost
            self._assess()
            self._recent.clear()
        elif event.kind == "stalled":
            self.state = "stalled"
        elif event.kind == "lost_marker":
            count_label(self._lost_markers, event.text)
        elif event.kind == "warning":
            self.warn(event.text)
        elif event.kind == "resolved" and event.text in self._warnings:
            self._warnings.remove(event.text)

    def _assess(self) -> None:
        """Judge the channels on the latest second, once half of one has gathered."""
        if 2 * sum(data.shape[1] for data in self._recent) >= self._second:
            raw = np.hstack([data[:, -self._second :] for data in self._recent])[:, -self._second :]
            self._states, rms = self._meter.judge(raw)
            self._rms = rms.tolist()
            self._recent.clear()

    def _qualities(self) -> list[str | None]:
        """Each channel's state. One that a stage has just used is as that stage found it."""
        states = dict(zip(self._info.names, self._states, strict=True))
        lanes = [
            lane
            for stage in self._stages
            for lane in stage.lanes
            if lane.tally.latest and self.received - lane.tally.latest < _RECENT * self._second
        ]
        used = {name for lane in lanes for name in lane.segmenter.preprocessor.repair.channels}
        levels = zip(self._info.channels, self._rms, strict=True)
        used -= {channel.name for channel, rms in levels if is_implausible(channel, rms)}
        # Hum on most channels is the room's and is filtered out. On a few it shows poor contact.
        humming = sum(states.get(name) == LINE_NOISE for name in used)
        overruled = (NOISY, LINE_NOISE) if 2 * humming >= len(used) else (NOISY,)
        states |= {name: GOOD for name in used if states.get(name) in overruled}
        for lane in lanes:
            if lane.tally.too_large and states.get(lane.tally.too_large) in (GOOD, LINE_NOISE):
                states[lane.tally.too_large] = NOISY
            states |= lane.tally.bad_now
        return [states[name] for name in self._info.names]

    def shortages(self, stage: Stage) -> list[str]:
        """Why a stage is short of evidence, and which bad channels it did without."""
        ended = self.state in LAST_STATES
        return stage.shortages(self.markers, self.seconds, ended) + stage.bad_channel_notes()

    def report(self) -> Status:
        """The status as things stand."""
        info, stages = self._info, self._stages
        self._assess()
        self._reported = self.state, self.received // self._second
        self._reported_at = time.perf_counter()
        tally = stages[0].lanes[0].tally if stages else Tally()
        on_stages = [text for stage in stages for text in (*stage.notes, *self.shortages(stage))]
        return Status(
            stream_time=self.seconds,
            state=self.state,
            source=info.name,
            endpoint=self._endpoint,
            sfreq=info.sfreq,
            simulated=info.simulated,
            notice=RESEARCH_ONLY,
            methods=[stage.method for stage in stages if isinstance(stage, VerdictStage)],
            lag_ms=1000 * self._lag,
            samples=SampleCount(
                received=self.received,
                lost=self._lost,
                scored=tally.scored_samples,
                rejected=tally.cut_samples - tally.scored_samples,
            ),
            gaps=dict(self._gaps),
            markers=dict(self.markers),
            lost_markers=dict(self._lost_markers),
            channels=[
                ChannelStatus(
                    name=c.name, kind=c.kind, unit=c.unit, position=c.position, quality=q, rms=rms
                )
                for c, q, rms in zip(info.channels, self._qualities(), self._rms, strict=True)
            ],
            warnings=list(dict.fromkeys((*info.warnings, *self._warnings, *on_stages))),
            mains=self._meter.mains,
        )
