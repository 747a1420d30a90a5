"""The trials of 4D, CTF, EGI and Curry files, which MNE joins or leaves without conditions."""

import re
import struct
from dataclasses import dataclass, field
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Any

from neuroverdict.acquisition.files.contents import NEXT_EPOCH, Contents
from neuroverdict.acquisition.stated_gaps import CLOCK, PAUSED
from neuroverdict.acquisition.tables.packed import read_bytes
from neuroverdict.acquisition.tables.text import read_text
from neuroverdict.base.errors import import_extra
from neuroverdict.base.stream import Gap, Marker

# Of 4D's header: the epochs, the events, the period of a sample and the channels.
_4D_HEADER = struct.Struct(">12xi4xi4xf20xh42x")
_4D_EPOCH = struct.Struct(">i52x")
_4D_CHANNEL_BYTES = 104
_4D_EVENT = struct.Struct(">16xf")
# Of CTF's .res4 file: the averaged trials, a trial's samples, the rate, the trials, and the
# samples before each one's trigger.
_CTF_HEADER = struct.Struct(">776xh510xi4xd8xh2xi")
_CTF_CLASS = re.compile(r"(?s)NAME:\s+([^\r\n]+).*?TRIAL NUMBER([\s+\d]*)")


@dataclass(frozen=True)
class _Trials:
    """Times are in seconds, as a `Raw` may have been cropped or resampled since it was read."""

    durations: list[float]
    zero: float
    """From the start of a trial to its trigger."""
    is_average: bool = False
    classes: dict[str, list[int]] = field(default_factory=dict)
    """The trials that belong to each class, such as `BAD` or `Average`."""


def add_trials(contents: Contents, raw: Any) -> None:
    """Part the trials of a `Raw` that MNE has read from a 4D or CTF file."""
    read = {"RawBTi": _read_4d, "RawCTF": _read_ctf}.get(type(raw).__name__)
    if not (read and raw.filenames[0] and Path(raw.filenames[0]).is_file()):
        return
    trials = read(Path(raw.filenames[0]))
    times = accumulate(trials.durations, initial=-raw.first_time)
    edges = [round(time * contents.sfreq) for time in times]
    spans = list(pairwise(edges))
    bad = [span for index, span in enumerate(spans) if index in trials.classes.get("BAD", ())]
    starts = [edge for edge in edges if 0 < edge < contents.n_samples]
    zero = round(trials.zero * contents.sfreq)
    if trials.is_average:
        # The triggers were averaged too, so they hold no codes.
        contents.silence_triggers()
        labels = {index: name for name, members in trials.classes.items() for index in members}
        contents.set_epochs(
            (first, first + zero, end, labels.get(index, "Average"))
            for index, (first, end) in enumerate(spans)
        )
    elif starts and not _clock_runs_on(contents, starts[0]):
        contents.gaps = {**contents.gaps, **dict.fromkeys(starts, Gap(NEXT_EPOCH))}
        length = min(end - first for first, end in spans)
        if 0 < zero < length:
            contents.epoch_span = -zero / contents.sfreq, (length - 1 - zero) / contents.sfreq
    marks = [Marker(first, "BAD_trial", end - first) for first, end in bad]
    contents.markers = [*contents.markers, *marks]


def _clock_runs_on(contents: Contents, sample: int) -> bool:
    """CTF also stores a continuous recording as trials. Its clock channel then has no step."""
    for row, label in enumerate(contents.labels):
        if CLOCK.fullmatch(label):
            before, after = contents.read(sample - 1, sample + 1)[row]
            return bool(abs((after - before) * contents.sfreq - 1) < 0.5)
    return False


def _read_4d(path: Path) -> _Trials:
    """The header follows the samples, and the file's last 8 bytes say where."""
    with path.open("rb") as file:
        size = file.seek(-8, 2) + 8
        position = int.from_bytes(file.read(8), "big")
        if position > size:
            position %= 2**31  # Older systems leave rubbish in the upper bits.
        file.seek(position + -position % 8)
        n_epochs, n_events, period, n_channels = _4D_HEADER.unpack(file.read(_4D_HEADER.size))
        epochs = _4D_EPOCH.iter_unpack(file.read(n_epochs * _4D_EPOCH.size))
        file.seek(n_channels * _4D_CHANNEL_BYTES, 1)
        (zero,) = _4D_EVENT.unpack(file.read(_4D_EVENT.size)) if n_events else (0.0,)
    return _Trials([length * period for (length,) in epochs], zero)


def _read_ctf(data: Path) -> _Trials:
    header = read_bytes(data.with_suffix(".res4"), _CTF_HEADER.size)
    n_averaged, length, sfreq, n_trials, zero = _CTF_HEADER.unpack(header)
    listing = data.with_name("ClassFile.cls")
    found = _CTF_CLASS.findall(read_text(listing)) if listing.is_file() else []
    classes = {name.strip(): [int(n) for n in re.findall(r"\d+", text)] for name, text in found}
    return _Trials([length / sfreq] * n_trials, zero / sfreq, n_averaged > 1, classes)


def add_mff_segments(contents: Contents, path: Path) -> None:
    """Part the segments, and label each by its category as Net Station does."""
    reader = import_extra("mffpy", "formats").Reader(str(path))
    epochs = list(reader.epochs)
    # Times count microseconds, or nanoseconds in old files.
    scale = contents.n_samples / epochs[-1].endTime
    # MNE fills a pause with zeros, under a bad span. Filters must start afresh where it ends.
    contents.gaps = {round(epoch.beginTime * scale): Gap(PAUSED) for epoch in epochs}
    if not (path / "categories.xml").is_file():
        return
    segments, rejected = [], []
    for label, members in reader.categories.categories.items():
        for member in members:
            first, zero, end = (
                round(member[k] * scale) for k in ("beginTime", "evtBegin", "endTime")
            )
            segments.append((first, zero, end, label))
            if member["status"] == "bad":
                rejected.append(Marker(first, "BAD_segment", end - first))
    labelled = {(zero, label) for _, zero, _, label in segments}
    events = [
        m for m in contents.markers if type(m) is Marker and (m.sample, m.label) not in labelled
    ]
    contents.set_epochs(segments)
    contents.markers = [*contents.markers, *events, *rejected]


def curry_header(path: Path) -> str:
    """The file of parameters that belongs to a Curry data file."""
    files = (path.with_suffix(suffix) for suffix in (".cdt.dpa", ".cdt.dpo", ".dap"))
    return read_text(next(filter(Path.is_file, files)))


def add_curry_epochs(contents: Contents, path: Path) -> None:
    """Read each epoch's label, and where its time zero lies, from the file of parameters."""
    header = curry_header(path)
    fields = dict(re.findall(r"(?m)^\s*(\w+)\s*= *(\S+)", header))
    listed = re.search(r"(?s)EPOCH_LABELS START_LIST[^\n]*\n(.*?)EPOCH_LABELS END_LIST", header)
    if (count := int(fields.get("NumTrials", 1))) < 2:
        return
    labels = [line.strip() for line in listed[1].splitlines()] if listed else []
    zero = round(-float(fields.get("TriggerOffsetUsec", 0)) * contents.sfreq / 1e6)
    contents.set_equal_epochs((labels + [""] * count)[:count], zero)
