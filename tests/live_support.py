"""What the tests of live sources and recordings share."""

import threading
import time
import uuid
from contextlib import closing, contextmanager
from dataclasses import dataclass, field

import numpy as np

from neuroverdict.acquisition.live import open_live
from neuroverdict.acquisition.live.liblsl import load_pylsl
from neuroverdict.acquisition.source import SourceOptions
from neuroverdict.base.notices import Notice
from neuroverdict.base.stream import Channel, Chunk, Gap, Marker, StreamInfo
from tests.signals import NAMES, noise


@dataclass
class Seen:
    """The events of a stream, sorted by kind. A gap is (next sample, reason, lost)."""

    chunks: list = field(default_factory=list)
    markers: list = field(default_factory=list)
    gaps: list = field(default_factory=list)
    notices: list = field(default_factory=list)
    count: int = 0

    def take(self, events, until=None):
        """Read to the end of `events`, or until `until()` holds."""
        deadline = time.monotonic() + 60
        for event in events:
            if isinstance(event, Chunk):
                self.chunks.append(event)
                self.count += event.data.shape[1]
            elif isinstance(event, Marker):
                self.markers.append((event.sample, event.label))
            elif isinstance(event, Gap):
                self.gaps.append((self.count, event.reason, event.lost))
            elif isinstance(event, Notice):
                self.notices.append(event)
            if until and until():
                return self
            assert time.monotonic() < deadline, (self.count, self.markers, self.gaps)
        assert until is None, "the stream ended early"
        return self

    @property
    def data(self):
        return np.concatenate([chunk.data for chunk in self.chunks], axis=1)

    def said(self, kind):
        return [notice.text for notice in self.notices if notice.kind == kind]


@dataclass
class Scripted:
    """A source that yields the events it is given."""

    info: StreamInfo
    script: list

    def events(self):
        return iter(self.script)

    def close(self):
        pass


def eeg_info(*names, sfreq=100.0, **fields):
    channels = tuple(Channel(name, name, "eeg", "V") for name in names)
    return StreamInfo("made-up", sfreq, channels, **fields)


def unique_name():
    return f"test-{uuid.uuid4().hex[:12]}"


def live(spec, **options):
    return closing(open_live(spec, SourceOptions(**options)))


@contextmanager
def serving(server):
    """Run a replay server on a thread, which is yielded."""
    stop = threading.Event()
    thread = threading.Thread(target=server.serve, args=(stop,))
    thread.start()
    try:
        yield thread
    finally:
        stop.set()
        thread.join()
        server.close()


class Sender:
    """An LSL outlet whose first channel holds each sample's number, in microvolts."""

    def __init__(self, sfreq):
        self.name, self.sent, self._sfreq = unique_name(), 0, sfreq
        pylsl = load_pylsl(local=True)
        info = pylsl.StreamInfo(self.name, "EEG", len(NAMES), sfreq, "float32", self.name)
        info.set_channel_labels(list(NAMES))
        self._outlet, self._start = pylsl.StreamOutlet(info), pylsl.local_clock()

    def push(self, count):
        numbers = self.sent + np.arange(count)
        rows = noise(count, seed=self.sent).T * 1e6
        rows[:, 0] = numbers
        self.sent += count
        self._outlet.push_chunk(rows.tolist(), (self._start + numbers / self._sfreq).tolist())
