"""Neuroscan's `.cnt` files, whose header leaves MNE's reader in doubt."""

import struct
import warnings
from pathlib import Path
from typing import Any

import mne
import numpy as np

from neuroverdict.acquisition.tables.packed import read_bytes
from neuroverdict.base.errors import InputError

_HEADER_BYTES, _CHANNEL_BYTES = 900, 75
_JUDGED_VALUES = 2**21


def load_neuroscan(path: Path, data_format: str | None) -> Any:
    """Open the file as an `mne.io.Raw`, whose samples are `int16` or `int32`."""
    head, size = read_bytes(path, _HEADER_BYTES).ljust(_HEADER_BYTES, b"\0"), path.stat().st_size
    count, n_samples, end = struct.unpack_from("<370xH492xi18xI", head)
    start = _HEADER_BYTES + _CHANNEL_BYTES * count
    if not count:
        raise InputError(
            f"{path} is no ANT Neuro file, and as a Neuroscan file its header lists no "
            "channels. Export the recording again."
        )
    if not start <= end <= size:
        raise InputError(f"{path} is cut short. Copy or export it again.")
    if data_format not in (None, "int16", "int32"):
        raise InputError(f"--param data_format takes int16 or int32, not '{data_format}'.")
    fitting = {2 * count * n_samples: "int16", 4 * count * n_samples: "int32"}.get(end - start)
    if not (data_format := data_format or fitting):
        # No field tells. In 32 bits, the upper half of a value barely moves, unlike the lower.
        judged = min(count * n_samples if n_samples > 0 else (end - start) // 2, _JUDGED_VALUES)
        halves = np.fromfile(path, "<i2", judged, offset=start).astype(float)
        halves = halves[: len(halves) - len(halves) % (2 * count)].reshape(-1, count, 2)
        lower, upper = np.median(np.abs(np.diff(halves, axis=0)).mean(axis=0), axis=0)
        data_format, other = ("int32", "int16") if lower > 8 * upper else ("int16", "int32")
        text = f"Its samples seem to be {data_format}; if not, pass --param data_format={other}"
        warnings.warn(text, RuntimeWarning, stacklevel=1)
    # Other data can follow the samples, so they are counted only if the header's count is absurd.
    frame = count * np.dtype(data_format).itemsize
    recount = not 0 < n_samples * frame <= end - start and size < 2e9
    raw = mne.io.read_raw_cnt(path, data_format=data_format, recompute_n_samples=recount)
    # An event table of type 3 counts samples, yet MNE 1.13 subtracts the header from its places.
    table, sfreq = np.fromfile(path, "u1", 17, offset=end).tobytes(), raw.info["sfreq"]
    if table[:1] == b"\3" and len(raw.annotations):
        first, lead = int.from_bytes(table[13:], "little") - 1, -(-start // frame)
        if round(raw.annotations.onset[0] * sfreq) == max(0, first - lead):
            raw.annotations.onset += lead / sfreq
    return raw
