"""A first reading of a recording, for its own markers and for the time that its gaps took."""

from collections.abc import Iterable, Sequence

import numpy as np

from neuroverdict.acquisition.stated_gaps import SKIPPED
from neuroverdict.base.stream import Array, Chunk, Event, Gap, Ints, Marker, StreamInfo
from neuroverdict.streaming.markers import MarkerNames, is_bad_span


class RecordedMarkers:
    """A recording's own markers, on a clock that runs on through the gaps of known length.

    The samples that a counter skips take time only if it `counts_skips`.
    """

    def __init__(self, events: Iterable[Event], info: StreamInfo, counts_skips: bool) -> None:
        self.sfreq, self.names = info.sfreq, MarkerNames()
        markers, starts, lost, pauses, received = [], [0], [0], [], 0
        for event in events:
            if isinstance(event, Chunk):
                received += event.data.shape[1]
            elif isinstance(event, Marker) and not is_bad_span(event):
                markers.append(event)
                self.names.add(event)
            elif isinstance(event, Gap):
                starts.append(received)
                lost.append(event.lost if counts_skips or event.reason != SKIPPED else 0)
                if not event.lost:
                    pauses.append(received)
        self.markers = sorted(markers, key=lambda marker: marker.sample)
        self._starts, self._lost = np.array(starts), np.cumsum(lost)
        self.pauses = self.seconds(pauses)
        """When the recording goes on after each gap of unknown length."""
        self.end = float(self.seconds([received])[0])

    def seconds(self, samples: Sequence[int]) -> Array:
        """The times of these samples."""
        lost = self._lost[np.searchsorted(self._starts, samples, "right") - 1]
        return np.asarray(np.add(samples, lost) / self.sfreq)

    def samples(self, seconds: Array) -> tuple[Ints, Ints]:
        """The sample at each time or else the next, and by how many samples a gap delays it."""
        ticks = np.rint(seconds * self.sfreq).astype(np.int64)
        part = np.searchsorted(self._starts[1:] + self._lost[:-1], ticks, "right")
        samples = ticks - self._lost[part]
        delays = np.where(part > 0, np.maximum(0, self._starts[part] - samples), 0)
        return samples + delays, delays

    def short_name(self, marker: Marker) -> str:
        """A marker's label, or the number that stands for it, as `3` does for `Stimulus/S  3`."""
        digits = "".join(filter(str.isdigit, marker.label))
        return self.names.name(marker, [digits.lstrip("0")])
