"""The third stream of an LSL replay, which makes it exact at any speed.

Signal and markers travel on separate connections, so either can outrun the other. Each chunk is
therefore announced by a cue with its markers and gaps, and a last cue announces the end.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import msgspec
import numpy as np

from neuroverdict.acquisition.live import backlog
from neuroverdict.acquisition.live.inlet import Inlet
from neuroverdict.acquisition.live.items import Block, Item, join
from neuroverdict.acquisition.live.threaded import WAIT
from neuroverdict.base.notices import Notice
from neuroverdict.base.stream import Gap, Marker, StreamInfo

CUE_TYPE = "ReplayCues"
HELPER_TYPES = (CUE_TYPE, "StimulusLink")
"""The types of the streams by which our own processes talk. They hold no signal or markers."""
_FAST_BYTES = 512 * 2**20


@dataclass(frozen=True)
class Cue:
    """What belongs before one chunk. Readers ignore fields that they do not know."""

    until: float | None
    """The stamp of the chunk's last sample. None marks the end of the replay."""
    markers: list[tuple[int, str]]
    """By sample, counted from the chunk's end."""
    gaps: list[Gap]
    notices: list[Notice]
    earlier_markers: int
    details: dict[int, tuple[int, tuple[str, ...]]] = field(default_factory=dict)
    """The duration and aliases of the markers that have any, by their place in `markers`."""


def buffers(info: StreamInfo, fast: bool) -> tuple[int, int]:
    """liblsl's buffer lengths for signal and cues. A fast replay waits there for its reader."""
    if fast:
        samples = backlog.samples_within(info, (info.n_samples or 2**40) / info.sfreq, _FAST_BYTES)
    else:
        samples = backlog.samples_within(info, backlog.SECONDS, backlog.MAX_BYTES)
    return int(samples / info.sfreq) + 2, min(samples, 10**6) // 100 + 10


class CueReader:
    """Puts a replay's markers and gaps between its samples."""

    def __init__(self, inlet: Inlet, channels: int) -> None:
        self._inlet = inlet
        self._cue: Cue | None = None
        self._block = Block(np.empty((channels, 0)), np.empty(0))
        self._markers: int | None = None

    def close(self) -> None:
        """Disconnect, which tells the replay that its end has been received."""
        self._inlet.close()

    def wants_samples(self) -> bool:
        """Wait briefly for a cue, and say whether its samples are still to be pulled."""
        if not self._cue:
            rows, _ = self._inlet.pull(WAIT, 1)
            self._cue = msgspec.json.decode(rows[0, 0], type=Cue) if len(rows) else None
        if not self._cue or self._cue.until is None:
            return False
        return not len(self._block) or bool(self._block.stamps[-1] < self._cue.until)

    def release(self, blocks: list[Block]) -> Iterator[Item]:
        """Take new samples, and yield the next cue's items once all of its samples are here."""
        self._block = join([self._block, *blocks])
        if not (cue := self._cue) or self.wants_samples():
            return
        self._cue = None
        count = int(np.searchsorted(self._block.stamps, cue.until or -np.inf, "right"))
        block, self._block = self._block.split(count)
        missed = 0 if self._markers is None else cue.earlier_markers - self._markers
        self._markers = cue.earlier_markers + len(cue.markers)
        yield from cue.notices
        yield from cue.gaps
        if count or cue.until is None:
            labels = tuple(
                Marker(count + at, text, *cue.details.get(place, (0, ())))
                for place, (at, text) in enumerate(cue.markers)
            )
            yield replace(block, labels=labels)
        else:
            missed += len(cue.markers)
        yield from [Notice("lost_marker", "in a gap")] * missed
        if cue.until is None:
            raise EOFError
