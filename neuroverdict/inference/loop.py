"""The live loop."""

import math
import os
import secrets
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

import msgspec

from neuroverdict.acquisition.playback import at_most
from neuroverdict.acquisition.source import Source
from neuroverdict.base.errors import InputError, SourceLostError
from neuroverdict.base.stream import Event, Notice
from neuroverdict.inference.display import Display
from neuroverdict.inference.health import Health
from neuroverdict.inference.messages import Message, State, Trial, Verdict, topic
from neuroverdict.inference.publisher import Publisher
from neuroverdict.inference.stages.stage import Stage, VerdictStage

if TYPE_CHECKING:
    from neuroverdict.acquisition.xdf.recorder import Recorder

_CONGESTED = "A subscriber was too slow, and has missed messages. The run itself lost nothing."
_yield_core: Callable[[], None] = getattr(os, "sched_yield", lambda: time.sleep(0))


class _Decided(Exception):
    """Ends the run at the very verdict that decided it, however much of the chunk remains."""


class Loop:
    """Takes a source's events through the stages, and sends their messages out.

    A message goes to subscribers before anything else is done with it or with its event.
    """

    def __init__(
        self,
        source: Source,
        stages: Sequence[Stage],
        publisher: Publisher | None,
        recorder: "Recorder | None",
        listeners: Sequence[Callable[[Message], object]],
        stop_when_decided: bool,
    ) -> None:
        self._source, self._stages = source, stages
        self._publisher, self._recorder, self._listeners = publisher, recorder, listeners
        self._verdict_stages = [stage for stage in stages if isinstance(stage, VerdictStage)]
        self._stop_when_decided = stop_when_decided
        self._decided: set[str] = set()
        self._health = Health(source.info, stages, publisher.endpoint if publisher else None)
        self._display = Display(source.info, stages)
        self._run = secrets.token_hex(4)
        self._counts: Counter[str] = Counter()
        self._decided_at: float | None = None
        self._unrecorded: Event | None = None
        self._prepared = self._pushed = 0
        self._segmenters = [lane.segmenter for stage in stages for lane in stage.lanes]
        self._wake_after = source.wake_after if source.live else None

    def _follow(self, stop: threading.Event) -> None:
        """source → stages → subscribers, and only then the recorder, the monitor and the status."""
        for event in at_most(self._source.events(), math.ceil(self._source.info.sfreq)):
            self._health.observe(event)
            self._unrecorded = event
            try:
                for stage in self._stages:
                    self._send_all(stage.push(event))
            finally:
                self._record_event()
            for message in self._display.push(event):
                self._publish(message)
            self._prepare_for_more()
            if self._health.due:
                self._send(self._health.report())
            if stop.is_set():
                break

    def run(self, stop: threading.Event) -> Verdict | None:
        """Follow the source to its end. However that comes, the final verdicts go out."""
        state: State = "failed"
        try:
            with suppress(_Decided):
                self._send(self._health.report())
                self._prepare_for_more()
                try:
                    self._follow(stop)
                except SourceLostError:
                    with suppress(_Decided):
                        self._drain()
                    raise
                self._drain()
                for stage in () if stop.is_set() else self._stages:
                    if cause := stage.hopeless(self._health.markers):
                        raise InputError(cause)
            state = "interrupted" if stop.is_set() else "ended"
        except (KeyboardInterrupt, SystemExit):
            state = "interrupted"
            raise
        except SourceLostError:
            state = "lost"
            raise
        except InputError as error:
            self._health.warn(str(error))
            raise
        finally:
            finals = self._conclude(state)
        return finals[0] if finals else None

    def _drain(self) -> None:
        for stage in self._stages:
            self._send_all(stage.finish())

    def _conclude(self, state: State) -> list[Verdict]:
        health = self._health
        health.state, health.arrived = state, time.perf_counter()
        finals = [
            stage.verdict(self._decided_at or health.seconds) for stage in self._verdict_stages
        ]
        for stage, verdict in zip(self._verdict_stages, finals, strict=True):
            verdict.final = True
            verdict.warnings += health.shortages(stage)
        status = health.report()
        last: list[Message] = [status, *finals]
        # Subscribers first, and the recording last: a full disk or a closed pipe must not keep the
        # final verdict from the others.
        for message in last:
            self._publish(message)
        try:
            for message in last:
                self._tell(message)
        finally:
            with suppress(*([InputError] if state == "failed" else [])):
                if self._recorder:
                    for text in status.warnings:
                        self._recorder.write(Notice("warning", text))
                for verdict in finals:
                    self._record(verdict)
        return finals

    def _prepare_for_more(self) -> None:
        """Do now, while a live source is quiet, what would otherwise delay the next message."""
        if self._wake_after:
            received = self._health.received
            if received > self._prepared:
                self._pushed, self._prepared = received - self._prepared, received
            awaited = [each for each in self._segmenters if each.due > received]
            for segmenter in awaited:
                # Filtering is cheapest in bulk, so it waits until a segment is about to end.
                if segmenter.due <= received + 2 * self._pushed:
                    segmenter.preprocessor.catch_up()
            self._wake_after(min((each.due - received for each in awaited), default=0))
        if self._publisher:
            if cause := self._display.switch(self._publisher.displayed, self._health.received):
                self._health.warn(cause)
            if self._publisher.congested:
                self._health.warn(_CONGESTED)

    def _send_all(self, messages: Iterable[Message]) -> None:
        for message in messages:
            self._send(message)
            if self._stop_when_decided and isinstance(message, Verdict):
                (self._decided.add if message.decided else self._decided.discard)(message.method)
                if len(self._decided) == len(self._verdict_stages):
                    self._decided_at = message.stream_time
                    raise _Decided

    def _send(self, message: Message) -> None:
        self._publish(message)
        self._record_event()
        self._tell(message)
        if isinstance(message, Verdict):
            self._record(message)

    def _publish(self, message: Message) -> None:
        self._counts[topic(message)] += 1
        message.run, message.seq = self._run, self._counts[topic(message)]
        if isinstance(message, Verdict):
            message.latency_ms = 1000 * (time.perf_counter() - self._health.arrived)
        if self._publisher:
            self._publisher.publish(message)
            if self._wake_after and isinstance(message, Verdict | Trial):
                # ZeroMQ's sending thread often wakes on this core, and would wait for all our work.
                _yield_core()

    def _tell(self, message: Message) -> None:
        for listener in self._listeners:
            listener(self._display.as_asked(message))

    def _record_event(self) -> None:
        """A listener may end the program, and a verdict is stamped by the samples before it."""
        event, self._unrecorded = self._unrecorded, None
        if self._recorder and event:
            self._recorder.write(event)

    def _record(self, verdict: Verdict) -> None:
        if self._recorder:
            self._recorder.write_message(msgspec.json.encode(verdict).decode())
