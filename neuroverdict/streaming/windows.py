"""Rolling windows at any rate, whole or not."""

import math
from bisect import bisect_left, bisect_right, insort
from dataclasses import dataclass

from neuroverdict.base.errors import InputError
from neuroverdict.base.stream import Marker
from neuroverdict.streaming.front_end import FrontEnd
from neuroverdict.streaming.preprocessing import Preprocessing
from neuroverdict.streaming.rejection import Limit
from neuroverdict.streaming.segment import Rejection, Segment
from neuroverdict.streaming.segmenter import Segmenter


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


class WindowSegmenter(Segmenter):
    """Window k of a stretch starts at the sample nearest to k hops, so that none drifts.

    A gap starts a new stretch, and no window spans one.
    """

    def __init__(
        self, front_end: FrontEnd, spec: Windows, steps: Preprocessing, limit: Limit
    ) -> None:
        super().__init__(front_end, steps, limit, spec.seconds)
        self.spec, self.labels = spec, spec.blocks
        self.length = window_length(spec.seconds, self.sfreq)
        self._hop = spec.seconds * (1 - spec.overlap) * self.sfreq
        if self.length < 8 or self._hop < 1:
            raise InputError(
                f"Windows of {spec.seconds:g} s that overlap by {spec.overlap:g} are too short or "
                f"too close at {self.sfreq:g} Hz. Lengthen them, or overlap them less."
            )
        self._blocks: list[tuple[int, str]] = [(-1, "")]
        self._serial = 0
        self._start_stretch()

    def _start_stretch(self) -> None:
        self._serial += 1
        self._covered = 0
        self._raw_origin = self.front_end.received
        self._clean_origin = self.filtered.clean.end
        self._aim(0)

    def _aim(self, index: int) -> None:
        self._index = index
        self._offset = round(index * self._hop)
        last = (self._offset + self.length - 1) * self.filtered.design.factor
        self.due = self._raw_origin + last + self.filtered.lookahead + 1

    def mark(self, marker: Marker) -> None:
        """Note a marker that begins a block."""
        if (label := self.front_end.markers.name(marker, self.labels)) in self.labels:
            insort(self._blocks, (marker.sample, label))

    def cut(self) -> list[Segment]:
        """The next window."""
        self.filtered.catch_up()
        factor, end = self.filtered.design.factor, self.front_end.received
        at = self._clean_origin + self._offset
        start = self._raw_origin + self._offset * factor
        stop = min(start + self.length * factor, end)
        data = self.filtered.clean.read(at, at + self.length).copy()
        window = Segment(data, start, stop, min(self.due, end))
        self._serial += 1
        window.serial = self._serial
        window.fresh = min(self.length, self._offset + self.length - self._covered)
        self._covered = self._offset + self.length
        self._prepare(window, self.rejector.suspects(window))
        self.rejector.check_amplitude(window)
        if self.labels:
            self._label(window)
        self._aim(self._index + 1)
        return [window]

    def end_stretch(self, last: bool) -> list[Segment]:
        """The windows that were waiting only for the filters' look-ahead."""
        windows = []
        while self.due - self.filtered.lookahead <= self.front_end.received:
            windows += self.cut()
        self._start_stretch()
        return windows

    def _label(self, window: Segment) -> None:
        current = bisect_right(self._blocks, window.start, key=lambda block: block[0]) - 1
        del self._blocks[: max(current, 0)]
        window.label = self._blocks[0][1]
        if bisect_left(self._blocks, (window.stop, "")) > 1:
            window.rejection = window.rejection or Rejection("between blocks")
