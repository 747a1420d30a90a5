"""The peer of `bench archive`: the table of quality that an archivist would compute with MNE.

It takes a folder of EDF files and the table to write. It finds only exact copies, and a file that
crashes or hangs its reader ends it.
"""

import hashlib
import sys
from collections import Counter
from pathlib import Path

import mne
import numpy as np
import pandas as pd


def _quality(path: Path, seen: dict[bytes, str]) -> dict[str, object]:
    raw = mne.io.read_raw_edf(path, preload=True)
    sfreq, notes = raw.info["sfreq"], Counter(raw.annotations.description)
    first = seen.setdefault(hashlib.sha256(raw.get_data()).digest(), path.name)
    power, freqs = raw.compute_psd(n_fft=round(sfreq)).get_data(return_freqs=True)
    level = dict(zip(freqs.round(), np.median(power, axis=0), strict=True))
    lines = {hz: 2 * level[hz] / (level[hz - 4] + level[hz + 4]) for hz in (50, 60)}
    data = raw.filter(1, 40).get_data()
    count = data.shape[1] // round(sfreq)
    seconds = data[:, : count * round(sfreq)].reshape(len(data), count, -1).swapaxes(0, 1)
    rms = seconds.std(axis=2)
    unit = seconds / np.linalg.norm(seconds, axis=2, keepdims=True).clip(1e-30)
    best = np.abs(unit @ unit.swapaxes(1, 2) - np.eye(len(data))).max(axis=2)
    faulty = (rms < 1e-7) | (rms > 8 * np.median(rms, axis=1, keepdims=True)) | (best < 0.35)
    bad = faulty.mean(axis=0) > 0.5
    spoiled = faulty | (rms > 4 * np.median(rms, axis=0))
    return {
        "seconds": raw.duration,
        "sfreq": sfreq,
        "channels": len(raw.ch_names),
        "reference": Counter(name.rpartition("-")[2] for name in raw.ch_names).most_common()[0][0],
        "bad_channels": ", ".join(np.array(raw.ch_names)[bad]),
        "clean_share": 1 - spoiled[:, ~bad].any(axis=1).mean(),
        "mains": max(lines, key=lines.get) if max(lines.values()) > 3 else None,
        "gaps": notes["BAD boundary"],
        "markers": notes.total(),
        "copy_of": None if first == path.name else first,
    }


if __name__ == "__main__":
    mne.set_log_level("error")
    rows, digests = [], {}
    for file in sorted(Path(sys.argv[1]).rglob("*.edf")):
        try:
            rows.append({"path": file.name, **_quality(file, digests)})
        except Exception as error:
            rows.append({"path": file.name, "error": str(error)})
    pd.DataFrame(rows).to_csv(sys.argv[2], index=False)
