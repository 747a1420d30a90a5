"""Marker names as users type them for `--epochs`, `--choose`, `--classes` and `--detect`.

Commas separate names, and a colon separates the two sides of `--detect`. A name that holds either
is put in quotes. Single quotes serve too, because the shells of Windows swallow double ones.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from neuroverdict.base.errors import InputError
from neuroverdict.base.stream import is_stimulus
from neuroverdict.streaming.markers import ANY_MARKER

Markers = str | int | Iterable[str | int]
"""Text with commas between the markers, or a collection of labels that are taken literally."""
Detect = str | tuple[Markers, Markers]
"""`TARGET:STANDARD`, or the two sides apart."""

REST = ("rest", ANY_MARKER)
QUOTE_THEM = "Put a name that holds a comma or a colon in quotes, as in \"'cue,2':'cue,1'\"."
QUOTED = r"""(?:^|(?<=[,:]))\s*(?:"[^"]*"|'[^']*')\s*(?=[,:]|$)"""


def parse_markers(markers: Markers) -> tuple[str, ...]:
    """The labels in a list of markers, in order and each once."""
    if isinstance(markers, str):
        markers = split_labels(markers)
    elif not isinstance(markers, Iterable):
        markers = [markers]
    return tuple(dict.fromkeys(map(str, markers)))


def split_labels(listing: str) -> list[str]:
    """The labels in a text, with their repeats."""
    items = [item.strip() for item in _split(listing, ",")]
    return [item[1:-1] if re.fullmatch(QUOTED, item) else item for item in items if item]


@dataclass(frozen=True)
class Sides:
    """The markers that are compared. A side that is None stands for every other stimulus."""

    targets: tuple[str, ...] | None
    standards: tuple[str, ...] | None

    @property
    def named(self) -> tuple[str, ...]:
        """The markers that were asked for by name."""
        return (*(self.targets or ()), *(self.standards or ()))

    @property
    def has_rest(self) -> bool:
        """Whether one side is every other stimulus."""
        return None in (self.targets, self.standards)

    @property
    def wanted(self) -> tuple[str, ...]:
        """The markers at which epochs must be cut."""
        return (*self.named, ANY_MARKER) if self.has_rest else self.named

    def as_pair(self) -> tuple[Markers, Markers]:
        """The argument that `parse_detect` would turn into these sides."""
        return self.targets or REST[0], self.standards or REST[0]

    def is_target(self, label: str) -> bool | None:
        """True for a target, False for a standard, and None for a marker that is not compared."""
        if label in self.named:
            return label in (self.targets or ())
        if self.has_rest and is_stimulus(label):
            return self.targets is None
        return None


def parse_detect(detect: Detect) -> Sides:
    """Read `--detect` or `detect=`, and refuse what no stream could satisfy."""
    pair: list[Markers] = []
    if isinstance(detect, str):
        parts = _split(detect, ":")
        half, odd = divmod(len(parts), 2)
        # Our own labels of a second trigger channel need no quotes: RESPONSE:5:RESPONSE:1.
        if not odd:
            pair = [":".join(parts[:half]), ":".join(parts[half:])]
    elif isinstance(detect, Iterable):
        pair = list(detect)
    if len(pair) == 2:
        targets, standards = map(_side, pair)
        sides = Sides(targets, standards)
        if () not in (targets, standards) and 0 < len(sides.named) == len(set(sides.named)):
            return sides
    raise InputError(
        f"The option `detect` takes two different markers, as in TARGET:STANDARD, not {detect!r}. "
        "Either side may be a list such as 1,2,3, or rest for every other stimulus. A marker "
        f"cannot be on both sides. {QUOTE_THEM}"
    )


def _side(markers: Markers) -> tuple[str, ...] | None:
    if isinstance(markers, str) and markers.strip() in REST:
        return None
    return parse_markers(markers)


def _split(text: str, separator: str) -> list[str]:
    """Part `text` at each separator that is not in quotes."""
    cuts = [match.start() for match in re.finditer(f"{QUOTED}|({separator})", text) if match[1]]
    return [text[a + 1 : b] for a, b in zip([-1, *cuts], [*cuts, len(text)], strict=True)]
