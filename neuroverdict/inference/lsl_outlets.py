"""A run's results as LSL streams: verdicts for LabRecorder, and band powers for feedback."""

import time
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import msgspec
import numpy as np

from neuroverdict.acquisition.live.clocks import lsl_offset
from neuroverdict.acquisition.live.liblsl import load_pylsl, marker_outlet, stream_name
from neuroverdict.acquisition.source import Source
from neuroverdict.base.stream import Array, Chunk, Event
from neuroverdict.inference.messages import Features, Message, Verdict
from neuroverdict.inference.stages.features import FeatureStage
from neuroverdict.inference.stages.stage import Stage

_PARTING_SECONDS = 0.5
_SQUARED = {"V": "V^2", "T": "T^2", "T/m": "(T/m)^2"}
_KEPT_SECONDS = 10
"""A window has ended long before this much more signal has come."""


class _Outlet:
    _outlet: Any

    def close(self) -> None:
        """Withdraw the stream."""
        # LSL has no acknowledgement, and an outlet drops what it has not yet sent.
        if self._outlet.have_consumers():
            time.sleep(_PARTING_SECONDS)
        del self._outlet


class VerdictOutlet(_Outlet):
    """Sends each verdict's JSON as an LSL marker, so that LabRecorder can keep it."""

    def __init__(self, name: str, local: bool) -> None:
        self._outlet = marker_outlet(name, local=local, kind="Verdicts")

    def send(self, message: Message) -> None:
        """Take any message of the run."""
        if isinstance(message, Verdict):
            self._outlet.push_sample([msgspec.json.encode(message).decode()])


class FeatureOutlet(_Outlet):
    """Sends each window's band powers as one sample, stamped with the time of its last sample.

    Its channels are the bands of the first electrode, then those of the second, and so on. Pass
    the source's events through `tap`, from which it learns when each sample was taken.
    """

    def __init__(self, name: str, local: bool, source: Source, stages: Sequence[Stage]) -> None:
        self._sfreq, self._live = source.info.sfreq, source.live
        stage = next(stage for stage in stages if isinstance(stage, FeatureStage))
        pylsl, count = load_pylsl(local), len(stage.channels) * len(stage.bands)
        header = pylsl.StreamInfo(
            stream_name(name), "BandPower", count, stage.rate, "float32", f"neuroverdict-{name}"
        )
        listing = header.desc().append_child("channels")
        for channel in stage.channels:
            for band, (low, high) in stage.bands.items():
                entry = listing.append_child("channel")
                entry.append_child_value("label", f"{channel.name} {band}")
                entry.append_child_value("unit", _SQUARED.get(channel.unit, ""))
                entry.append_child_value("type", "BandPower")
                entry.append_child_value("band", f"{low:g}-{high:g} Hz")
        header.desc().append_child_value("simulated", str(source.info.simulated).lower())
        self._outlet = pylsl.StreamOutlet(header)
        self._chunks: deque[tuple[int, float, Array | None]] = deque()
        """The end of each recent chunk, the time of its last sample, and its sender's stamps."""

    def tap(self, events: Iterable[Event]) -> Iterator[Event]:
        """Yield the events, and note the times of their samples."""
        end, chunks = 0, self._chunks
        for event in events:
            if isinstance(event, Chunk) and event.data.shape[1]:
                while len(chunks) > 1 and chunks[0][0] < end - _KEPT_SECONDS * self._sfreq:
                    chunks.popleft()
                end += event.data.shape[1]
                if event.stamps is not None and event.offset is not None:
                    chunks.append((end, event.stamps[-1] + event.offset, event.stamps))
                elif self._live or not chunks:
                    chunks.append((end, event.arrived or time.perf_counter(), None))
            yield event

    def send(self, message: Message) -> None:
        """Take any message of the run."""
        if isinstance(message, Features) and message.bandpower:
            power = message.bandpower.power.astype(np.float32).ravel()
            if message.fault:
                power[:] = np.nan
            stamp = self._time(round(message.end * self._sfreq)) - lsl_offset()
            self._outlet.push_sample(power.tolist(), stamp)

    def _time(self, stop: int) -> float:
        """When the sample before `stop` was taken. A replay counts on from its first chunk."""
        end, last, stamps = next((c for c in self._chunks if c[0] >= stop), self._chunks[0])
        if stamps is None:
            return last - (end - stop) / self._sfreq
        return float(last - stamps[-1] + stamps[stop - end - 1])
