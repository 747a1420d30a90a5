"""Which class each epoch or window of a recording belongs to."""

import os
import re
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from neuroverdict.acquisition.open import open_source
from neuroverdict.acquisition.source import SourceOptions
from neuroverdict.base.errors import InputError, listed
from neuroverdict.base.stream import Marker, StreamInfo, is_stimulus
from neuroverdict.models.decoding.choice import shown_by
from neuroverdict.models.tally import no_events
from neuroverdict.streaming.marker_names import QUOTED, REST, parse_markers, split_labels
from neuroverdict.streaming.markers import ANY_MARKER, MarkerNames
from neuroverdict.streaming.segment import Segment

Classes = Mapping[str, Any] | Sequence[Mapping[str, Any]] | Sequence[str]
_CUE_SECONDS = 2.0
# A class runs up to the next comma that a name and an equals sign follow, outside any quotes.
_CLASS = re.compile(r"""(?:"[^"]*"|(?<=[=,])'[^']*'(?=,|$)|[^,]|,(?![^,="]+=))+""")


@dataclass
class SurveyedRecording:
    """A recording, its markers, and what the user's classes mean in it."""

    source: Any
    info: StreamInfo
    markers: list[Marker]
    named: dict[str, str]
    """The class of each marker that was named. `*` stands for every other stimulus."""
    whole: str | None = None
    """The class of all its windows, if it has only one."""

    @property
    def counts(self) -> Counter[str]:
        """How often each name of a marker occurs."""
        return Counter(name for each in self.markers for name in (each.label, *each.aliases))

    def epoch_classes(self, epochs: Iterable[Segment]) -> list[str | None]:
        """The class of each epoch, or None."""
        others = self.named.get(ANY_MARKER)
        return [self.named.get(e.label, others if is_stimulus(e.label) else None) for e in epochs]

    def window_classes(self, windows: Iterable[Segment]) -> list[str | None]:
        """The class of the block that each window lies wholly in, or None."""
        if self.whole:
            return [self.whole for _ in windows]
        blocks = self._blocks()
        starts = [start for start, _, _ in blocks]

        def block_of(window: Segment) -> str | None:
            at = bisect_right(starts, window.start) - 1
            return blocks[at][2] if at >= 0 and window.stop <= blocks[at][1] else None

        return [block_of(window) for window in windows]

    def _blocks(self) -> list[tuple[int, float, str]]:
        """A block lasts as long as its annotation, or else until the next marker.

        Responses do not end it, nor does a cue in its first two seconds. Neither do markers that
        are more frequent than all the blocks together, which are the stimuli of a task.
        """
        marked = sorted((m.sample, m.duration, m.name_among(self.named)) for m in self.markers)
        counts = Counter(name for _, _, name in marked)
        most = sum(counts[name] for name in self.named)
        starts = [sample for sample, _, name in marked if name in self.named]
        ends = [
            sample
            for sample, _, name in marked
            if name in self.named or (is_stimulus(name) and counts[name] <= most)
        ]
        blocks = []
        for sample, duration, name in marked:
            if name in self.named:
                cue = sample + _CUE_SECONDS * self.info.sfreq
                end = min(_next(starts, sample), _next(ends, cue))
                # Some formats give every marker a length of one sample.
                blocks.append(
                    (sample, sample + duration if duration > 1 else end, self.named[name])
                )
        return blocks


def _next(samples: Sequence[int], after: float) -> float:
    at = bisect_right(samples, after)
    return samples[at] if at < len(samples) else float("inf")


def survey_recording(source: Any, options: SourceOptions) -> SurveyedRecording:
    """Read a recording's description and markers."""
    with closing(open_source(source, options)) as opened:
        markers = [event for event in opened.events() if isinstance(event, Marker)]
        return SurveyedRecording(source, opened.info, markers, {})


def assign_classes(
    recordings: Sequence[SurveyedRecording], classes: Classes, windows: bool
) -> tuple[str, ...]:
    """Fill in each recording's `named` or `whole`, and return the classes, the positive first."""
    seen = sum((recording.counts for recording in recordings), Counter[str]())
    each = _for_each_recording(classes, recordings, windows, seen)
    for recording, own in zip(recordings, each, strict=True):
        for name, given in own.items():
            for item in _items(given, seen):
                _assign(recording, str(name), item, windows, seen)
    names = tuple(dict.fromkeys(str(name) for own in each for name in own))
    if len(names) < 2:
        raise InputError(
            f"A decoder needs two or more classes, and has {listed(names) or 'none'}. Name them as "
            "in target=2,other=1."
        )
    for item in (item for own in each for given in own.values() for item in _items(given, seen)):
        is_recording = windows and any(_names(item, each.source) for each in recordings)
        is_marker = isinstance(item, str) and (item in seen or (item in REST and not windows))
        if not (is_recording or is_marker):
            hint = " With the option `windows`, a class may also name one of the recordings."
            raise InputError(f"{no_events([str(item)], seen)}{hint}")
    return names


def parse_classes(texts: Sequence[str]) -> Any:
    """The classes in text as --classes takes it, with one item for each use of that option.

    An item with an equals sign begins a class, and the items after it are further markers. If the
    same class is named again, each use is for one recording.
    """
    if not any("=" in re.sub(QUOTED, "", text) for text in texts):
        return [name for text in texts for name in split_labels(text)]
    each: list[dict[str, str]] = [{} for _ in texts]
    for own, text in zip(each, texts, strict=True):
        for item in _CLASS.findall(text) or [text]:
            name, _, markers = (part.strip() for part in item.partition("="))
            if not name or not markers:
                raise InputError(
                    f"--classes takes NAME=MARKER,..., as in target=2,other=1, not '{text}'."
                )
            own[name] = f"{own[name]},{markers}" if name in own else markers
    if len(each) > 1 and all(len(own) > 1 for own in each) and each[0].keys() & each[1].keys():
        return each
    names = dict.fromkeys(name for own in each for name in own)
    return {name: ",".join(own[name] for own in each if name in own) for name in names}


def _for_each_recording(
    classes: Classes, recordings: Sequence[SurveyedRecording], windows: bool, seen: Counter[str]
) -> Sequence[Mapping[str, Any]]:
    given: Any = parse_classes([classes]) if isinstance(classes, str) else classes
    if isinstance(given, Mapping):
        return [given] * len(recordings)
    if not all(isinstance(item, Mapping) for item in given):
        names = [str(item) for item in given]
        if windows and len(names) == len(recordings) and not set(names) <= set(seen):
            return [{name: [own.source]} for name, own in zip(names, recordings, strict=True)]
        return [{name: [name] for name in names}] * len(recordings)
    if len(given) != len(recordings):
        raise InputError(
            f"The classes are given {len(given)} times for {len(recordings)} recordings. Give them "
            "once, or once for each recording."
        )
    return list(given)


def _items(given: Any, seen: Counter[str]) -> list[Any]:
    """The markers or recordings of one class. A speller's letter names the flashes that show it."""
    if isinstance(given, str):
        given = parse_markers(given)
    items = given if isinstance(given, Iterable) and not hasattr(given, "get_data") else [given]
    found: list[Any] = []
    for item in items:
        if isinstance(item, os.PathLike) or hasattr(item, "get_data"):
            found.append(item)
        elif (name := str(item)) in seen or name in REST:
            found.append(name)
        else:
            read = {label: MarkerNames().name(Marker(0, label), [name]) for label in seen}
            found += [label for label in seen if shown_by(read[label], [name])] or [name]
    return found


def _names(item: Any, source: Any) -> bool:
    """Whether `item` is this recording, its path, or the name of its file."""
    if not (isinstance(item, str | os.PathLike) and isinstance(source, str | os.PathLike)):
        return item is source
    path = Path(source)
    return str(item) in (path.name, path.stem) or Path(item).absolute() == path.absolute()


def _assign(
    recording: SurveyedRecording, name: str, item: Any, windows: bool, seen: Counter[str]
) -> None:
    if isinstance(item, str) and (item in seen or not windows):
        marker = ANY_MARKER if item in REST and item not in seen else item
        earlier = recording.named.setdefault(marker, name)
    elif windows and _names(item, recording.source):
        earlier = recording.whole = recording.whole or name
    else:
        return
    if earlier != name:
        raise InputError(f"'{item}' is given for both {earlier} and {name}. Keep it in one class.")
