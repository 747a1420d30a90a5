"""The `status` of a run: what its front end knows, with its state and its warnings."""

from collections import Counter, deque
from collections.abc import Sequence

from neuroverdict.base.notices import Notice, as_notices
from neuroverdict.base.output import RESEARCH_ONLY
from neuroverdict.base.stream import Chunk, Event
from neuroverdict.inference.messages import (
    LAST_STATES,
    ChannelStatus,
    SampleCount,
    State,
    Status,
    add_warnings,
)
from neuroverdict.inference.stages.stage import Stage, VerdictStage
from neuroverdict.models.tally import Tally
from neuroverdict.streaming.electrodes import Assessment
from neuroverdict.streaming.front_end import FrontEnd
from neuroverdict.streaming.markers import count_label
from neuroverdict.streaming.quality import USABLE

_MOST_WARNINGS = 32


class Health:
    """Follows a run's state and warnings, and makes its `status` messages."""

    def __init__(self, front_end: FrontEnd, stages: Sequence[Stage]) -> None:
        self._front_end, self._stages = front_end, stages
        self.state: State = "ready"
        self._lost_markers: Counter[str] = Counter()
        self._warnings: dict[str, Notice] = {}
        self._second = front_end.second
        self._qualities: Sequence[str | None] = [None] * len(front_end.info.channels)
        self._rms: Sequence[float | None] = [None] * len(front_end.info.channels)
        self._mains: float | None = None
        self._assessments: deque[Assessment] = deque()
        front_end.electrodes.watchers.append(self._assessments.append)
        self._reported: tuple[State, int] | None = None

    @property
    def due(self) -> bool:
        """At first, on a change of state, and after each second of signal."""
        return (self.state, self._front_end.received // self._second) != self._reported

    def warn(self, warning: Notice) -> None:
        """Carry a warning in every status from now on. Only the latest 32 are kept."""
        self._warnings[warning.key] = warning
        if len(self._warnings) > _MOST_WARNINGS:
            del self._warnings[next(iter(self._warnings))]

    def withdraw(self, warning: Notice) -> None:
        """Carry a warning no longer."""
        self._warnings.pop(warning.key, None)

    def observe(self, event: Event) -> None:
        """Take the source's news."""
        if isinstance(event, Chunk):
            self.state = "streaming"
        elif not isinstance(event, Notice):
            return
        elif event.kind == "stalled":
            self.state = "stalled"
        elif event.kind == "lost_marker":
            count_label(self._lost_markers, event.text)
        elif event.kind == "resolved":
            self.withdraw(event)
        elif event.is_warning:
            self.warn(event)

    def shortages(self, stage: Stage) -> list[Notice]:
        """Why a stage is short of evidence, and which bad channels it does without."""
        ended = self.state in LAST_STATES
        pairs = zip(stage.info.channels, self._qualities, strict=True)
        bad = (c.name for c, quality in pairs if c.bad or quality not in USABLE)
        return stage.shortages(ended) + stage.bad_channel_notes(bad, ended)

    def report(self) -> Status:
        """The status as things stand. What concerns a run's outputs is filled in by those."""
        front_end, info, stages = self._front_end, self._front_end.info, self._stages
        front_end.judge()
        while self._assessments and self._assessments[0].stop <= front_end.received:
            *_, self._qualities, rms, self._mains = self._assessments.popleft()
            self._rms = rms.tolist()
        self._reported = self.state, front_end.received // self._second
        tally = stages[0].feeds[0].tally if stages else Tally()
        status = Status(
            stream_time=front_end.received / info.sfreq,
            state=self.state,
            source=info.name,
            endpoint=None,
            sfreq=info.sfreq,
            simulated=info.simulated,
            notice=RESEARCH_ONLY,
            methods=[stage.method for stage in stages if isinstance(stage, VerdictStage)],
            lag_ms=0.0,
            samples=SampleCount(
                received=front_end.received,
                lost=front_end.lost,
                scored=tally.scored_samples,
                rejected=tally.cut_samples - tally.scored_samples,
            ),
            gaps=dict(front_end.gaps),
            markers=dict(front_end.markers.counts),
            lost_markers=dict(self._lost_markers),
            channels=[
                ChannelStatus(
                    name=c.name, kind=c.kind, unit=c.unit, position=c.position, quality=q, rms=rms
                )
                for c, q, rms in zip(info.channels, self._qualities, self._rms, strict=True)
            ],
            warnings=[],
            mains=self._mains,
        )
        add_warnings(status, [*as_notices(info.warnings), *self._warnings.values()])
        for stage in stages:
            add_warnings(status, [*as_notices(stage.notes), *self.shortages(stage)])
        return status
