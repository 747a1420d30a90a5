"""The one door to every source: files, devices, simulators and objects in memory."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

from neuroverdict.acquisition.channels.amplitude import with_amplitude_check
from neuroverdict.acquisition.channels.marks import with_marks
from neuroverdict.acquisition.channels.units import require_unit
from neuroverdict.acquisition.files import source_files
from neuroverdict.acquisition.files.sidecars import sidecar
from neuroverdict.acquisition.kinds import LIVE, list_sources, open_one, source_kind
from neuroverdict.acquisition.markers.events import (
    ALIGN,
    COLUMN_PARAMS,
    EventTable,
    align_markers,
    read_events,
)
from neuroverdict.acquisition.markers.merging import with_markers
from neuroverdict.acquisition.markers.trigger_channels import TriggerChannels
from neuroverdict.acquisition.option_checks import (
    RECORDINGS,
    check_fit,
    check_use,
    photodiode_row,
    source_options,
)
from neuroverdict.acquisition.playback import joined, limited, paced, rechunked
from neuroverdict.acquisition.source import Options, Source, SourceOptions
from neuroverdict.acquisition.stated_gaps import with_stated_gaps
from neuroverdict.base.errors import InputError, listed
from neuroverdict.base.inputs import will_read
from neuroverdict.base.stream import BRAIN_KINDS, Channel, Event, StreamInfo

_CHUNKS_A_SECOND = 32
_LOG_PARAMS = (*COLUMN_PARAMS, ALIGN)


@dataclass
class OpenSource(Source):
    """A source with its options applied. `origin` is the last of the sources behind it."""

    info: StreamInfo
    stream: Iterator[Event]
    release: Callable[[], None]
    origin: Source
    live: bool = False
    markers_decoded: bool = True

    def events(self) -> Iterator[Event]:
        return self.stream

    def close(self) -> None:
        self.release()

    def wake_after(self, n_samples: int) -> None:
        if hasattr(self.origin, "wake_after"):
            self.origin.wake_after(n_samples)

    def end_acquisition(self) -> bool:
        can_end = self.live and hasattr(self.origin, "end_acquisition")
        return can_end and self.origin.end_acquisition()


def open_source(
    sources: Any, options: Options = None, *, in_cohort: bool = False, photodiode: str | None = None
) -> OpenSource:
    """Open one source, or a sequence of recordings that play in order with gaps between them.

    Each is a path or wildcard, `lsl:NAME`, `brainflow:BOARD`, `actiview:HOST:PORT`, `sim:DEVICE`,
    another package's `NAME:ADDRESS`, an `mne.io.Raw`, an array or a `Source`. Markers come in
    order, before the chunk that holds their sample. A recording `in_cohort` need not have every
    channel that the options name. A `photodiode` channel is neither scored nor read as triggers.
    """
    options = source_options(options)
    items = list_sources(sources)
    if not items:
        raise InputError("No source is given. Name a file, a live stream or sim:DEVICE.")
    declare_inputs(items, options)
    kinds = [source_kind(item) for item in items]
    live = any(kind in LIVE for kind in kinds) or any(map(_is_live, items))
    check_use(options, kinds, live)
    with ExitStack() as stack:
        parts = []
        for item, kind in zip(items, kinds, strict=True):
            table = options.events
            if table is None and kind in ("file", "xdf"):
                table = sidecar(Path(item), "events")
            if table is None and ALIGN in options.params:
                raise InputError(
                    "The parameter `align` needs a log to fit. Give one with the option `events`."
                )
            own = {k: v for k, v in options.params.items() if not (table and k in _LOG_PARAMS)}
            source = open_one(item, kind, replace(options, params=own))
            stack.callback(source.close)
            if kind == "plugin" and _is_live(source):
                live = True
                check_use(options, kinds, live)
            if photodiode is not None:
                name = source.info.names[photodiode_row(source.info, photodiode)]
                options = replace(options, types={**options.types, name: "misc"})
            parts.append(prepare(source, options, table, live, in_cohort, kind in RECORDINGS))
        info = _joint_info([info for info, _ in parts])
        events = parts[0][1] if len(parts) == 1 else joined(stream for _, stream in parts)
        if options.duration is not None:
            limit = max(1, round(options.duration * info.sfreq))
            events = limited(events, limit)
            if info.n_samples is not None:
                info = replace(info, n_samples=min(limit, info.n_samples))
        if options.speed is not None and not live:
            events = paced(events, info.sfreq * options.speed)
        if options.same_setup:
            info = replace(info, same_setup=True)
        return OpenSource(info, events, stack.pop_all().close, source, live)


def declare_inputs(sources: Any, options: SourceOptions) -> None:
    """Keep the files behind `sources` from being replaced by an output of the same job."""
    for item in list_sources(sources):
        if isinstance(item, Path):
            will_read(item, source_files)
    if options.events:
        will_read(Path(options.events))


def _is_live(item: object) -> bool:
    return getattr(item, "live", False)


def prepare(
    source: Source,
    options: SourceOptions,
    events_table: Path | None,
    live: bool,
    in_cohort: bool,
    rereadable: bool = False,
) -> tuple[StreamInfo, Iterator[Event]]:
    """Apply the options that concern one source.

    One that is `rereadable` may first be read for its markers, to compare an event log with them.
    """
    info = with_marks(source.info, options, in_cohort)
    decoded = getattr(source, "markers_decoded", False)
    warnings = check_fit(options, info, decoded)
    table = None
    if events_table is not None:
        start = getattr(source, "time_of_day", None)
        table = read_events(Path(events_table), info, start, options.params)
        if rereadable:
            table = _on_recorded_clock(table, Path(events_table).name, source, info, options)
        warnings += table.warnings
    info = replace(info, warnings=(*info.warnings, *warnings))
    if info.epoch_span is not None:
        shift = round(options.marker_offset * info.sfreq) / info.sfreq
        info = replace(info, epoch_span=(info.epoch_span[0] - shift, info.epoch_span[1] - shift))

    def stream() -> Iterator[Event]:
        events = _with_gaps(source, info)
        size = options.chunk
        if size is None and options.speed is not None and not live:
            size = math.ceil(info.sfreq / _CHUNKS_A_SECOND)
        if size is not None:
            events = rechunked(events, size)
        if table or options.marker_offset or not isinstance(source, OpenSource):
            triggers = TriggerChannels(info, options, decode=not decoded)
            # A file can be read again with other options. What comes live has no second chance.
            strict = not (live or (decoded and not table))
            events = with_markers(events, info, options, triggers, table, strict, live)
        if not isinstance(source, OpenSource):
            unit = require_unit(options.unit)[1] if options.unit else None
            stored = getattr(source, "stored_factor", None)
            events = with_amplitude_check(events, info, stored or unit)
        yield from events

    return info, stream()


def _with_gaps(source: Source, info: StreamInfo) -> Iterable[Event]:
    if getattr(source, "markers_decoded", False):
        return source.events()  # Its channels have been read once, and its gaps are known.
    return with_stated_gaps(source.events(), info)


def _on_recorded_clock(
    table: EventTable, name: str, source: Source, info: StreamInfo, options: SourceOptions
) -> EventTable:
    """Align a log if that is asked for, or else check that it needs no alignment.

    Sample numbers and a recording's own sidecar are on the recording's clock by definition.
    """
    listing = align_markers(options.params)
    is_doubted = options.events and table.counts_gaps and ALIGN not in options.params
    if listing is None and not is_doubted:
        return table
    from neuroverdict.acquisition.markers.alignment import align, check_clock

    triggers = TriggerChannels(info, options, decode=not source.markers_decoded)
    unshifted = replace(options, marker_offset=0.0)
    events = with_markers(
        _with_gaps(source, info), info, unshifted, triggers, None, strict=False, live=False
    )
    if listing is None:
        return check_clock(table, name, events, info)
    return align(table, name, events, info, listing)


def _joint_channel(each: Sequence[Channel]) -> Channel:
    """A channel is scored only if it is a brain channel in every recording, and bad if in any."""
    chosen = next((channel for channel in each if channel.kind not in BRAIN_KINDS), each[0])
    return replace(chosen, bad=any(channel.bad for channel in each))


def _joint_info(infos: list[StreamInfo]) -> StreamInfo:
    """Describe recordings that play in turn, or say why they cannot."""
    first = infos[0]
    if len(infos) == 1:
        return first
    for before, info in pairwise(infos):
        layouts = [[(c.name, c.unit) for c in each.channels] for each in (first, info)]
        if before.n_samples is None:
            cause = f"{before.name} has no end"
        elif not math.isclose(info.sfreq, first.sfreq, rel_tol=1e-6):
            cause = f"its rate is {info.sfreq:g} Hz, not {first.sfreq:g} Hz"
        elif layouts[0] != layouts[1]:
            odd = sorted({name for name, _ in set(layouts[0]) ^ set(layouts[1])})
            cause = f"their channels differ in {listed(odd) or 'order'}"
        elif info.reference != first.reference:
            cause = f"their references are {info.reference} and {first.reference}"
        elif info.epoch_span != first.epoch_span:
            cause = "they are not cut into the same epochs"
        else:
            continue
        raise InputError(
            f"{info.name} cannot follow {first.name}: {cause}. Convert one to match the other, "
            "or use them one at a time."
        )
    lengths = [info.n_samples for info in infos]
    warnings = [text for info in infos for text in info.warnings]
    rows = list(zip(*(info.channels for info in infos), strict=True))
    if partly := [row[0].name for row in rows if len({channel.bad for channel in row}) > 1]:
        warnings.append(
            f"Only some of the recordings mark {listed(partly)} as bad. The mark holds for all."
        )
    filters = dict.fromkeys(info.filters for info in infos)
    stated = ("highpass", "lowpass", "notch", "line_freq", "dev_head_t")
    differing: dict[str, Any] = {
        name: None for name in stated if len({getattr(info, name) for info in infos}) > 1
    }
    return replace(
        first,
        **differing,
        name=f"{first.name} and {len(infos) - 1} more",
        n_samples=None if None in lengths else sum(length or 0 for length in lengths),
        simulated=any(info.simulated for info in infos),
        warnings=tuple(dict.fromkeys(warnings)),
        triggers_resampled=any(info.triggers_resampled for info in infos),
        channels=tuple(map(_joint_channel, rows)),
        filters="; ".join(text or "none stated" for text in filters) if any(filters) else None,
    )
