"""Any source as an `mne.io.Raw`, for `read_raw` and the exports."""

import math
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import UTC
from typing import IO, Any

import mne
import numpy as np

from neuroverdict.acquisition.source import Source
from neuroverdict.base.errors import InputError
from neuroverdict.base.stream import Array, Chunk, Gap, Marker, StreamInfo, electrode_mark

EDGE = "EDGE boundary"
_HEAD_RADIUS = 0.095
_YEARS = range(1902, 2038)
"""The dates that FIF can hold."""

Warn = Callable[[str], None]


@dataclass
class Converted:
    """A source's `mne.io.Raw`, and the markers and gaps that became its annotations."""

    raw: Any = None
    markers: list[Marker] = field(default_factory=list)
    gaps: dict[int, Gap] = field(default_factory=dict)
    """By the sample that follows each."""

    def marked_bad(self) -> set[str]:
        """The electrodes whose last mark by an operator is `electrode/bad/NAME`."""
        in_order = sorted(self.markers, key=lambda marker: marker.sample)
        marks = dict(mark for marker in in_order if (mark := electrode_mark(marker.label)))
        return {name for name, bad in marks.items() if bad}

    def attach(self, raw: Any) -> None:
        """Take the Raw that holds the samples, and give it the annotations and the bad marks."""
        self.raw, bad = raw, self.marked_bad().union(raw.info["bads"])
        with mne.utils.use_log_level("error"):
            raw.set_annotations(self.annotations(raw.info["sfreq"]))
        raw.info["bads"] = [name for name in raw.ch_names if name in bad]

    def annotations(self, sfreq: float) -> mne.Annotations:
        """MNE rejects epochs across a gap's BAD, and filters each side of its EDGE by itself."""
        notes = [(marker.sample, marker.duration, marker.label) for marker in self.markers]
        edges = {marker.sample for marker in self.markers if marker.label == EDGE}
        for sample, gap in self.gaps.items():
            if sample not in edges:  # An earlier export has annotated this gap already.
                lost = f", {gap.lost} samples" if gap.lost else ""
                notes += [(sample, 0, f"BAD gap ({gap.reason}{lost})"), (sample, 0, EDGE)]
        onsets, durations = np.reshape([note[:2] for note in notes], (-1, 2)).T / sfreq
        return mne.Annotations(onsets, durations, [note[2] for note in notes])


def length(source: Source) -> int:
    """How many samples a source has, or an error if it has no end."""
    if source.info.n_samples is None:
        remedy = "" if source.live else ", or give the option `duration`"
        raise InputError(f"{source.info.name} has no end. Record it first{remedy}.")
    return source.info.n_samples


def convert(source: Source, warn: Warn, spill: IO[bytes] | None = None) -> Converted:
    """Read `source` to its end: into memory or, so that it need not fit there, into `spill`."""
    n_channels, n_times = len(source.info.channels), 0
    data = np.empty((n_channels, 0 if spill else length(source)))

    def store(chunk: Array) -> None:
        nonlocal n_times
        if spill:
            spill.write(chunk.T.tobytes())
        else:
            data[:, n_times : n_times + chunk.shape[1]] = chunk
        n_times += chunk.shape[1]

    converted = collect(source, warn, store)
    if spill:
        spill.flush()
        data = np.memmap(spill, np.float64, "r", shape=(n_times, n_channels)).T
    with mne.utils.use_log_level("error"):
        converted.attach(mne.io.RawArray(data[:, :n_times], mne_info(source.info)))
    return converted


def collect(source: Source, warn: Warn, store: Callable[[Array], object]) -> Converted:
    """Read `source` to its end, keep its markers and gaps, and pass its samples to `store`."""
    length(source)
    info, result, samples = source.info, Converted(), 0
    if info.start_time and info.start_time.year not in _YEARS:
        warn(f"MNE cannot hold a date in the year {info.start_time.year}, so it is left out.")
    unplaced: Counter[str] = Counter()
    for event in source.events():
        if isinstance(event, Chunk):
            store(event.data)
            samples += event.data.shape[1]
        elif isinstance(event, Marker):
            result.markers.append(event)
        elif isinstance(event, Gap):
            lost = result.gaps[samples].lost if samples in result.gaps else 0
            result.gaps[samples] = Gap(event.reason, lost + event.lost)
        elif event.kind == "lost_marker":
            unplaced[event.text] += 1
        elif event.is_warning:
            warn(event.text)
    for reason, count in unplaced.items():
        warn(f"{count} markers are left out: {reason}.")
    return result


def fif_text(text: str) -> str:
    """FIF holds Latin-1. MNE reads other characters back only as references of six digits."""
    return re.sub(r"[^\x00-\xff]|&", lambda found: f"&#{ord(found[0]):06};", text)


def fif_name(name: str) -> str:
    """A channel's name must be ASCII. With `fif_text`, MNE would lose its mark as bad."""
    return name.encode("ascii", "xmlcharrefreplace").decode()


def mne_info(info: StreamInfo) -> mne.Info:
    """Describe a stream to MNE, with its date, its bad channels and its sensors' geometry.

    A kind of sensor for which the source has no geometry gets the positions of the head map.
    """
    result = mne.create_info(list(info.names), info.sfreq, [c.kind for c in info.channels])
    # MNE lets no one else set these on an existing Info.
    lowpass = min(info.lowpass or math.inf, result["lowpass"])
    filters = {"highpass": info.highpass or result["highpass"], "lowpass": lowpass}
    result = mne.Info.from_json_dict(result.to_json_dict() | filters)
    result["bads"] = [channel.name for channel in info.channels if channel.bad]
    if info.simulated:
        result["description"] = "simulated"
    if (date := info.start_time) and date.year in _YEARS:
        # MNE takes a date without a time zone, such as EDF's, to be in UTC.
        result.set_meas_date(date.astimezone(UTC) if date.tzinfo else date.replace(tzinfo=UTC))
    result["line_freq"] = info.line_freq
    if info.dev_head_t:
        matrix = np.reshape(info.dev_head_t, (4, 4))
        result["dev_head_t"] = mne.transforms.Transform("meg", "head", matrix)
    measured = {channel.kind for channel in info.channels if channel.loc}
    locs = {}
    for channel in info.channels:
        if channel.loc:
            locs[channel.name] = np.array(channel.loc)
        elif channel.position and channel.kind not in measured:
            locs[channel.name] = _on_sphere(*channel.position)
    places = {c.name: locs[c.name][:3] for c in info.channels if c.kind == "eeg" and c.name in locs}
    if places:
        montage = mne.channels.make_dig_montage(places, coord_frame="head")
        result.set_montage(montage, on_missing="ignore")
    for channel, entry in zip(info.channels, result["chs"], strict=True):
        if (loc := locs.get(channel.name)) is not None:
            entry["loc"][: len(loc)] = loc
        if channel.coil_type is not None:
            entry["coil_type"] = channel.coil_type
    return result


def _on_sphere(x: float, y: float) -> Array:
    """The head map keeps angles from the vertex, so it folds back onto a sphere."""
    tilt, turn = math.hypot(x, y) * math.pi / 2, math.atan2(x, y)
    side = math.sin(tilt)
    outward = side * math.sin(turn), side * math.cos(turn), math.cos(tilt)
    return np.array([_HEAD_RADIUS * part for part in outward])
