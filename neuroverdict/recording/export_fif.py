"""Writing a recording as FIF, for MNE and the tools around it."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import mne

from neuroverdict.acquisition.source import Source
from neuroverdict.base.errors import InputError, listed
from neuroverdict.base.output import atomic_path
from neuroverdict.recording.to_mne import Converted, Warn, convert, fif_name, fif_text


def export_fif(source: Source, path: Path, *, overwrite: bool, warn: Warn) -> tuple[int, int]:
    """Write `source`, with markers and gaps as annotations. Return how many of each there are.

    Beyond 2 GB, MNE goes on in further files beside `path`.
    """
    if not path.name.endswith((".fif", ".fif.gz")):
        raise InputError(
            f"The export is FIF, so its name must end in .fif, unlike {path}. "
            "To write into a BIDS folder, add --subject and --task."
        )
    with atomic_path(path, overwrite) as partial, spilled(source, path.parent, warn) as converted:
        save_fif(converted.raw, partial, fmt="double")
    if odd := [name for name in source.info.names if not name.isascii()]:
        warn(f"FIF cannot hold the channel names {listed(odd)}. Other programs show them as codes.")
    return len(converted.markers), len(converted.gaps)


def save_fif(raw: Any, path: Path, **options: Any) -> None:
    """As `raw.save`, but for labels and names in any script. It changes those of `raw`."""
    notes = raw.annotations
    labels = [fif_text(str(label)) for label in notes.description]
    raw.set_annotations(mne.Annotations(notes.onset, notes.duration, labels, notes.orig_time))
    raw.rename_channels(fif_name)
    raw.save(path, **options)


@contextmanager
def spilled(source: Source, folder: Path, warn: Warn) -> Iterator[Converted]:
    """Yield `source` as a Raw whose samples lie in a temporary file in `folder`."""
    with tempfile.TemporaryFile(dir=folder) as spill:
        converted = convert(source, warn, spill)
        try:
            with mne.utils.use_log_level("error"):
                yield converted
        finally:
            converted.raw = None  # Windows cannot remove a file that is still mapped.
