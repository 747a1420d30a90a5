"""The bounded queue between the threads that acquire and the one that reads."""

import threading
from collections import deque

from neuroverdict.acquisition.live.items import Block, Item, Stamped, join
from neuroverdict.acquisition.live.timeline import MAX_WAITING_MARKERS
from neuroverdict.base.notices import Notice
from neuroverdict.base.stream import Gap, StreamInfo

SECONDS = 60
MAX_BYTES = 128 * 2**20
TOO_SLOW = "processing too slow"
_LOST_MARKER = Notice("lost_marker", TOO_SLOW)


def samples_within(info: StreamInfo, seconds: float, size: int) -> int:
    """How many samples fit both a duration and a size in bytes."""
    return max(1, int(min(seconds * info.sfreq, size / (8 * len(info.channels) + 64))))


class Backlog:
    """Holds up to `capacity` samples. Beyond that the oldest go, and a gap counts them."""

    def __init__(self, capacity: int, batch: int) -> None:
        self._capacity, self._batch = capacity, batch
        self._changed = threading.Condition(threading.Lock())
        self._items: deque[Item] = deque()
        self._samples = 0
        self.passed = 0
        """The samples that have been taken or dropped."""
        self._spared: deque[Item] = deque()
        """Markers and news from among the dropped samples."""
        self._dropped = 0
        self._lost_markers = 0
        self._end: BaseException | None = None

    @property
    def ended(self) -> bool:
        """Whether `end` has been called."""
        return self._end is not None

    def put(self, item: Item, wait: bool = False) -> None:
        """Add an item. With `wait`, the sender is held up and nothing is dropped."""
        size = len(item) if isinstance(item, Block) else 0
        with self._changed:
            while wait and self._items and self._is_full(size) and not self._end:
                self._changed.wait()
            self._items.append(item)
            self._samples += size
            while len(self._items) > 1 and (
                self._samples > self._capacity
                or len(self._items) > self._capacity + MAX_WAITING_MARKERS
            ):
                self._drop_oldest()
            self._changed.notify_all()

    def _is_full(self, size: int) -> bool:
        is_flood = not size and len(self._items) >= MAX_WAITING_MARKERS
        return is_flood or self._samples + size > self._capacity

    def end(self, error: BaseException) -> None:
        """Have `take` raise `error` once all else has been taken."""
        with self._changed:
            self._end = self._end or error
            self._changed.notify_all()

    def take(self, timeout: float) -> list[Item]:
        """The oldest items, with neighbouring blocks joined, or none after `timeout`."""
        with self._changed:
            if timeout and not (self._items or self._end):
                self._changed.wait(timeout)
            if not self._items and self._end:
                raise self._end
            taken: list[Item] = [*[_LOST_MARKER] * self._lost_markers, *self._spared]
            if self._dropped:
                taken.append(Gap(TOO_SLOW, self._dropped))
            self._spared.clear()
            self._dropped = self._lost_markers = 0
            blocks: list[Block] = []
            enough = self._samples - self._batch
            while self._items and self._samples > enough:
                if isinstance(self._items[0], Block):
                    blocks.append(self._items[0])
                    self._samples -= len(blocks[-1])
                    self.passed += len(blocks[-1])
                elif blocks and not isinstance(self._items[0], Stamped):
                    break
                else:
                    taken.append(self._items[0])
                self._items.popleft()
            self._changed.notify_all()
        return [*taken, join(blocks)] if blocks else taken

    def _drop_oldest(self) -> None:
        oldest = self._items.popleft()
        if isinstance(oldest, Block):
            self._samples -= len(oldest)
            self._dropped += len(oldest)
            self.passed += len(oldest)
            self._lost_markers += len(oldest.labels)
        elif len(self._spared) < MAX_WAITING_MARKERS:
            self._spared.append(oldest)
        elif isinstance(oldest, Gap):
            self._dropped += oldest.lost
        elif isinstance(oldest, Stamped):
            self._lost_markers += 1
