"""Writing a recording as FIF, for MNE and the tools around it."""

import math
import tempfile
from collections import Counter
from collections.abc import Callable
from datetime import UTC
from pathlib import Path

import mne
import numpy as np

from neuroverdict.acquisition.source import Source
from neuroverdict.base.errors import InputError
from neuroverdict.base.output import atomic_path
from neuroverdict.base.stream import Array, Chunk, Gap, Marker, StreamInfo

EDGE = "EDGE boundary"
_HEAD_RADIUS = 0.095
_LARGEST_FILE = 2**31 - 2**25
_YEARS = range(1902, 2038)
"""The dates that FIF can hold."""


def export_fif(
    source: Source, path: Path, *, overwrite: bool, warn: Callable[[str], None]
) -> tuple[int, int]:
    """Write `source`, with markers and gaps as annotations. Return how many of each there are."""
    info = source.info
    if not path.name.endswith((".fif", ".fif.gz")):
        raise InputError(
            f"The export is FIF, so its name must end in .fif, unlike {path}. "
            "To write into a BIDS folder, add --subject and --task."
        )
    if info.n_samples is None:
        raise InputError(f"{info.name} has no end. Record it first, or give --duration.")
    if 8 * info.n_samples * len(info.channels) > _LARGEST_FILE:
        raise InputError(
            f"{info.name} exceeds the 2 GB of a FIF file. Export less with --duration."
        )
    if info.start_time and info.start_time.year not in _YEARS:
        warn(f"FIF cannot hold a date in the year {info.start_time.year}, so it is left out.")
    with atomic_path(path, overwrite) as partial, tempfile.TemporaryFile(dir=path.parent) as spill:
        samples, notes, gaps = 0, [], 0
        unplaced: Counter[str] = Counter()
        for event in source.events():
            if isinstance(event, Chunk):
                spill.write(event.data.T.tobytes())
                samples += event.data.shape[1]
            elif isinstance(event, Marker):
                notes.append((event.sample, event.duration, event.label))
            elif isinstance(event, Gap):
                # MNE rejects epochs across BAD, and filters each side of an EDGE by itself.
                lost = f", {event.lost} samples" * bool(event.lost)
                labels = f"BAD gap ({event.reason}{lost})", EDGE
                notes += [(samples, 0, label) for label in labels]
                gaps += 1
            elif event.kind == "lost_marker":
                unplaced[event.text] += 1
            elif event.kind == "warning":
                warn(event.text)
        for reason, count in unplaced.items():
            warn(f"{count} markers are left out: {reason}.")
        spill.flush()
        # Mapped from disk, so that a long recording need not fit in memory.
        data = np.memmap(spill, np.float64, "r", shape=(samples, len(info.channels)))
        with mne.utils.use_log_level("error"):
            raw = mne.io.RawArray(data.T, mne_info(info))
            onsets, durations = np.reshape([note[:2] for note in notes], (-1, 2)).T / info.sfreq
            raw.set_annotations(mne.Annotations(onsets, durations, [note[2] for note in notes]))
            raw.save(partial, fmt="double")
    return len(notes) - 2 * gaps, gaps


def mne_info(info: StreamInfo) -> mne.Info:
    """Describe a stream to MNE, with its date, its bad channels and its sensors' geometry.

    A kind of sensor for which the source has no geometry gets the positions of the head map.
    """
    result = mne.create_info(list(info.names), info.sfreq, [c.kind for c in info.channels])
    result["bads"] = [channel.name for channel in info.channels if channel.bad]
    if info.simulated:
        result["description"] = "simulated"
    if (date := info.start_time) and date.year in _YEARS:
        # MNE takes a date without a time zone, such as EDF's, to be in UTC.
        result.set_meas_date(date.astimezone(UTC) if date.tzinfo else date.replace(tzinfo=UTC))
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
