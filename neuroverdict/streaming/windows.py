"""Rolling windows at any rate, whole or not."""

import math
from bisect import bisect_left, bisect_right, insort
from dataclasses import dataclass

from neuroverdict.base.errors import InputError
from neuroverdict.base.stream import Chunk, Event, Gap, Marker, StreamInfo
from neuroverdict.streaming.preprocessing import Preprocessing, Preprocessor
from neuroverdict.streaming.rejection import ArtifactRejector, BadSpans, Limit
from neuroverdict.streaming.segment import Segment


@dataclass(frozen=True)
class Windows:
    """How long the windows are, and the share of each that the next one repeats."""

    seconds: float = 1.0
    overlap: float = 0.0
    blocks: tuple[str, ...] = ()
    """Markers that each begin a block. A window carries the label of the block that it lies in."""


def window_length(seconds: float, sfreq: float) -> int:
    """The nearest count. Half rounds down, so that an archived 1,695.5-sample epoch still fits."""
    return math.ceil(seconds * sfreq - 0.5 - 1e-9)


class WindowSegmenter:
    """Window k of a stretch starts at the sample nearest to k hops, so that none drifts.

    A gap starts a new stretch, and no window spans one.
    """

    def __init__(
        self,
        spec: Windows,
        preprocessing: Preprocessing,
        limit: Limit,
        info: StreamInfo,
        first: int,
    ) -> None:
        self.preprocessor = Preprocessor(preprocessing, info, spec.seconds, first)
        self._rejector = ArtifactRejector(limit, self.preprocessor.repair, info)
        self._bad_spans = BadSpans(self.preprocessor.raw)
        self.length = window_length(spec.seconds, self.preprocessor.sfreq)
        self._hop = spec.seconds * (1 - spec.overlap) * self.preprocessor.sfreq
        if self.length < 8 or self._hop < 1:
            raise InputError(
                f"Windows of {spec.seconds:g} s that overlap by {spec.overlap:g} are too short or "
                f"too close at {self.preprocessor.sfreq:g} Hz. Lengthen them, or overlap them less."
            )
        self._block_labels = spec.blocks
        self._blocks: list[tuple[int, str]] = [(-1, "")]
        self._serial = 0
        self._start_stretch()

    def _start_stretch(self) -> None:
        self._serial += 1
        self._covered = 0
        self._raw_origin = self.preprocessor.raw.end
        self._clean_origin = self.preprocessor.clean.end
        self._aim(0)

    def _aim(self, index: int) -> None:
        self._index = index
        self._offset = round(index * self._hop)
        last = (self._offset + self.length - 1) * self.preprocessor.factor
        self.due = self._raw_origin + last + self.preprocessor.lookahead + 1

    def anticipate(self) -> None:
        start = self._raw_origin + self._offset * self.preprocessor.factor
        self.preprocessor.anticipate(start, self._clean_origin + self._offset, self.length)

    def push(self, event: Event) -> list[Segment]:
        windows = []
        if isinstance(event, Chunk):
            preprocessor = self.preprocessor
            for at in range(0, event.data.shape[1], preprocessor.block):
                preprocessor.write(event.data[:, at : at + preprocessor.block])
                while preprocessor.raw.end >= self.due:
                    preprocessor.catch_up()
                    windows.append(self._cut())
        elif isinstance(event, Gap):
            windows = self.finish()
        elif isinstance(event, Marker):
            if (label := event.name_among(self._block_labels)) in self._block_labels:
                insort(self._blocks, (event.sample, label))
            else:
                self._bad_spans.note(event)
        return windows

    def finish(self) -> list[Segment]:
        self.preprocessor.end_stretch()
        windows = []
        while self._clean_origin + self._offset + self.length <= self.preprocessor.clean.end:
            windows.append(self._cut())
        self._start_stretch()
        return windows

    def _cut(self) -> Segment:
        raw, clean, factor = (
            self.preprocessor.raw,
            self.preprocessor.clean,
            self.preprocessor.factor,
        )
        at = self._clean_origin + self._offset
        start = self._raw_origin + self._offset * factor
        stop = min(start + self.length * factor, raw.end)
        window = Segment(clean.copy(at, at + self.length), start, stop, min(self.due, raw.end))
        self._serial += 1
        window.serial = self._serial
        window.fresh = min(self.length, self._offset + self.length - self._covered)
        self._covered = self._offset + self.length
        window.reason = self._bad_spans.reason(start, stop)
        self.preprocessor.prepare(window, self._rejector.suspects(window))
        self._rejector.check_amplitude(window)
        if self._block_labels:
            self._label(window)
        self._aim(self._index + 1)
        return window

    def _label(self, window: Segment) -> None:
        current = bisect_right(self._blocks, window.start, key=lambda block: block[0]) - 1
        del self._blocks[: max(current, 0)]
        window.label = self._blocks[0][1]
        if bisect_left(self._blocks, (window.stop, "")) > 1:
            window.reason = window.reason or "between blocks"
