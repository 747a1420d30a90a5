"""Where a run's messages and events go: to subscribers, to listeners and into the recording.

A live recording goes on when the analysis or another output fails.
"""

import os
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

import msgspec

from neuroverdict.base.errors import InputError
from neuroverdict.base.notices import Notice, NoticeKind
from neuroverdict.base.output import printable
from neuroverdict.base.stream import Chunk, Event
from neuroverdict.inference.messages import Message, Status, Trial, Verdict, add_warnings
from neuroverdict.inference.publisher import Publisher

if TYPE_CHECKING:
    from neuroverdict.recording.recorder import Recorder

Listener = Callable[[Message], object]
_yield_core: Callable[[], None] = getattr(os, "sched_yield", lambda: time.sleep(0))


class Outputs:
    """A message goes to subscribers before anything else is done with it or with its event."""

    def __init__(
        self,
        publisher: Publisher | None = None,
        recorder: "Recorder | None" = None,
        listeners: Sequence[Listener] = (),
        faults: "Faults | None" = None,
    ) -> None:
        self.publisher, self.recorder, self._listeners = publisher, recorder, listeners
        self.faults = faults or Faults()
        self._unrecorded: Event | None = None
        self._arrived = self._status_sent = time.perf_counter()
        self._live, self._lag = False, 0.0

    @property
    def seconds_without_status(self) -> float:
        """By the clock."""
        return time.perf_counter() - self._status_sent

    def hold(self, event: Event) -> None:
        """Take the event that the next messages come from. It is recorded after the first."""
        self.record_event()
        now = time.perf_counter()
        arrived = event.arrived if isinstance(event, Chunk) else None
        self._unrecorded, self._live = event, arrived is not None
        self._arrived = arrived or now
        if isinstance(event, Chunk):
            self._lag = now - self._arrived

    def record_event(self) -> None:
        """Record the event that is held, if that has not been done."""
        event, self._unrecorded = self._unrecorded, None
        if self.recorder and event:
            self.recorder.write(event)

    def publish(self, message: Message) -> None:
        """Add to a message what only the run knows, and send it to the subscribers alone."""
        if isinstance(message, Status):
            self._complete(message)
        elif isinstance(message, Verdict):
            if message.final:
                add_warnings(message, self.faults.notices())
            message.latency_ms = 1000 * (time.perf_counter() - self._arrived)
        if self.publisher:
            self.publisher.publish(message)
            if self._live and isinstance(message, Verdict | Trial):
                # ZeroMQ's sending thread often wakes on this core, and would wait for all our work.
                _yield_core()

    def _complete(self, status: Status) -> None:
        self._status_sent, status.lag_ms = time.perf_counter(), 1000 * self._lag
        if self.publisher:
            status.endpoint = self.publisher.endpoint
        if self.recorder:
            status.recording = printable(self.recorder.path.name)
            status.recorded = self.recorder.n_samples
        add_warnings(status, self.faults.notices())

    def keep(self, message: Message) -> None:
        """Record a published message after the samples behind it, and tell the listeners."""
        self.record_event()
        self._record(message)
        for listener in self._listeners:
            listener(message)

    def conclude(self, status: Status, finals: Sequence[Verdict]) -> None:
        """Send the last messages, to subscribers first, in case the disk is full."""
        self._arrived = time.perf_counter()
        last: list[Message] = [status, *finals]
        for message in last:
            self.publish(message)
        try:
            for message in last:
                for listener in self._listeners:
                    listener(message)
        finally:
            with suppress(*([InputError] if status.state == "failed" else [])):
                if self.recorder:
                    self.recorder.set_ending(status.state)
                    for text in status.warnings:
                        self.recorder.write(Notice("warning", text))
                for verdict in finals:
                    self._record(verdict)

    def _record(self, message: Message) -> None:
        if self.recorder and isinstance(message, Verdict):
            self.recorder.write_message(msgspec.json.encode(message).decode())


class Faults:
    """With `deferred`, an error waits for the end of the run. Otherwise it is raised at once."""

    def __init__(self, deferred: bool = False) -> None:
        self._deferred = deferred
        self.errors: dict[str, Exception] = {}
        """By the part of the run that has failed, and is now left out."""

    def add(self, part: str, error: Exception) -> None:
        """Take the error of a part, such as `analysis`."""
        if not self._deferred:
            raise error
        self.errors.setdefault(part, error)

    def guarded(
        self, part: str, listener: Callable[[Message], object]
    ) -> Callable[[Message], None]:
        """The same listener, which hears nothing more once it has failed."""

        def listen(message: Message) -> None:
            if part not in self.errors:
                try:
                    listener(message)
                except Exception as error:
                    self.add(part, error)

        return listen

    def notices(self) -> list[Notice]:
        """A warning for each part that has failed."""
        errors = self.errors.items()
        return [NoticeKind.PART_FAILED(part, str(error) or repr(error)) for part, error in errors]

    def raise_first(self) -> None:
        """Raise the first error that has waited, if there is one."""
        for error in self.errors.values():
            raise error
