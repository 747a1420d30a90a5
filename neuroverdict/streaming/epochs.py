"""Stimulus-locked epochs, from markers that may come before or after their samples."""

import heapq
from bisect import bisect_left, insort
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from neuroverdict.base.stream import Chunk, Event, Gap, Marker, StreamInfo
from neuroverdict.streaming.ocular import Ocular, OcularFit, Submit
from neuroverdict.streaming.preprocessing import Preprocessing, Preprocessor
from neuroverdict.streaming.rejection import ArtifactRejector, BadSpans, Limit
from neuroverdict.streaming.segment import Segment

ANY_MARKER = "*"
NO_RESPONSE = "no response"
LATE_SECONDS = 10.0
"""How long after the end of its epoch a marker may still arrive."""
_RESPONSE_PATIENCE = 0.5
_MOST_WAITING = 50_000
_EARLY_BASELINE = 0.05


@dataclass(frozen=True)
class Response:
    """The button-press rule: an epoch of one of `events` counts only if `label` follows in time."""

    label: str
    events: tuple[str, ...]
    window: tuple[float, float]


@dataclass(frozen=True)
class Epochs:
    """Which markers to cut epochs at, and what to do to each epoch."""

    spans: Mapping[str, tuple[float, float]]
    """For each marker label, the times of the first and the last sample."""
    baseline: bool = True
    """Subtract the mean up to the marker or, where nothing precedes it, of the first 50 ms."""
    response: Response | None = None
    ocular: Ocular | None = None


class EpochSegmenter:
    """Gives exactly one segment for each wanted marker, in the order of the markers' samples."""

    def __init__(
        self,
        spec: Epochs,
        preprocessing: Preprocessing,
        limit: Limit,
        info: StreamInfo,
        first: int,
        submit: Submit | None = None,
    ) -> None:
        self._spec = spec
        self._sfreq = info.sfreq
        self._spans = {
            label: (round(tmin * info.sfreq), round(tmax * info.sfreq) + 1)
            for label, (tmin, tmax) in spec.spans.items()
        }
        times = [0.0, *(time for span in spec.spans.values() for time in span)]
        times += spec.response.window if spec.response else ()
        self.preprocessor = Preprocessor(
            preprocessing, info, max(times) - min(times) + LATE_SECONDS, first
        )
        self._n_brain = len(preprocessing.channels)
        self._rejector = ArtifactRejector(limit, self.preprocessor.repair, info)
        self._bad_spans = BadSpans(self.preprocessor.raw)
        self._ocular = spec.ocular and OcularFit(
            spec.ocular, self.preprocessor, self._n_brain, submit, self.preprocessor.combine
        )
        self._first = self._ready = first
        self._waiting: list[tuple[int, str]] = []
        self._recent: deque[tuple[int, str]] = deque(maxlen=64)
        self._responses: list[int] = []
        self._gaps: list[int] = []
        self._cut: list[Segment] = []
        self.matched: set[str] = set()
        """The labels of `spans` that a marker has answered to so far."""

    @property
    def due(self) -> int:
        return self._extent(*self._waiting[0])[1] if self._waiting else 0

    def _extent(self, sample: int, label: str) -> tuple[int, int]:
        before, after = self._spans.get(label) or self._spans[ANY_MARKER]
        return sample + before, sample + after

    def anticipate(self) -> None:
        if self._waiting:
            start, stop = self._extent(*self._waiting[0])
            self.preprocessor.anticipate(start, start, stop - start)

    def push(self, event: Event) -> list[Segment]:
        preprocessor = self.preprocessor
        released = []
        if isinstance(event, Chunk):
            for at in range(0, event.data.shape[1], preprocessor.block):
                preprocessor.write(event.data[:, at : at + preprocessor.block])
                released += self._advance()
            return released
        if isinstance(event, Gap):
            preprocessor.end_stretch()
            self._note(self._gaps, preprocessor.raw.end)
        elif isinstance(event, Marker):
            self._mark(event)
        return self._advance()

    def finish(self) -> list[Segment]:
        return self._advance(ended=True)

    def _note(self, samples: list[int], sample: int) -> None:
        del samples[: bisect_left(samples, self.preprocessor.raw.oldest)]
        if sample not in samples[-1:]:
            insort(samples, sample)

    def _mark(self, marker: Marker) -> None:
        label, response = marker.name_among(self._spans), self._spec.response
        # A stimulus that was asked for by name stays one, even if it is called "bad".
        if label in self._spans:
            self.matched.add(label)
        elif self._bad_spans.note(marker):
            return
        if response and response.label in (marker.label, *marker.aliases):
            self._note(self._responses, marker.sample)
        if label in self._spans or ANY_MARKER in self._spans:
            if len(self._waiting) < _MOST_WAITING:
                heapq.heappush(self._waiting, (marker.sample, label))
            else:
                self._cut.append(self._uncut(label, "too many markers waiting"))

    def _advance(self, ended: bool = False) -> list[Segment]:
        end = self.preprocessor.raw.end
        while self._waiting:
            sample, label = self._waiting[0]
            start, stop = self._extent(sample, label)
            answered, known = self._response(sample, label)
            due = max(stop, known)
            if due > end and not ended:
                break
            heapq.heappop(self._waiting)
            self._ready = max(self._ready, min(due, end))
            self._cut.append(self._epoch(sample, label, start, stop, answered))
        return self._release(ended)

    def _response(self, sample: int, label: str) -> tuple[bool, int]:
        """Whether the button-press rule is met so far, and the sample count that settles it."""
        rule = self._spec.response
        if not rule or label not in rule.events:
            return True, 0
        first, last = (sample + round(time * self._sfreq) for time in rule.window)
        at = bisect_left(self._responses, first)
        if at < len(self._responses) and self._responses[at] <= last:
            return True, self._responses[at] + 1
        return False, last + round(_RESPONSE_PATIENCE * self._sfreq)

    def _uncut(self, label: str, reason: str) -> Segment:
        return Segment(np.empty((0, 0)), 0, 0, self._ready, label, reason=reason)

    def _obstacle(self, sample: int, label: str, start: int, stop: int) -> str | None:
        if (sample, label) in self._recent:
            return "repeated marker"
        self._recent.append((sample, label))
        if start < self._first:
            return "before the stream began"
        if stop > self.preprocessor.raw.end:
            return "after the stream ended"
        if start < self.preprocessor.raw.oldest:
            return "missed: marker too late"
        if bisect_left(self._gaps, start + 1) < bisect_left(self._gaps, stop):
            return "spans a gap"
        return None

    def _epoch(self, sample: int, label: str, start: int, stop: int, answered: bool) -> Segment:
        if obstacle := self._obstacle(sample, label, start, stop):
            return self._uncut(label, obstacle)
        self.preprocessor.catch_up()
        data = self.preprocessor.clean.copy(start, stop)
        if self._spec.baseline:
            count = sample - start + 1 if start < sample else round(_EARLY_BASELINE * self._sfreq)
            data -= data[:, : max(count, 1)].mean(axis=1, keepdims=True)
        epoch = Segment(data, start, stop, self._ready, label, (start - sample) / self._sfreq)
        epoch.reason = self._bad_spans.reason(start, stop)
        # With ocular correction, amplitudes are checked too late to have a say in this epoch.
        self.preprocessor.prepare(epoch, [] if self._ocular else self._rejector.suspects(epoch))
        epoch.reason = epoch.reason or (None if answered else NO_RESPONSE)
        if len(epoch.data) > self._n_brain:
            epoch.eog = epoch.data[self._n_brain :]
        if not self._ocular:
            epoch.data = epoch.data[: self._n_brain]
            self._rejector.check_amplitude(epoch)
        return epoch

    def _release(self, ended: bool) -> list[Segment]:
        """Epochs of the calibration stretch wait for the ocular matrix, and none is lost to it."""
        if self._ocular:
            matrix = self._ocular.matrix(wait=ended)
            if matrix is None:
                return []
            for epoch in self._cut:
                epoch.ready = max(epoch.ready, min(self._ocular.due, self.preprocessor.raw.end))
                if epoch.data.size:
                    epoch.data = matrix @ epoch.data
                self._rejector.check_amplitude(epoch)
        released, self._cut = self._cut, []
        return released
