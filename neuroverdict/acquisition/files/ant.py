"""ANT Neuro's `.cnt` files, read with antio.

MNE's reader also asks antio for the patient's details, which crashes the process if the file has
none. The markers are labelled as MNE labels them.
"""

import re
from pathlib import Path

import numpy as np

from neuroverdict.acquisition.files.recording import Contents, first_sentence
from neuroverdict.acquisition.tables.packed import read_bytes
from neuroverdict.base.errors import InputError, import_extra
from neuroverdict.base.stream import Marker


def is_ant(path: Path) -> bool:
    """Neuroscan uses the same ending, but not this container."""
    return path.suffix.lower() == ".cnt" and read_bytes(path, 4) in (b"RIFF", b"RF64")


def read_ant(path: Path) -> Contents:
    """Read the header and the events. Samples are read on demand."""
    antio, parser = (import_extra(name, "formats") for name in ("antio", "antio.parser"))
    head = read_bytes(path, 12)
    # The library's C code does not survive a file that ends early.
    if int.from_bytes(head[4 : 8 if head[:4] == b"RIFF" else 12], "little") > path.stat().st_size:
        raise InputError(f"{path} is cut short. Copy or export it again.")
    try:
        file = antio.read_cnt(path)
        labels, units, *_ = parser.read_info(file)
        onsets, durations, texts, _, outages = parser.read_triggers(file)
    except (RuntimeError, ValueError) as error:
        raise InputError(
            f"{path} is no readable ANT Neuro file ({first_sentence(error)}). Export it again."
        ) from error
    count = file.get_sample_count()
    markers = list(map(Marker, onsets, texts, durations))
    for start in outages["start"]:
        stop = min((sample for sample in outages["stop"] if sample >= start), default=count)
        markers.append(Marker(start, "BAD_disconnection", max(1, stop - start)))
    contents = Contents(
        name=path.name,
        sfreq=file.get_sample_frequency(),
        labels=labels,
        n_samples=count,
        read=lambda start, stop: np.array(file.get_samples_as_nparray(start, stop)),
        kinds=["misc" if re.fullmatch(r"BIP\d+", label) else None for label in labels],
        units=units,
        markers=markers,
    )
    if began := parser.read_meas_date(file):
        contents.set_start(began)
    return contents
