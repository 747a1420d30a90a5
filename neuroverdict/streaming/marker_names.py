"""Lists of markers as users type them, and the two sides of `--detect`.

Commas separate markers and a colon separates the sides, but a marker's label may hold either. Text
is therefore read against the markers that the stream has shown: `cue,1` is one marker if there is
such a marker, and two otherwise. Quotes, or a backslash before the comma or colon, settle it.
"""

import re
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass

from neuroverdict.base.errors import InputError
from neuroverdict.base.stream import is_stimulus

Markers = str | int | Iterable[str | int]
"""Text with commas between the markers, or a collection of labels that are taken literally."""
Detect = str | tuple[Markers, Markers]
"""`TARGET:STANDARD`, or the two sides apart."""

REST = ("rest", "*")
_MOST_LABELS = 1024
_QUOTED = r"""(?:^|(?<=[,:]))\s*(?:"[^"]*"|'[^']*')\s*(?=[,:]|$)"""


def parse_markers(markers: Markers, seen: Collection[str] = ()) -> tuple[str, ...]:
    """The labels in a list of markers, in order and each once.

    Neighbouring items that together spell one of the labels in `seen` are read as that label.
    """
    if not isinstance(markers, str):
        items = markers if isinstance(markers, Iterable) else [markers]
        return tuple(dict.fromkeys(map(str, items)))
    return tuple(dict.fromkeys(split_labels(markers, seen)))


def split_labels(listing: str, seen: Collection[str] = ()) -> list[str]:
    """The labels in a text as `parse_markers` reads them, but with their repeats."""
    if listing in seen:
        return [listing]
    pieces, labels = _split(listing, ","), []
    while pieces:
        joined = [",".join(pieces[:count]).strip() for count in range(1, len(pieces) + 1)]
        count = max((n for n, text in enumerate(joined, 1) if text in seen), default=0)
        labels.append(joined[count - 1] if count else _unquoted(pieces[0]))
        del pieces[: count or 1]
    return list(filter(None, labels))


def possible_markers(markers: Markers) -> tuple[str, ...]:
    """Every label that `parse_markers` could return, whatever the stream turns out to hold."""
    labels = list(parse_markers(markers))
    if isinstance(markers, str):
        pieces = _split(markers, ",")
        runs = (pieces[start:stop] for stop in range(len(pieces) + 1) for start in range(stop))
        labels += [markers, *(",".join(run).strip() for run in runs)]
    return tuple(dict.fromkeys(filter(None, labels)))


@dataclass(frozen=True)
class Sides:
    """The markers that are compared. A side that is None stands for every other stimulus."""

    targets: tuple[str, ...] | None
    standards: tuple[str, ...] | None

    @property
    def named(self) -> tuple[str, ...]:
        """The markers that were asked for by name."""
        return (*(self.targets or ()), *(self.standards or ()))

    def is_target(self, label: str) -> bool | None:
        """True for a target, False for a standard, and None for a marker that is not compared."""
        if label in self.named:
            return label in (self.targets or ())
        if None in (self.targets, self.standards) and is_stimulus(label):
            return self.targets is None
        return None


@dataclass(frozen=True)
class Contrast:
    """What `--detect` was given, before the stream has shown how its markers are spelled."""

    readings: tuple[tuple[Markers, Markers], ...]
    """The ways to part it into targets and standards, the likeliest first."""

    @property
    def possible(self) -> tuple[str, ...]:
        """Every label that may be compared. `*` among them stands for any marker."""
        sides = [side for reading in self.readings for side in reading]
        labels = [label for side in sides for label in possible_markers(side)]
        return tuple(dict.fromkeys(labels + ["*" for side in sides if _is_rest(side, ())]))

    @property
    def overlaps(self) -> bool:
        """Whether the two sides, read as lists, have an item in common."""
        first, second = map(parse_markers, self.readings[0])
        return not set(first).isdisjoint(second)

    def sides(self, seen: Collection[str] = ()) -> Sides:
        """The reading that leaves the fewest of its markers unseen."""
        found = (Sides(_side(a, b, seen), _side(b, a, seen)) for a, b in self.readings)
        return min(found, key=lambda sides: sum(label not in seen for label in sides.named))


class Selection:
    """The markers that a user named, read against those that the stream has shown so far.

    A marker keeps the meaning that it had when it first came, so no evidence is ever taken back.
    The one exception is a marker that is really called `rest`, which ends the reading of that word
    as "every other stimulus" and raises `restarts`.
    """

    def __init__(self, possible: tuple[str, ...], read: Callable[[Collection[str]], Sides]) -> None:
        self.possible, self._read = possible, read
        self.seen: set[str] = set()
        self.sides = read(self.seen)
        self.restarts = 0
        self.passed_over: list[str] = []
        """The labels that could have been meant as a whole, had their parts not come first."""

    @classmethod
    def of_list(cls, markers: Markers) -> "Selection":
        """A list of markers, all of which are on the side of the targets."""
        return cls(possible_markers(markers), lambda seen: Sides(parse_markers(markers, seen), ()))

    def admit(self, label: str) -> bool:
        """Take the label of the next epoch, and return whether it is one of those named."""
        is_new = label not in self.seen and label not in self.passed_over
        if is_new and (len(self.seen) < _MOST_LABELS or label in self.possible):
            sides = self._read({*self.seen, label}) if label in self.possible else self.sides
            changes = any(sides.is_target(name) != self.sides.is_target(name) for name in self.seen)
            if changes and label not in REST:
                self.passed_over.append(label)
            else:
                self.sides, self.restarts = sides, self.restarts + changes
                self.seen.add(label)
        return "*" in self.sides.named or self.sides.is_target(label) is not None


def parse_detect(detect: Detect) -> Contrast:
    """Read `--detect` or `detect=`, and refuse what no stream could satisfy."""
    readings: list[tuple[Markers, Markers]] = []
    if isinstance(detect, str):
        parts = _split(detect, ":")
        for at in sorted(range(1, len(parts)), key=lambda at: abs(2 * at - len(parts))):
            readings.append((":".join(parts[:at]).strip(), ":".join(parts[at:]).strip()))
    elif isinstance(detect, Iterable) and len(pair := list(detect)) == 2:
        first, second = (s if isinstance(s, str) else parse_markers(s) for s in pair)
        readings.append((first, second))
    if not (usable := [reading for reading in readings if _can_differ(*reading)]):
        raise InputError(
            f"--detect takes two different markers, as in TARGET:STANDARD, not {detect!r}. Either "
            "side may be a list such as 1,2,3, or rest for every other stimulus."
        )
    return Contrast(tuple(usable))


def _can_differ(first: Markers, second: Markers) -> bool:
    ours, theirs = set(parse_markers(first)), set(parse_markers(second))
    if isinstance(first, str) and isinstance(second, str):
        # `cue,1` and `cue,2` share an item, and can still be two markers.
        return bool(ours and theirs) and first != second
    return bool(ours and theirs) and not ours & theirs


def _is_rest(side: Markers, seen: Collection[str]) -> bool:
    return isinstance(side, str) and side in REST and side not in seen


def _side(side: Markers, other: Markers, seen: Collection[str]) -> tuple[str, ...] | None:
    if _is_rest(side, seen):
        return None
    labels = parse_markers(side, seen)
    if isinstance(side, str) and set(labels) & set(parse_markers(other, seen)):
        # No marker can be on both sides, so the commas belong to the label.
        return (side,)
    return labels


def _split(text: str, separator: str) -> list[str]:
    """Part `text` at each separator that is neither in quotes nor after a backslash."""
    found = re.finditer(rf"{_QUOTED}|\\[,:]|({separator})", text)
    cuts = [match.start() for match in found if match[1]]
    return [text[a + 1 : b] for a, b in zip([-1, *cuts], [*cuts, len(text)], strict=True)]


def _unquoted(piece: str) -> str:
    piece = piece.strip()
    return piece[1:-1] if re.fullmatch(_QUOTED, piece) else re.sub(r"\\([,:])", r"\1", piece)
