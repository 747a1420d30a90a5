"""ANT Neuro's `.cnt` files, read with antio.

MNE's reader also asks antio for the patient's details, which crashes the process if the file has
none. The markers are labelled as MNE labels them.
"""

import re
from pathlib import Path

import numpy as np

from neuroverdict.acquisition.files.contents import Contents, first_sentence
from neuroverdict.acquisition.stated_gaps import PAUSED
from neuroverdict.acquisition.tables.packed import read_bytes
from neuroverdict.acquisition.tables.text import read_text
from neuroverdict.base.errors import InputError, import_extra
from neuroverdict.base.stream import Array, Gap, Marker


def is_ant(path: Path) -> bool:
    """Neuroscan uses the same ending, but not this container."""
    return path.suffix.lower() == ".cnt" and read_bytes(path, 4) in (b"RIFF", b"RF64")


def read_ant(path: Path) -> Contents:
    """Read the header and the events. Samples are read on demand."""
    names = ("antio", "antio.libeep", "antio.parser")
    _, libeep, parser = (import_extra(name, "formats") for name in names)

    head = read_bytes(path, 12)
    # The library's C code does not survive a file that ends early.
    if int.from_bytes(head[4 : 8 if head[:4] == b"RIFF" else 12], "little") > path.stat().st_size:
        raise InputError(f"{path} is cut short. Copy or export it again.")
    try:
        # `antio.read_cnt` refuses the ending in capitals.
        file = libeep.InputCNT(libeep.pyeep.read(str(path)))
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

    def read(start: int, stop: int) -> Array:
        # `get_samples_as_nparray` is faster, but never frees what it returns.
        return np.fromiter(file.get_samples(start, stop), float).reshape(stop - start, -1).T

    contents = Contents(
        name=path.name,
        sfreq=file.get_sample_frequency(),
        labels=labels,
        n_samples=count,
        read=read,
        kinds=["misc" if re.fullmatch(r"BIP\d+", label) else None for label in labels],
        units=units,
        markers=markers,
        # Without an `.evt` file, the library gives the code `__` where the signal breaks.
        gaps=_pauses(path, count) | {m.sample: Gap(PAUSED) for m in markers if m.label == "__"},
    )
    if path.with_suffix(".EVT").is_file() and not path.with_suffix(".evt").is_file():
        contents.warnings.append(f"The events of {path.name} are not read. Rename .EVT to .evt.")
    if began := parser.read_meas_date(file):
        contents.set_start(began)
    return contents


def _pauses(path: Path, n_samples: int) -> dict[int, Gap]:
    """Each row of the `.seg` file ends with the length of a segment, but the first has no row."""
    files = list(filter(Path.is_file, map(path.with_suffix, (".seg", ".SEG"))))
    rows = re.findall(r"(?m)^ *\S+ +\S+ +(\d+) *$", read_text(files[0])) if files else []
    return {n_samples - int(n): Gap(PAUSED) for n in np.cumsum([int(row) for row in rows[::-1]])}
