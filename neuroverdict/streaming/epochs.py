"""Stimulus-locked epochs, from markers that may come before or after their samples."""

import heapq
import math
from bisect import bisect_left, bisect_right, insort
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from neuroverdict.base.stream import Array, Marker, is_remark
from neuroverdict.streaming.front_end import FrontEnd
from neuroverdict.streaming.markers import ANY_MARKER
from neuroverdict.streaming.ocular import Ocular, OcularFit
from neuroverdict.streaming.preprocessing import Preprocessing
from neuroverdict.streaming.rejection import Limit
from neuroverdict.streaming.segment import Rejection, Segment
from neuroverdict.streaming.segmenter import Segmenter

NO_RESPONSE = Rejection("no response")
LATE_SECONDS = 12.0
"""How long after the end of its epoch a marker may still arrive."""
_RESPONSE_PATIENCE = 0.5
_MOST_WAITING = 50_000
_EARLY_BASELINE = 0.05
_BACKWARD_SECONDS = 0.5
"""The signal after an epoch from which the backward pass of a zero-phase filter starts."""


def usual_baseline(span: tuple[float, float]) -> tuple[float, float]:
    """The time up to the marker or, where nothing precedes it, the first 50 ms."""
    return (span[0], min(span[1], 0.0)) if span[0] < 0 else (span[0], span[0] + _EARLY_BASELINE)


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
    baseline: bool | tuple[float, float] = True
    """Subtract the mean of these times. True is up to the marker, or else the first 50 ms."""
    response: Response | None = None
    ocular: Ocular | None = None
    separator: str | None = None
    """With `|`, a marker such as `A|B` gives an epoch if `A` or `B` is in `spans`."""
    margin: int = 0
    """The samples on each side of an epoch that its `with_margins` holds too."""


class EpochSegmenter(Segmenter):
    """Gives exactly one segment for each wanted marker, in the order of the markers' samples."""

    def __init__(
        self, front_end: FrontEnd, spec: Epochs, steps: Preprocessing, limit: Limit
    ) -> None:
        times = [0.0, *(time for span in spec.spans.values() for time in span)]
        if spec.response:
            times += spec.response.window
        sfreq = front_end.info.sfreq
        self._settling = round(_BACKWARD_SECONDS * sfreq) if steps.zero_phase else 0
        self._lookahead = max(self._settling, spec.margin)
        seconds = max(times) - min(times) + LATE_SECONDS + (self._lookahead + spec.margin) / sfreq
        super().__init__(front_end, steps, limit, seconds)
        self.spec, self.labels = spec, spec.spans
        self._reach = math.ceil(seconds * self.sfreq) - spec.margin
        self._spans = {
            label: (round(tmin * self.sfreq), round(tmax * self.sfreq) + 1)
            for label, (tmin, tmax) in spec.spans.items()
        }
        self._n_brain = len(steps.channels)
        self._ocular = spec.ocular and OcularFit(
            spec.ocular, self.filtered, self.repair.names, self._n_brain
        )
        self._first = self._ready = front_end.received
        self._waiting: list[tuple[int, str, int, int]] = []
        """Each marker's sample and label, and the extent of its epoch."""
        self._recent: deque[tuple[int, str]] = deque(maxlen=64)
        self._responses: list[int] = []
        self._gaps: list[int] = []
        self._held: list[Segment] = []
        self.matched: set[str] = set()
        """The labels of `spans` that a marker has answered to so far."""
        self._aim()

    def _aim(self) -> None:
        self._next_epoch = math.inf
        if self._waiting:
            sample, label, _, stop = self._waiting[0]
            last = min(stop + self._lookahead, self._unbroken(stop, stop)[1])
            self._next_epoch = max(last, self._response(sample, label)[1], self._ready)
        self.due = self._next_epoch
        if self._ocular and self._ocular.matrix is None:
            self.due = min(self.due, self._ocular.due)
        elif self._held:
            self.due = self._ready

    def mark(self, marker: Marker) -> None:
        """Await the epoch of a wanted marker, or note a button press."""
        names, response = self.front_end.markers, self.spec.response
        if response and names.name(marker, (response.label,)) == response.label:
            self._note(self._responses, marker.sample)
        label = names.name(marker, self._spans)
        parts = [label]
        if self.spec.separator and label not in self._spans:
            parts = [part.strip() for part in label.split(self.spec.separator)]
        wanted = [part for part in parts if part in self._spans]
        self.matched.update(wanted)
        if wanted or (ANY_MARKER in self._spans and not is_remark(label)):
            before, after = self._spans[wanted[0] if wanted else ANY_MARKER]
            start, stop = marker.sample + before, marker.sample + after
            if len(self._waiting) >= _MOST_WAITING:
                self._held.append(self._uncut(marker.sample, label, "too many markers waiting"))
            elif self._first <= start < self.front_end.received - self._reach:
                self._held.append(self._uncut(marker.sample, label, "missed: marker too late"))
            else:
                heapq.heappush(self._waiting, (marker.sample, label, start, stop))
        self._aim()

    def cut(self) -> list[Segment]:
        """The next epoch. Those of the calibration stretch wait for the ocular correction."""
        if self._next_epoch == self.due:
            self._held.append(self._epoch())
        elif self._ocular and self._ocular.matrix is None:
            self._ocular.gather(self._combine)
        return self._release()

    def end_stretch(self, last: bool) -> list[Segment]:
        """No epoch may span a gap. At the end, those that still wait are counted."""
        self._note(self._gaps, self.front_end.received)
        self._aim()
        while self._waiting and (last or self._next_epoch <= self.front_end.received):
            self._held.append(self._epoch())
            self._aim()
        if last and self._ocular and self._ocular.matrix is None:
            self._ocular.gather(self._combine, self.front_end.received)
        return self._release()

    def _note(self, samples: list[int], sample: int) -> None:
        del samples[: bisect_left(samples, self.front_end.raw.oldest)]
        if sample not in samples[-1:]:
            insort(samples, sample)

    def _response(self, sample: int, label: str) -> tuple[bool, int]:
        """Whether the button-press rule is met so far, and the sample count that settles it."""
        rule = self.spec.response
        if not rule or not {label, ANY_MARKER}.intersection(rule.events):
            return True, 0
        first, last = (sample + round(time * self.sfreq) for time in rule.window)
        at = bisect_left(self._responses, first)
        if at < len(self._responses) and self._responses[at] <= last:
            return True, self._responses[at] + 1
        return False, last + round(_RESPONSE_PATIENCE * self.sfreq)

    def _unbroken(self, start: int, stop: int) -> tuple[int, float]:
        """The latest gap up to `start`, and the first from `stop` on, as far as they are known."""
        before, after = bisect_right(self._gaps, start), bisect_left(self._gaps, stop)
        return (
            self._gaps[before - 1] if before else self._first,
            self._gaps[after] if after < len(self._gaps) else math.inf,
        )

    def _read(self, start: int, stop: int, margin: int) -> Array:
        """A filtered copy with margins. What a gap or an end cuts off from those is mirrored."""
        clean, after = self.filtered.clean, max(self._settling, margin)
        if not after:
            return clean.read(start, stop).copy()
        oldest, newest = self._unbroken(start, stop)
        first, last = max(start - margin, oldest, clean.oldest), int(min(stop + after, newest))
        data = clean.read(first, last)
        if self._settling:
            if last < stop + after:
                data = np.pad(data, ((0, 0), (0, stop + after - last)), "edge")
            data = self.filtered.backwards(data)[:, : min(last, stop + margin) - first]
        lacking = first - (start - margin), max(0, stop + margin - last)
        return np.pad(data, ((0, 0), lacking), "reflect") if any(lacking) else data.copy()

    def _baseline(self, sample: int, start: int) -> slice:
        """The columns of the baseline, in an epoch without margins."""
        if isinstance(self.spec.baseline, bool):
            count = sample - start + 1 if start < sample else round(_EARLY_BASELINE * self.sfreq)
            return slice(max(count, 1))
        first, last = (sample - start + round(time * self.sfreq) for time in self.spec.baseline)
        return slice(max(first, 0), max(last, 0) + 1)

    def _uncut(self, sample: int, label: str, cause: str) -> Segment:
        return Segment(np.empty((0, 0)), 0, 0, self._ready, label, reason=cause, marker=sample)

    def _obstacle(self, sample: int, label: str, start: int, stop: int) -> str | None:
        if (sample, label) in self._recent:
            return "repeated marker"
        self._recent.append((sample, label))
        if start < self._first:
            return "before the stream began"
        if stop > self.front_end.received:
            return "after the stream ended"
        if start < max(self.front_end.raw.oldest, self.filtered.clean.oldest):
            return "missed: marker too late"
        if bisect_left(self._gaps, start + 1) < bisect_left(self._gaps, stop):
            return "spans a gap"
        return None

    def _epoch(self) -> Segment:
        sample, label, start, stop = heapq.heappop(self._waiting)
        self._ready = int(min(self._next_epoch, self.front_end.received))
        self.filtered.catch_up()
        if obstacle := self._obstacle(sample, label, start, stop):
            return self._uncut(sample, label, obstacle)
        data = self._read(start, stop, 0)
        if self.spec.baseline:
            data -= data[:, self._baseline(sample, start)].mean(axis=1, keepdims=True)
        first_time = (start - sample) / self.sfreq
        epoch = Segment(data, start, stop, self._ready, label, first_time, marker=sample)
        # With ocular correction, amplitudes are checked too late to have a say in this epoch.
        suspects = [] if self._ocular else self.rejector.suspects(epoch)
        self._prepare(epoch, suspects)
        if self.spec.margin:
            wide = Segment(self._read(start, stop, self.spec.margin), start, stop, self._ready)
            self._prepare(wide, suspects)
            epoch.with_margins = wide.data
        if not (epoch.rejection or self._response(sample, label)[0]):
            epoch.rejection = NO_RESPONSE
        if len(epoch.data) > self._n_brain:
            epoch.eog = epoch.data[self._n_brain :]
        if not self._ocular:
            epoch.data = epoch.data[: self._n_brain]
            self.rejector.check_amplitude(epoch)
        return epoch

    def _release(self) -> list[Segment]:
        released: list[Segment] = []
        if not self._ocular:
            released, self._held = self._held, []
        elif (matrix := self._ocular.matrix) is not None:
            released, self._held = self._held, []
            self._ready = max(self._ready, min(self._ocular.end, self.front_end.received))
            for epoch in released:
                epoch.ready = max(epoch.ready, min(self._ocular.end, self.front_end.received))
                if epoch.data.size:
                    epoch.data = matrix @ epoch.data
                if epoch.with_margins is not None:
                    epoch.with_margins = matrix @ epoch.with_margins
                self.rejector.check_amplitude(epoch)
        self._aim()
        return released
