"""Finding the channels that a user names, and marking them as bad."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from neuroverdict.acquisition.channels.labels import canonical_name
from neuroverdict.base.errors import InputError, listed
from neuroverdict.base.stream import Channel, StreamInfo


def rows_named(channels: Sequence[Channel], name: str) -> list[int]:
    """The rows that a name means: in any spelling of a site, or as the source labels them."""
    wanted = canonical_name(name).lower()
    rows = [row for row, c in enumerate(channels) if c.name == name.strip()]
    rows = rows or [row for row, c in enumerate(channels) if c.name.lower() == wanted]
    return rows or [
        row for row, c in enumerate(channels) if canonical_name(c.original).lower() == wanted
    ]


def with_bad(info: StreamInfo, names: Iterable[str]) -> StreamInfo:
    """Mark these channels as bad, besides those that the source marks."""
    rows: set[int] = set()
    for name in names:
        if not (found := rows_named(info.channels, name)):
            raise InputError(
                f"--bad names '{name}', but {info.name} has no such channel. "
                f"Its channels are {listed(info.names, 24)}."
            )
        rows.update(found)
    channels = (replace(c, bad=True) if row in rows else c for row, c in enumerate(info.channels))
    return replace(info, channels=tuple(channels))
