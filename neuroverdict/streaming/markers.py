"""A stream's markers: their counts, the names that they answer to, and the spans marked bad."""

import re
from collections import Counter
from collections.abc import Container

from neuroverdict.base.stream import Marker

ANY_MARKER = "*"
OTHER = "(others)"
_MOST_LABELS = 256
_BRAINVISION = re.compile(r"(?:Stimulus/)?(S) *(\d{1,9})|(?:Response/)?R *(\d{1,9})")


def count_label(counts: Counter[str], label: str) -> None:
    """Count a label that a user's stream made up, in bounded memory."""
    counts[label if label in counts or len(counts) < _MOST_LABELS else OTHER] += 1


def is_bad_span(marker: Marker) -> bool:
    """Whether a marker marks a stretch of signal as bad, as MNE's `BAD_` annotations do."""
    return marker.duration > 0 and marker.label.lower().startswith("bad")


class MarkerNames:
    """Counts a stream's markers, and says which of a user's names each one answers to."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self.numbered: dict[str, str] = {}
        """Each number that was taken for a BrainVision stimulus, with that stimulus's label."""
        self._taken: set[str] = set()
        """The numbers that are a marker's own name, and so stand for no BrainVision stimulus."""
        self._rivals: dict[str, str] = {}

    def add(self, marker: Marker) -> None:
        """Take the next marker."""
        count_label(self.counts, marker.label)
        if len(self._rivals) < _MOST_LABELS:
            for name in filter(str.isdigit, (marker.label, *marker.aliases)):
                self._taken.add(name)
                self._rivals.setdefault(name, marker.label)
            if (found := _BRAINVISION.fullmatch(marker.label)) and found[3]:
                self._rivals.setdefault(str(int(found[3])), marker.label)

    def name(self, marker: Marker, wanted: Container[str]) -> str:
        """The most specific of its names that is `wanted`, or else its label.

        A number also names BrainVision's stimulus, as `3` does `Stimulus/S  3`, unless the stream
        has shown a marker that is called by that number itself.
        """
        name = marker.name_among(wanted)
        if name not in wanted and (found := _BRAINVISION.fullmatch(name)) and found[1]:
            number = str(int(found[2]))
            if number in wanted and number not in self._taken:
                self.numbered[number] = name
                return number
        return name

    @property
    def ambiguous(self) -> list[tuple[str, str, str]]:
        """Each number in `numbered`, its stimulus, and another marker that it could have meant."""
        rivals = self._rivals
        return [(n, label, rivals[n]) for n, label in self.numbered.items() if n in rivals]


class BadSpans:
    """The stretches that someone has marked as bad."""

    def __init__(self) -> None:
        self._spans: list[tuple[int, int]] = []

    def add(self, marker: Marker, oldest: int) -> None:
        """Keep a marker's span, and forget those that end before the sample `oldest`."""
        self._spans = [span for span in self._spans if span[1] > oldest]
        self._spans.append((marker.sample, marker.sample + marker.duration))

    def overlap(self, start: int, stop: int) -> bool:
        """Whether any of these samples lies in a span."""
        return any(first < stop and start < last for first, last in self._spans)
