"""A first look at a source: its channels, markers, gaps and signal quality."""

import os
import sys
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from neuroverdict.acquisition.kinds import list_sources, source_kind
from neuroverdict.acquisition.open import open_source
from neuroverdict.acquisition.option_checks import source_options
from neuroverdict.acquisition.source import Options
from neuroverdict.base.errors import InputError, SourceLostError
from neuroverdict.base.output import printable
from neuroverdict.base.stream import Array, Chunk, Gap, Marker, StreamInfo
from neuroverdict.recording.stored_run import read_stored_run
from neuroverdict.streaming.electrodes import Assessment
from neuroverdict.streaming.faults import MISSING
from neuroverdict.streaming.front_end import FrontEnd
from neuroverdict.streaming.markers import is_bad_span
from neuroverdict.streaming.quality import GOOD

SAMPLED_SECONDS = 3.0


@dataclass(frozen=True)
class ChannelReport:
    """How one channel was understood, and how its signal looks."""

    name: str
    original: str
    kind: str
    unit: str
    quality: str
    """What most of its seconds were."""
    good: float
    """The share of its seconds that were good."""
    rms: float
    """Detrended, over the median second, in `unit`."""
    bad: bool = False
    """Whether the file, its sidecar or the user marks it as bad."""


@dataclass(frozen=True)
class Inspection:
    """What a source holds. `markers` counts the events that answer to each name."""

    name: str
    sfreq: float
    n_samples: int
    """The samples that were read."""
    sampled: bool
    """Whether the source has no end, so that only its first seconds were read."""
    device: str | None
    reference: str | None
    simulated: bool
    channels: list[ChannelReport]
    markers: dict[str, int]
    gaps: int
    lost_samples: int
    warnings: list[str]
    bad_seconds: float = 0.0
    """How much of the signal lies within spans that are marked as bad."""
    filters: str | None = None
    verdicts: list[dict[str, Any]] = field(default_factory=list)
    """For a recording of a run, the last verdict of each method, as it was published."""

    def __repr__(self) -> str:
        """One line, in the manner of MNE's objects."""
        poor = sum(channel.quality != GOOD for channel in self.channels)
        return printable(
            f"<Inspection | {self.name}, {len(self.channels)} channels ({poor} not good) at "
            f"{self.sfreq:g} Hz, {self.n_samples / self.sfreq:.1f} s, "
            f"kinds of marker: {len(self.markers)}, gaps: {self.gaps}, "
            f"warnings: {len(self.warnings)}>"
        )


class _Quality:
    """Gathers a front end's assessments of every second."""

    def __init__(self, info: StreamInfo) -> None:
        self._info = info
        self._states: list[Counter[str]] = [Counter() for _ in info.channels]
        self._rms: list[Array] = []

    def add(self, assessment: Assessment) -> None:
        self._rms.append(assessment.rms)
        for counts, state in zip(self._states, assessment.qualities, strict=True):
            counts[state] += 1

    def reports(self) -> Iterator[ChannelReport]:
        levels = np.reshape(self._rms, (-1, len(self._states))).T
        for c, counts, row in zip(self._info.channels, self._states, levels, strict=True):
            known, counts = row[np.isfinite(row)], counts or Counter([MISSING])
            rms = float(np.median(known)) if len(known) else np.nan
            state, good = counts.most_common(1)[0][0], counts[GOOD] / counts.total()
            yield ChannelReport(c.name, c.original, c.kind, c.unit, state, good, rms, c.bad)


def _stored_verdicts(path: Path, warnings: dict[str, str]) -> list[dict[str, Any]]:
    """The last verdict of each method. What the source said during the run joins `warnings`."""
    if not (stored := read_stored_run(path)):
        return []
    warnings |= {text: text for text in stored.warnings()}
    return list({verdict.get("method"): verdict for verdict in stored.verdicts()}.values())


def inspect(source: Any, *, options: Options = None) -> Inspection:
    """Read a source, and return its channels, markers, gaps and signal quality.

    Parameters
    ----------
    source : str, path, mne.io.Raw, ndarray or list
        Anything that `run` takes. Of a source without an end, `duration` or a few seconds are read.
    options : SourceOptions or dict, optional
        As in `run`.

    Returns
    -------
    Inspection
        Its attributes are the keys of `neuroverdict inspect --json`.

    Examples
    --------
    >>> found = nv.inspect("p01.xdf")
    >>> [channel.name for channel in found.channels if channel.good < 0.8]
    """
    if isinstance(source, str | os.PathLike) and str(source).lower().endswith(".nvm"):
        raise InputError(f"{source} is a model, not a source. Open it with load_model.")
    options = replace(source_options(options), speed=None)
    with closing(open_source(source, options)) as opened:
        info, quality = opened.info, _Quality(opened.info)
        front_end = FrontEnd(info)
        front_end.electrodes.watchers.append(quality.add)
        sampled = info.n_samples is None
        enough = SAMPLED_SECONDS * info.sfreq if sampled and not options.duration else np.inf
        markers: Counter[str] = Counter()
        unplaced: Counter[str] = Counter()
        warnings = {text: text for text in info.warnings}
        bad_samples = bad_until = 0
        heard = time.monotonic()
        for event in opened.events():
            list(front_end.push(event))
            if isinstance(event, Chunk):
                heard = time.monotonic()
                if front_end.received >= enough:
                    break
            elif isinstance(event, Marker):
                markers[event.label] += 1
                if not info.epoch_span:
                    markers.update(a for a in event.aliases if a.startswith(f"{event.label}/"))
                if is_bad_span(event):
                    end = min(event.sample + event.duration, info.n_samples or sys.maxsize)
                    bad_samples += max(0, end - max(event.sample, bad_until))
                    bad_until = max(bad_until, end)
            elif isinstance(event, Gap):
                continue
            elif event.is_warning:
                warnings[event.key] = event.text
            elif event.kind == "lost_marker":
                unplaced[event.text] += 1
            elif event.kind == "stalled" and time.monotonic() - heard > options.timeout:
                raise SourceLostError(f"{info.name} sends no samples. Check that it is streaming.")
        list(front_end.finish())
    verdicts = []
    for path in (item for item in list_sources(source) if source_kind(item) == "xdf"):
        verdicts += _stored_verdicts(path, warnings)
    left_out = [f"Markers left out ({why}): {count}." for why, count in unplaced.items()]
    return Inspection(
        name=info.name,
        sfreq=info.sfreq,
        n_samples=front_end.received,
        sampled=sampled,
        device=info.device,
        reference=info.reference,
        simulated=info.simulated,
        channels=list(quality.reports()),
        markers=dict(sorted(markers.items())),
        gaps=front_end.gaps.total(),
        lost_samples=front_end.lost,
        warnings=[*warnings.values(), *left_out],
        bad_seconds=bad_samples / info.sfreq,
        filters=info.filters,
        verdicts=verdicts,
    )
