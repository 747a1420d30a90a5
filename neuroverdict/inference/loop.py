"""The live loop."""

import math
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress

from neuroverdict.acquisition.source import Source
from neuroverdict.base.errors import InputError, SourceLostError
from neuroverdict.base.notices import Notice, NoticeKind
from neuroverdict.base.stream import Event, Gap, Marker
from neuroverdict.inference.display import Display
from neuroverdict.inference.health import Health
from neuroverdict.inference.messages import Message, State, Verdict, add_warnings
from neuroverdict.inference.outputs import Faults, Outputs
from neuroverdict.inference.stages.stage import Stage, VerdictStage
from neuroverdict.streaming.front_end import Cutter, FrontEnd
from neuroverdict.streaming.segment import Segment

_GRACE_SECONDS = 2.0
"""For so long after a stop, a run that is behind goes on analysing. The rest is only recorded."""
_ANALYSIS = "analysis"


class _Decided(Exception):
    """Ends the run at the very verdict that decided it, however much of the chunk remains."""


class Loop:
    """Takes a source's events through its front end and the stages, and sends their messages out.

    `extras` are further stages whose shortages are of no concern to the run.
    """

    def __init__(
        self,
        source: Source,
        front_end: FrontEnd,
        stages: Sequence[Stage],
        outputs: Outputs,
        *,
        extras: Sequence[Stage] = (),
        stop_when_decided: bool = False,
        faults: Faults | None = None,
    ) -> None:
        self._faults = faults or Faults()
        self._source, self._front_end = source, front_end
        self._stages, self._outputs = stages, outputs
        self._events = front_end.by_seconds(source.events())
        self._verdict_stages = [stage for stage in stages if isinstance(stage, VerdictStage)]
        self._stop_when_decided = stop_when_decided
        self._decided: set[str] = set()
        self._decided_at: float | None = None
        self._stopped_at: float | None = None
        self._health = Health(front_end, stages, outputs, self._faults)
        self._display = Display(front_end, stages)
        self._running: list[Stage] = []
        self._feeds: dict[Cutter, tuple[Stage, int]] = {}
        self._serve([*stages, *extras])

    def _follow(self, stopped: Callable[[], bool]) -> None:
        """source → front end → stages → subscribers, and only then the recorder and the status."""
        for event in self._events:
            self._outputs.hold(event)
            self._health.observe(event)
            self._deliver(self._segments(event))
            self._outputs.record_event()
            self._between_events()
            if stopped() and not self._has_time_to_catch_up():
                return

    def _segments(self, event: Event) -> Iterator[tuple[Cutter, Segment]]:
        if isinstance(event, Marker | Gap):
            for stage in self._running:
                stage.observe(event)
        yield from self._front_end.push(event)

    def _messages(
        self, segments: Iterable[tuple[Cutter, Segment]]
    ) -> Iterator[tuple[Stage, Message]]:
        try:
            for segmenter, segment in segments:
                stage, feed = self._feeds[segmenter]
                for message in stage.take(segment, feed):
                    yield stage, message
        except Exception as error:
            self._faults.add(_ANALYSIS, error)
            self._serve([])

    def _deliver(self, segments: Iterable[tuple[Cutter, Segment]]) -> None:
        for stage, message in self._messages(segments):
            self._outputs.publish(message)
            if stage not in self._display.stages:
                self._outputs.keep(self._display.as_asked(message))
                self._end_if_decided(message)

    def run(self, stopped: Callable[[], bool] = lambda: False) -> Verdict | None:
        """Follow the source to its end. However that comes, the final verdicts go out."""
        state: State = "failed"
        try:
            with suppress(_Decided):
                self._report()
                self._between_events()
                try:
                    self._follow(stopped)
                except SourceLostError:
                    with suppress(_Decided):
                        self._finish()
                    raise
                self._finish()
                if not (stopped() or self._faults.errors):
                    for stage in self._stages:
                        if cause := stage.missing_markers_error():
                            raise InputError(str(cause))
            self._faults.raise_first()
            state = "interrupted" if stopped() else "ended"
        except (KeyboardInterrupt, SystemExit):
            state = "interrupted"
            raise
        except SourceLostError:
            state = "lost"
            raise
        except InputError as error:
            self._health.warn(Notice("warning", str(error)))
            raise
        finally:
            try:
                # A second fault, such as the same full disk, must not hide the first.
                with suppress(SourceLostError if state in ("ended", "interrupted") else Exception):
                    self._record_backlog()
            finally:
                finals = self._conclude(state)
        return finals[0] if finals else None

    def _serve(self, stages: list[Stage]) -> None:
        self._running = stages
        self._feeds = {
            feed.segmenter: (stage, number)
            for stage in stages
            for number, feed in enumerate(stage.feeds)
        }
        self._front_end.serve(self._feeds)

    def _between_events(self) -> None:
        front_end, publisher = self._front_end, self._outputs.publisher
        if publisher and publisher.displayed != self._display.watched:
            others = [stage for stage in self._running if stage not in self._display.stages]
            self._health.cannot_draw = self._display.switch(publisher.displayed)
            self._serve([*others, *self._display.stages])
        if publisher and publisher.congested:
            self._health.warn(NoticeKind.SLOW_SUBSCRIBER())
        if self._source.live:
            # Work that is done while the source is quiet does not delay the next message.
            front_end.filter()
            awaited = front_end.due - front_end.received
            self._source.wake_after(int(awaited) if math.isfinite(awaited) else 0)
        if self._health.due:
            self._report()

    def _report(self) -> None:
        status = self._health.report()
        self._outputs.publish(status)
        self._outputs.keep(status)

    def _has_time_to_catch_up(self) -> bool:
        """After a stop, a live source still yields what has arrived, and then ends."""
        if self._stopped_at is None:
            self._stopped_at = time.monotonic() if self._source.end_acquisition() else -math.inf
        return time.monotonic() - self._stopped_at < _GRACE_SECONDS

    def _end_if_decided(self, message: Message) -> None:
        if self._stop_when_decided and isinstance(message, Verdict):
            (self._decided.add if message.decided else self._decided.discard)(message.method)
            if len(self._decided) == len(self._verdict_stages):
                self._decided_at = message.stream_time
                raise _Decided

    def _finish(self) -> None:
        self._deliver(self._front_end.finish())
        for stage in self._running:
            stage.finish()

    def _record_backlog(self) -> None:
        """Count and record whatever a live source has taken in and the stages have not."""
        front_end, analysed = self._front_end, self._front_end.received
        self._serve([])
        self._outputs.record_event()
        if self._source.end_acquisition():
            for event in self._events:
                self._outputs.hold(event)
                self._health.observe(event)
                self._deliver(front_end.push(event))
        self._outputs.record_event()
        if self._stages and (seconds := (front_end.received - analysed) / front_end.info.sfreq) > 1:
            self._health.warn(NoticeKind.NOT_ANALYSED(seconds))

    def _conclude(self, state: State) -> list[Verdict]:
        health = self._health
        health.state = state
        status = health.report()
        finals = [
            stage.verdict(self._decided_at or status.stream_time) for stage in self._verdict_stages
        ]
        for stage, verdict in zip(self._verdict_stages, finals, strict=True):
            verdict.final = True
            add_warnings(verdict, [*health.shortages(stage), *self._faults.notices()])
        self._outputs.conclude(status, finals)
        return finals
