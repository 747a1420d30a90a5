"""A first look at a source: its channels, markers, gaps and signal quality."""

import os
import sys
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from neuroverdict.acquisition.kinds import list_sources, source_kind
from neuroverdict.acquisition.open import OpenSource, open_source
from neuroverdict.acquisition.option_checks import source_options
from neuroverdict.acquisition.photodiode import Photodiode, StimulusDelay
from neuroverdict.acquisition.source import Options, SourceOptions
from neuroverdict.api.channel_quality import ChannelReport, QualityTally
from neuroverdict.archive.batch import BatchPlan, Cells, Step, open_batch
from neuroverdict.archive.listing import Archive, is_archive, list_each_recording
from neuroverdict.archive.tasks import CaseOutcome
from neuroverdict.base.errors import InputError, SourceLostError, listed
from neuroverdict.base.inputs import protecting_inputs
from neuroverdict.base.output import printable
from neuroverdict.base.stream import BRAIN_KINDS, Chunk, Event, Gap, Marker
from neuroverdict.recording.stored_run import read_stored_run
from neuroverdict.streaming.front_end import FrontEnd
from neuroverdict.streaming.markers import is_bad_span
from neuroverdict.streaming.quality import GOOD, USABLE
from neuroverdict.training.cohorts.cases import Case
from neuroverdict.training.features.landmarks import LandmarkFinder
from neuroverdict.training.parallel import Progress

if TYPE_CHECKING:
    import pandas as pd

SAMPLED_SECONDS = 3.0
_COLUMNS = (
    *("path", "subject", "seconds", "sfreq", "channels", "brain_channels", "reference"),
    *("bad_channels", "clean_share", "mains", "gaps", "lost_samples", "markers", "copy_of"),
    *("error", "simulated", "marker_names", "channel_names", "warnings"),
)
_NAMED_MARKERS = 20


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
    clean_share: float | None = None
    """The share of seconds without a fault or an artifact on the brain channels that are good."""
    mains: float | None = None
    """The frequency of the mains hum, in hertz, if there is any."""
    photodiode: StimulusDelay | None = None
    """The delay from the markers to the stimuli, if a channel was named for it."""

    def __repr__(self) -> str:
        """One line, in the manner of MNE's objects."""
        poor = sum(channel.quality != GOOD for channel in self.channels)
        return printable(
            f"<Inspection | {self.name}, {len(self.channels)} channels ({poor} not good) at "
            f"{self.sfreq:g} Hz, {self.n_samples / self.sfreq:.1f} s, "
            f"kinds of marker: {len(self.markers)}, gaps: {self.gaps}, "
            f"warnings: {len(self.warnings)}>"
        )


def _stored_verdicts(path: Path, warnings: dict[str, str]) -> list[dict[str, Any]]:
    """The last verdict of each method. What the source said during the run joins `warnings`."""
    if not (stored := read_stored_run(path)):
        return []
    warnings |= {text: text for text in stored.warnings()}
    return list({verdict.get("method"): verdict for verdict in stored.verdicts()}.values())


@protecting_inputs()
def inspect(
    source: Any,
    *,
    photodiode: str | None = None,
    options: Options = None,
    table: str | os.PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    jobs: int = 1,
    dask: str | None = None,
    progress: Progress | None = None,
) -> "Inspection | pd.DataFrame":
    """Return a source's channels, markers, gaps and signal quality, or a table of many recordings.

    Parameters
    ----------
    source : str, path, mne.io.Raw, ndarray or list
        One source that `run` takes. If it has no end, `duration` or a few seconds are read. A
        folder, a wildcard, a list, a cohort table or a BIDS dataset gives a table.
    photodiode : str, optional
        A channel that picks up the light or sound of the stimuli, to measure their delay.
    options : SourceOptions or dict, optional
        As in `run`.
    table, resume, overwrite, jobs, dask, progress : optional
        As in `predict`. With `table`, a single recording gives a table too.

    Returns
    -------
    Inspection or pandas.DataFrame
        The attributes of an `Inspection` are the keys of `neuroverdict inspect --json`. A table
        has a row for each recording, with `path` and `error`, and its `attrs["warnings"]` sums up
        the failures by their cause.

    Examples
    --------
    >>> found = nv.inspect("p01.xdf")
    >>> [channel.name for channel in found.channels if channel.good < 0.8]
    >>> quality = nv.inspect("archive", table="quality.csv", jobs=-1)
    >>> quality[quality["clean_share"] < 0.5]["path"]
    """
    if isinstance(source, str | os.PathLike) and str(source).lower().endswith(".nvm"):
        raise InputError(f"{source} is a model, not a source. Open it with load_model.")
    if table is None and not resume and not is_archive(source):
        options = replace(source_options(options), speed=None)
        with closing(open_source(source, options, photodiode=photodiode)) as opened:
            return _examine(opened, source, options, photodiode)
    if photodiode is not None:
        raise InputError("The option `photodiode` is for one recording, without a table. Name one.")
    plan = BatchPlan(table, resume, overwrite, jobs, dask, progress)
    return _quality_table(list_each_recording(source, options), plan)


def _quality_table(archive: Archive, plan: BatchPlan) -> "pd.DataFrame":
    columns = [name for name in _COLUMNS if name != "subject" or archive.is_cohort]
    with open_batch(archive, {"the command": "inspect"}, plan) as batch:
        done = batch.rows(Step("Recordings", _quality_of, dict), columns, dict)
        rows = [list(map(row.get, columns)) for *_, row in done]
    import pandas as pd

    numbers = dict.fromkeys(("seconds", "sfreq", "clean_share", "mains"), float)
    frame = pd.DataFrame(rows, columns=columns).astype(numbers)
    frame.attrs["warnings"] = batch.warnings
    return frame


def _quality_of(case: Case) -> CaseOutcome[Cells]:
    """The cells of one recording's row."""
    (entry,), n_markers = case.entries, 0

    def tapped(events: Iterator[Event]) -> Iterator[Event]:
        nonlocal n_markers
        for event in events:
            finder.push(event)
            n_markers += isinstance(event, Marker)
            yield event

    with case.reading() as opened:
        case.info, finder = opened.info, LandmarkFinder(opened.info)
        opened.stream = tapped(opened.stream)
        found = _examine(opened, entry.source, entry.options)
    brain = [channel for channel in found.channels if channel.kind in BRAIN_KINDS]
    bad = [f"{c.name} ({c.quality})" for c in brain if c.quality not in USABLE]
    commonest = [f"{name} ({count})" for name, count in Counter(found.markers).most_common()]
    cells = {
        "seconds": found.n_samples / found.sfreq,
        "sfreq": found.sfreq,
        "channels": len(found.channels),
        "brain_channels": len(brain),
        "channel_names": ", ".join(channel.name for channel in found.channels),
        "reference": found.reference,
        "bad_channels": ", ".join(bad) or None,
        "clean_share": found.clean_share and round(found.clean_share, 4),
        "mains": found.mains,
        "gaps": found.gaps,
        "lost_samples": found.lost_samples,
        "markers": n_markers,
        "marker_names": listed(commonest, _NAMED_MARKERS) or None,
    }
    return CaseOutcome(result=cells, warnings=found.warnings, landmarks=finder.result())


def _examine(
    opened: OpenSource, source: Any, options: SourceOptions, photodiode: str | None = None
) -> Inspection:
    info, front_end = opened.info, FrontEnd(opened.info)
    sensor = Photodiode(info, photodiode, options.marker_offset) if photodiode else None
    quality = QualityTally(info, front_end.bad_spans)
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
        if sensor:
            sensor.push(event)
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
    channels = list(quality.reports())
    return Inspection(
        name=info.name,
        sfreq=info.sfreq,
        n_samples=front_end.received,
        sampled=sampled,
        device=info.device,
        reference=info.reference,
        simulated=info.simulated,
        channels=channels,
        markers=dict(sorted(markers.items())),
        gaps=front_end.gaps.total(),
        lost_samples=front_end.lost,
        warnings=[*warnings.values(), *left_out],
        bad_seconds=bad_samples / info.sfreq,
        filters=info.filters,
        verdicts=verdicts,
        clean_share=quality.clean_share(channels),
        mains=quality.mains,
        photodiode=sensor.result() if sensor else None,
    )
