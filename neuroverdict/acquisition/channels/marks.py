"""What a user says about channels by name: that they are bad, or of another kind."""

from collections.abc import Sequence
from dataclasses import replace

from neuroverdict.acquisition.channels.labels import canonical_name
from neuroverdict.acquisition.channels.units import SI_UNITS
from neuroverdict.acquisition.source import SourceOptions
from neuroverdict.base.errors import InputError, listed
from neuroverdict.base.stream import StreamInfo


def rows_named(name: str, names: Sequence[str], labels: Sequence[str]) -> list[int]:
    """The rows that a name means: in any spelling of a site, or as the source labels them."""
    if name.strip() in names:
        return [names.index(name.strip())]
    wanted = canonical_name(name).lower()
    rows = [row for row, found in enumerate(names) if found.lower() == wanted]
    return rows or [r for r, label in enumerate(labels) if canonical_name(label).lower() == wanted]


def with_marks(info: StreamInfo, options: SourceOptions, optional: bool) -> StreamInfo:
    """Apply `bad` and `types` to an opened source of any kind.

    If the channels are `optional`, a name that the source lacks is passed over.
    """
    channels, labels = list(info.channels), [channel.original for channel in info.channels]

    def rows(option: str, name: str) -> list[int]:
        if (found := rows_named(name, info.names, labels)) or optional:
            return found
        raise InputError(
            f"{option} names '{name}', but {info.name} has no such channel. "
            f"Its channels are {listed(info.names, 24)}."
        )

    for name in options.bad:
        for row in rows("The option `bad`", name):
            channels[row] = replace(channels[row], bad=True)
    for name, kind in options.types.items():
        for row in rows("The option `types`", name):
            if SI_UNITS.get(kind, channels[row].unit) != channels[row].unit:
                raise InputError(
                    f"{name} cannot be {kind}, as {info.name} does not give it in "
                    f"{SI_UNITS[kind]}. Leave it out of the option `types`."
                )
            channels[row] = replace(channels[row], kind=kind)
    return replace(info, channels=tuple(channels))
