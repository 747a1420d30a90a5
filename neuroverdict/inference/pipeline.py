"""The synchronous core of every run: a stream's events in, messages out."""

import secrets
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import TypeVar

from neuroverdict.base.stream import Event, Gap, Marker, StreamInfo
from neuroverdict.inference.health import Health
from neuroverdict.inference.messages import Message, State, Status, Verdict, add_warnings, topic
from neuroverdict.inference.plan import Plan
from neuroverdict.inference.stages.stage import Stage, VerdictStage
from neuroverdict.streaming.front_end import Cutter, FrontEnd
from neuroverdict.streaming.segment import Segment

M = TypeVar("M", bound=Message)


class StreamPipeline:
    """Joins a stream's front end to the stages of a plan. It has no thread, clock, file or socket.

    Give it the events as `front_end.by_seconds` yields them. Messages are made one at a time, so
    that each can be sent before the next is worked out.
    """

    def __init__(self, info: StreamInfo, plan: Plan) -> None:
        self.front_end = FrontEnd(info)
        self.stages = plan.stages(self.front_end)
        self.verdict_stages = [stage for stage in self.stages if isinstance(stage, VerdictStage)]
        self._stop_rule = plan.stop_rule
        self.health = Health(self.front_end, self.stages)
        self._run = secrets.token_hex(4)
        self._counts: Counter[str] = Counter()
        self._times: dict[str, float] = {}
        self._analyses = True
        self.serve_extras([])

    def serve_extras(self, extras: Sequence[Stage]) -> None:
        """Also run these stages from now on. Their shortages are of no concern to the status."""
        self._running = [*self.stages, *extras] if self._analyses else []
        self._feeds: dict[Cutter, tuple[Stage, int]] = {
            feed.segmenter: (stage, number)
            for stage in self._running
            for number, feed in enumerate(stage.feeds)
        }
        self.front_end.serve(self._feeds)

    def stop_analysis(self) -> None:
        """Only count the events from now on."""
        self._analyses = False
        self.serve_extras([])

    def process(self, event: Event) -> Iterator[Message]:
        """Take the next event, and yield the messages that it gives rise to.

        A status that the event makes due is left to `due_status` or the next event, so that it
        delays no verdict.
        """
        yield from self.due_status()
        self.health.observe(event)
        if isinstance(event, Marker | Gap):
            for stage in self._running:
                stage.observe(event)
        yield from self._messages(self.front_end.push(event))

    def due_status(self) -> list[Status]:
        """The status, if the state has changed or another second of signal has come."""
        return [self.status()] if self._analyses and self.health.due else []

    def status(self) -> Status:
        """The status as things stand."""
        return self._numbered(self.health.report())

    def work_ahead(self, at_least: int = 1) -> None:
        """Do now what would delay the next message. It changes no result.

        Samples are filtered once `at_least` so many wait.
        """
        self.front_end.filter(at_least)
        for stage in self._running:
            stage.work_ahead()

    @property
    def has_enough(self) -> bool:
        """Whether the plan has a stop rule, and every condition meets it."""
        return bool(self._stop_rule) and not any(stage.needs_epochs() for stage in self.stages)

    def flush(self) -> Iterator[Message]:
        """Yield what is still owed at the end of the stream."""
        yield from self.due_status()
        yield from self._messages(self.front_end.finish())
        self.finish_stages()

    def finish_stages(self) -> None:
        """Settle what the stages have left open, as no more segments will come."""
        for stage in self._running:
            stage.finish()

    def conclude(self, state: State, time: float | None = None) -> tuple[Status, list[Verdict]]:
        """The last status and the final verdicts. Give the `time` of an early stop."""
        self.health.state = state
        status, finals = self.status(), []
        for stage in self.verdict_stages:
            verdict = stage.verdict(time or status.stream_time)
            verdict.final = True
            add_warnings(verdict, self.health.shortages(stage))
            finals.append(self._numbered(verdict))
        return status, finals

    def _messages(self, segments: Iterable[tuple[Cutter, Segment]]) -> Iterator[Message]:
        for segmenter, segment in segments:
            stage, feed = self._feeds[segmenter]
            for message in stage.take(segment, feed):
                yield self._numbered(message)

    def _numbered(self, message: M) -> M:
        name = topic(message)
        self._counts[name] += 1
        message.run, message.seq = self._run, self._counts[name]
        # A late marker's epoch can end before the window that another stage has just reported.
        message.stream_time = self._times[name] = max(message.stream_time, self._times.get(name, 0))
        return message
