"""The epochs of EGI's and Curry's files, which MNE joins or leaves without their conditions."""

import re
from pathlib import Path

from neuroverdict.acquisition.files.recording import Contents
from neuroverdict.acquisition.stated_gaps import PAUSED
from neuroverdict.acquisition.tables.text import read_text
from neuroverdict.base.errors import import_extra
from neuroverdict.base.stream import Gap, Marker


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
            rejected += [Marker(first, "BAD_segment", end - first)] * (member["status"] == "bad")
    labelled = {(zero, label) for _, zero, _, label in segments}
    events = [
        m for m in contents.markers if type(m) is Marker and (m.sample, m.label) not in labelled
    ]
    contents.set_epochs(segments)
    contents.markers = [*contents.markers, *events, *rejected]


def add_curry_epochs(contents: Contents, path: Path) -> None:
    """Read each epoch's label, and where its time zero lies, from the file of parameters."""
    files = (path.with_suffix(suffix) for suffix in (".cdt.dpa", ".cdt.dpo", ".dap"))
    header = read_text(next(filter(Path.is_file, files)))
    fields = dict(re.findall(r"(?m)^\s*(\w+)\s*= *(\S+)", header))
    listed = re.search(r"(?s)EPOCH_LABELS START_LIST[^\n]*\n(.*?)EPOCH_LABELS END_LIST", header)
    if (count := int(fields.get("NumTrials", 1))) < 2:
        return
    labels = [line.strip() for line in listed[1].splitlines()] if listed else []
    zero = round(-float(fields.get("TriggerOffsetUsec", 0)) * contents.sfreq / 1e6)
    contents.set_equal_epochs((labels + [""] * count)[:count], zero)
