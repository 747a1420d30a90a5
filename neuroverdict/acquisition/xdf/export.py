"""Writing a recording as FIF, for MNE and the tools around it."""

import math
import tempfile
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import mne
import numpy as np

from neuroverdict.acquisition.source import Source
from neuroverdict.base.errors import InputError
from neuroverdict.base.output import atomic_path
from neuroverdict.base.stream import Chunk, Gap, Marker, StreamInfo

_HEAD_RADIUS = 0.095
_LARGEST_FILE = 2**31 - 2**25


def export_fif(
    source: Source, path: Path, *, overwrite: bool, warn: Callable[[str], None]
) -> tuple[int, int]:
    """Write `source`, with markers and gaps as annotations. Return how many of each there are."""
    info = source.info
    if not path.name.endswith((".fif", ".fif.gz")):
        raise InputError(f"The export is FIF, so its name must end in .fif, unlike {path}.")
    if info.n_samples is None:
        raise InputError(f"{info.name} has no end. Record it first, or give --duration.")
    if 8 * info.n_samples * len(info.channels) > _LARGEST_FILE:
        raise InputError(
            f"{info.name} exceeds the 2 GB of a FIF file. Export less with --duration."
        )
    with atomic_path(path, overwrite) as partial, tempfile.TemporaryFile(dir=path.parent) as spill:
        samples, notes, gaps = 0, [], 0
        unplaced: Counter[str] = Counter()
        for event in source.events():
            if isinstance(event, Chunk):
                spill.write(event.data.T.tobytes())
                samples += event.data.shape[1]
            elif isinstance(event, Marker):
                notes.append((event.sample, event.label))
            elif isinstance(event, Gap):
                # MNE rejects epochs across BAD, and filters each side of an EDGE by itself.
                lost = f", {event.lost} samples" * bool(event.lost)
                notes += [(samples, f"BAD gap ({event.reason}{lost})"), (samples, "EDGE boundary")]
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
            onsets = [sample / info.sfreq for sample, _ in notes]
            raw.set_annotations(mne.Annotations(onsets, 0, [label for _, label in notes]))
            raw.save(partial, fmt="double")
    return len(notes) - 2 * gaps, gaps


def mne_info(info: StreamInfo) -> mne.Info:
    result = mne.create_info(list(info.names), info.sfreq, [c.kind for c in info.channels])
    if info.simulated:
        result["description"] = "simulated"
    places = {}
    for channel, entry in zip(info.channels, result["chs"], strict=True):
        if channel.position:
            # The map keeps angles from the vertex, so it folds back onto a sphere.
            tilt, turn = math.hypot(*channel.position) * math.pi / 2, math.atan2(*channel.position)
            side = math.sin(tilt)
            outward = np.array([side * math.sin(turn), side * math.cos(turn), math.cos(tilt)])
            entry["loc"][:3] = _HEAD_RADIUS * outward
            if channel.kind == "eeg":
                places[channel.name] = _HEAD_RADIUS * outward
    if places:
        montage = mne.channels.make_dig_montage(places, coord_frame="head")
        result.set_montage(montage, on_missing="ignore")
    return result
