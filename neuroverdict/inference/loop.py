"""The live loop, which connects a source, a pipeline and the outputs."""

import math
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress

from neuroverdict.acquisition.source import Source
from neuroverdict.base.errors import InputError, SourceLostError
from neuroverdict.base.notices import Notice, NoticeKind
from neuroverdict.inference.display import Display
from neuroverdict.inference.messages import Epoch, Message, State, Verdict
from neuroverdict.inference.outputs import Outputs
from neuroverdict.inference.pipeline import StreamPipeline

_GRACE_SECONDS = 2.0
"""For so long after a stop, a run that is behind goes on analysing. The rest is only recorded."""


class _Done(Exception):
    """Ends the run at the very message that it waited for, however much of the chunk remains."""


class Loop:
    """Takes a source's events through a pipeline, and sends its messages out."""

    def __init__(
        self,
        source: Source,
        pipeline: StreamPipeline,
        outputs: Outputs,
        stop_when_decided: bool = False,
    ) -> None:
        self._source, self._pipeline, self._outputs = source, pipeline, outputs
        self._events = pipeline.front_end.by_seconds(source.events(), source.live)
        self._display = Display(pipeline)
        self._stop_when_decided = stop_when_decided
        self._decided: set[str] = set()
        self._done_at: float | None = None
        self._stopped_at: float | None = None

    def _follow(self, stopped: Callable[[], bool]) -> None:
        """source → pipeline → subscribers, and only then the recorder and the status."""
        for event in self._events:
            self._outputs.hold(event)
            self._send(self._pipeline.process(event))
            self._outputs.record_event()
            self._between_events()
            if stopped() and not self._has_time_to_catch_up():
                return

    def _send(self, messages: Iterable[Message]) -> None:
        for message in self._guarded(messages):
            self._outputs.publish(message)
            if asked := self._display.as_asked(message):
                self._outputs.keep(asked)
                self._end_if_done(message)

    def _guarded(self, messages: Iterable[Message]) -> Iterator[Message]:
        with self._analysing():
            yield from messages

    @contextmanager
    def _analysing(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self._outputs.faults.add("analysis", error)
            self._pipeline.stop_analysis()

    def run(self, stopped: Callable[[], bool] = lambda: False) -> Verdict | None:
        """Follow the source to its end. However that comes, the final verdicts go out."""
        pipeline, faults = self._pipeline, self._outputs.faults
        state: State = "failed"
        try:
            with suppress(_Done):
                self._between_events()
                try:
                    self._follow(stopped)
                except SourceLostError:
                    with suppress(_Done):
                        self._send(pipeline.flush())
                    raise
                self._send(pipeline.flush())
                if not (stopped() or faults.errors):
                    for stage in pipeline.stages:
                        if cause := stage.missing_markers_error():
                            raise InputError(str(cause))
            faults.raise_first()
            state = "interrupted" if stopped() else "ended"
        except (KeyboardInterrupt, SystemExit):
            state = "interrupted"
            raise
        except SourceLostError:
            state = "lost"
            raise
        except InputError as error:
            pipeline.health.warn(Notice("warning", str(error)))
            raise
        finally:
            try:
                # A second fault, such as the same full disk, must not hide the first.
                with suppress(SourceLostError if state in ("ended", "interrupted") else Exception):
                    self._record_backlog()
            finally:
                status, finals = pipeline.conclude(state, self._done_at)
                self._outputs.conclude(status, finals)
        return finals[0] if finals else None

    def _between_events(self) -> None:
        pipeline, publisher = self._pipeline, self._outputs.publisher
        if publisher and publisher.displayed != self._display.watched:
            self._display.switch(publisher.displayed)
        if publisher and publisher.congested:
            pipeline.health.warn(NoticeKind.SLOW_SUBSCRIBER())
        if self._source.live:
            # Work that is done while the source is quiet does not delay the next message.
            with self._analysing():
                pipeline.work_ahead()
            awaited = pipeline.front_end.due - pipeline.front_end.received
            self._source.wake_after(int(awaited) if math.isfinite(awaited) else 0)
        if pipeline.health.due or self._outputs.seconds_without_status >= 1:
            self._send([pipeline.status()])

    def _has_time_to_catch_up(self) -> bool:
        """After a stop, a live source still yields what has arrived, and then ends."""
        if self._stopped_at is None:
            self._stopped_at = time.monotonic() if self._source.end_acquisition() else -math.inf
        return time.monotonic() - self._stopped_at < _GRACE_SECONDS

    def _end_if_done(self, message: Message) -> None:
        if self._stop_when_decided and isinstance(message, Verdict):
            (self._decided.add if message.decided else self._decided.discard)(message.method)
            if len(self._decided) == len(self._pipeline.verdict_stages):
                self._done_at = message.stream_time
                raise _Done
        elif isinstance(message, Epoch) and self._pipeline.has_enough:
            self._pipeline.finish_stages()
            self._done_at = message.stream_time
            raise _Done

    def _record_backlog(self) -> None:
        """Count and record whatever a live source has taken in and the stages have not."""
        pipeline, front_end = self._pipeline, self._pipeline.front_end
        analysed = front_end.received
        pipeline.stop_analysis()
        self._outputs.record_event()
        if self._source.end_acquisition():
            for event in self._events:
                self._outputs.hold(event)
                self._send(pipeline.process(event))
        self._outputs.record_event()
        seconds = (front_end.received - analysed) / front_end.info.sfreq
        if pipeline.stages and seconds > 1:
            pipeline.health.warn(NoticeKind.NOT_ANALYSED(seconds))
