"""Recognising one event that comes by several routes, such as a trigger and a table's row."""

from collections import deque
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

from neuroverdict.base.limits import MAX_MARKERS_PER_SECOND

REACH = 0.02
"""Seconds by which the copies of an event may differ, as by rounding or by a frame of a screen."""
_MEMORY = 60 / REACH
"""For how many reaches an event is remembered, which is as late as a live marker may come."""
_MOST_COMPARED = 32
"""Of one label within one reach. It keeps a flood of markers from taking quadratic time."""

Item = TypeVar("Item")


@dataclass(eq=False)
class Original(Generic[Item]):
    """The first copy of an event, and the routes by which it has come so far."""

    label: str
    time: float
    item: Item
    routes: set[Any] = field(default_factory=set)


class Copies(Generic[Item]):
    """Pairs each event with the nearest of its label that came by other routes only.

    So two events of one route stay two, however close they are.
    """

    def __init__(self, reach: float) -> None:
        self._reach = reach
        self._cells: dict[tuple[str, int], list[Original[Item]]] = {}
        self._done: deque[Original[Item]] = deque()

    def find(self, label: str, time: float, route: object, item: Item) -> Original[Item]:
        """The event of which this is a copy or else, with `item` in it, a new one."""
        cell = int(time // self._reach)
        near = [
            known
            for neighbour in (cell - 1, cell, cell + 1)
            for known in self._cells.get((label, neighbour), [])[-_MOST_COMPARED:]
            if route not in known.routes and abs(known.time - time) <= self._reach
        ]
        if near:
            original = min(near, key=lambda known: abs(known.time - time))
        else:
            original = Original(label, time, item)
            self._cells.setdefault((label, cell), []).append(original)
        original.routes.add(route)
        return original

    def retire(self, original: Original[Item]) -> None:
        """Note that an event has been passed on. Only the latest of those are remembered."""
        self._done.append(original)
        forgotten = original.time - _MEMORY * self._reach
        while len(self._done) > MAX_MARKERS_PER_SECOND or self._done[0].time < forgotten:
            oldest = self._done.popleft()
            key = oldest.label, int(oldest.time // self._reach)
            self._cells[key].remove(oldest)
            if not self._cells[key]:
                del self._cells[key]
