"""Many recordings' errors or warnings, gathered into one line for each cause."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

_NAMED = 3
_OPENING_WORDS = 2
_PARTICULARS = re.compile(r"(?<!\w)'[^']*'|\([^)]*\)")
_PLAIN_WORD = re.compile(r"(?<!\S)(?!and |more\b)[a-z]{2,}(?=[.,:;]?(?:\s|$))")


@dataclass
class _Cause:
    text: str
    count: int = 0
    names: list[str] = field(default_factory=list)


class Causes:
    """Two texts have one cause if they begin alike, and end with the same remedy.

    Only plain words count, because names, numbers, channels and quotations vary within a cause.
    """

    def __init__(self) -> None:
        self._causes: dict[tuple[str, ...], _Cause] = {}

    def add(self, name: str, text: str, path: str = "") -> None:
        """Count a text about the recording or subject `name`, whose file is `path`."""
        general = text
        for part in sorted(filter(None, re.split(r"[/\\]", path)), key=len, reverse=True):
            general = re.sub(rf"(?<!\w){re.escape(part)}(?!\w)", "", general)
        general = _PARTICULARS.sub("", general)
        remedy = re.split(r"\. (?=[A-Z])", general)[-1]
        key = *_PLAIN_WORD.findall(general)[:_OPENING_WORDS], *_PLAIN_WORD.findall(remedy)
        cause = self._causes.setdefault(key, _Cause(text))
        cause.count += 1
        if len(cause.names) < _NAMED:
            cause.names.append(name)

    def lines(self, single: str, several: str) -> Iterator[str]:
        """A line for each cause, the commonest first. It begins with one of the two templates."""
        for cause in sorted(self._causes.values(), key=lambda cause: -cause.count):
            names = ", ".join(cause.names)
            if cause.count > _NAMED:
                names += f" and {cause.count - _NAMED:,} more"
            template = several if cause.count > 1 else single
            yield f"{template.format(count=f'{cause.count:,}', names=names)} {cause.text}"
