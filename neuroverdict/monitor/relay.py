"""Passes a run from the subscriber's thread to the pages. Nothing is queued for a page."""

import asyncio
import threading
import time
from collections import Counter
from collections.abc import AsyncIterator, Callable

import msgspec

from neuroverdict.base.output import RESEARCH_ONLY
from neuroverdict.inference.measure_history import MeasureHistory
from neuroverdict.inference.messages import Message, topic
from neuroverdict.monitor.panels import BY_TOPIC, Panels, View
from neuroverdict.monitor.run_history import RunHistory

_PAUSE_SECONDS = 0.2
_HEARTBEAT_SECONDS = 1.0
_MOST_STREAMS = 3
"""A browser opens six connections to a server at most, and must keep some free for clicks."""
_PANEL_OF_TOPIC = {"trial": "verdict", "wideband": "features"}


class Relay:
    """Holds the latest run, for any number of pages to read at their own pace."""

    def __init__(self, endpoint: str, clock: Callable[[], float] = time.monotonic) -> None:
        self._endpoint, self._clock = endpoint, clock
        self._history = RunHistory()
        self._versions: Counter[str] = Counter()
        self._heard = clock()
        self._lock = threading.Lock()
        self._streams = 0
        self.closing = False

    def add(self, message: Message) -> None:
        """Take a message. One from another run clears what was held."""
        with self._lock:
            if message.run != self._history.run:
                self._history = RunHistory(message.run)
                self._versions.update(list(BY_TOPIC))
            self._history.add(message)
            self._versions[_PANEL_OF_TOPIC.get(topic(message), topic(message))] += 1
            self._heard = self._clock()

    def forget_verdicts(self) -> None:
        """Clear the verdicts and the averages that are held, as when another person sits down."""
        with self._lock:
            history = self._history
            history.courses, history.trial, history.averages = {}, None, {}
            history.measures = MeasureHistory()
            self._versions.update(["verdict", "epoch"])

    def changes(self, view: View, seen: dict[str, object]) -> dict[str, object]:
        """Each panel, whole, that differs from what a page has `seen`, which is updated."""
        with self._lock:
            panels, changed = Panels(self._history, view), {}
            for name, draw in BY_TOPIC.items():
                version = self._versions[name], panels.channel, bool(self._history.status)
                if seen.get(name) != version:
                    seen[name], changed[name] = version, draw(panels)
        return dict(changed)

    async def events(self, view: View) -> AsyncIterator[bytes]:
        """Server-sent events. A slow page holds this up, and then skips to the present.

        Where several pages are open already, a further one gets one event, and asks `again`.
        """
        seen: dict[str, object] = {}
        sent, last, again = 0.0, False, self._streams >= _MOST_STREAMS
        self._streams += not again
        try:
            while not last:
                last, now = self.closing or again, self._clock()
                changes = self.changes(view, seen)
                if changes or now - sent >= _HEARTBEAT_SECONDS:
                    sent = now
                    about = {"endpoint": self._endpoint, "notice": RESEARCH_ONLY, "again": again}
                    event = changes | about | {"silence": now - self._heard}
                    yield b"data: " + msgspec.json.encode(event) + b"\n\n"
                await asyncio.sleep(0 if last else _PAUSE_SECONDS)
        finally:
            self._streams -= not again
