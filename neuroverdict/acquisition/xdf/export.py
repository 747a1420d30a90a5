"""Writing a recording as FIF, for MNE and the tools around it."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import mne

from neuroverdict.acquisition.source import Source
from neuroverdict.acquisition.xdf.raw import Converted, Warn, convert, length
from neuroverdict.base.errors import InputError
from neuroverdict.base.output import atomic_path

_LARGEST_FILE = 2**31 - 2**25


def export_fif(source: Source, path: Path, *, overwrite: bool, warn: Warn) -> tuple[int, int]:
    """Write `source`, with markers and gaps as annotations. Return how many of each there are."""
    if not path.name.endswith((".fif", ".fif.gz")):
        raise InputError(
            f"The export is FIF, so its name must end in .fif, unlike {path}. "
            "To write into a BIDS folder, add --subject and --task."
        )
    with atomic_path(path, overwrite) as partial, spilled(source, path.parent, warn) as converted:
        converted.raw.save(partial, fmt="double")
    return len(converted.markers), len(converted.gaps)


@contextmanager
def spilled(source: Source, folder: Path, warn: Warn) -> Iterator[Converted]:
    """Yield `source` as a Raw whose samples lie in a temporary file in `folder`."""
    if 8 * length(source) * len(source.info.channels) > _LARGEST_FILE:
        raise InputError(
            f"{source.info.name} exceeds the 2 GB of an export. Export less with --duration."
        )
    with tempfile.TemporaryFile(dir=folder) as spill:
        converted = convert(source, warn, spill)
        try:
            with mne.utils.use_log_level("error"):
                yield converted
        finally:
            converted.raw = None  # Windows cannot remove a file that is still mapped.
