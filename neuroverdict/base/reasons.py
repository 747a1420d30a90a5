"""Reasons and warnings as values, which become sentences only where they are shown."""

from dataclasses import dataclass
from enum import Enum

from neuroverdict.base.errors import listed


class Wording(Enum):
    """A subclass lists causes, each with its sentence. Call one with values to get a `Reason`."""

    def __call__(self, *values: object, channels: tuple[str, ...] = ()) -> "Reason":
        return Reason(self, values, channels)


@dataclass(frozen=True, slots=True)
class Reason:
    """A cause, the values that its wording takes, and the channels that it is about."""

    cause: Wording
    values: tuple[object, ...] = ()
    channels: tuple[str, ...] = ()

    def __str__(self) -> str:
        text: str = self.cause.value
        return text.format(*self.values, channels=listed(self.channels, 12))


def kind_of(reason: object) -> str:
    """A name for the cause, which stays the same as figures change. Plain text has none."""
    if not isinstance(reason, Reason):
        return ""
    return "/".join(filter(None, [reason.cause.name.lower(), *map(kind_of, reason.values)]))
