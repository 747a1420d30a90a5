"""The names of markers that come on streams of their own, live or in an XDF file."""

import re

from neuroverdict.acquisition.live.items import Stamped
from neuroverdict.acquisition.markers.copies import REACH, Copies
from neuroverdict.base.notices import Notice
from neuroverdict.base.stream import Marker

_COUNTED = re.compile(r"(\d+)@\d+(?:[.,]\d+)?")
"""ANT's eego follows each trigger's code with its place in the recording."""
_MOST_LABELS = 10_000


class MarkerStreams:
    """Names each marker, and tells once of streams whose markers cannot be told apart."""

    def __init__(self) -> None:
        self._senders: dict[str, str] = {}
        self._told: set[frozenset[str]] = set()
        self._copies: Copies[Stamped] = Copies(REACH)

    def is_copy(self, item: Stamped) -> bool:
        """Whether another stream has sent this event already."""
        event = self._copies.find(item.label, item.time, (item.stream, item.number), item)
        if len(event.routes) > 1:
            return True
        self._copies.retire(event)
        return False

    def name(self, item: Stamped) -> tuple[Marker, list[Notice]]:
        """The marker, which still lacks its sample, and any warning that it gives rise to."""
        marker, stream, texts = Marker(0, item.label), item.stream, []
        if not stream:
            return marker, []
        if counted := _COUNTED.fullmatch(item.label):
            marker = Marker(0, counted[1], aliases=(item.label,))
            if "eego" not in stream.lower() and self._is_news(stream):
                texts.append(
                    f"The markers of {stream}, such as {item.label}, are named by their part "
                    "before the @, as those of ANT's eego are. Their whole names work too."
                )
        if len(self._senders) < _MOST_LABELS:
            self._senders.setdefault(marker.label, stream)
        other = self._senders.get(marker.label, stream)
        if other != stream and self._is_news(other, stream):
            texts.append(
                f"The marker streams {other} and {stream} share labels, such as '{marker.label}', "
                "so their events are pooled. In a file, choose one with --markers lsl:NAME. "
                "In a live run, stop one or give it other labels."
            )
        return marker, [Notice("warning", text) for text in texts]

    def _is_news(self, *streams: str) -> bool:
        news = frozenset(streams) not in self._told
        self._told.add(frozenset(streams))
        return news
