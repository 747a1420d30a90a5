"""The BIDS tables that lie beside a recording, or in a folder above it."""

import re
from pathlib import Path

from neuroverdict.acquisition.channels.labels import canonical_name
from neuroverdict.acquisition.files.recording import Contents
from neuroverdict.acquisition.tables.table import read_table
from neuroverdict.base.errors import listed

_DATATYPE = re.compile(r"(_split-\d+)?_(eeg|meg|ieeg)$")
_LEVELS = 4
"""A recording's own folder, and those of its session, its subject and its dataset."""


def sidecar(path: Path, suffix: str) -> Path | None:
    """The recording's `events` or `channels` table, if it has one.

    As BIDS prescribes, a table that names fewer entities, or lies higher up, holds for every
    recording that has no closer one.
    """
    if _DATATYPE.search(path.parent.name) and path.parent.name.startswith("sub-"):
        path = path.parent  # A 4D run is a folder.
    stem = _DATATYPE.sub("", Path(path.name.removesuffix(".gz")).stem)
    if (own := path.parent / f"{stem}_{suffix}.tsv").is_file():
        return own
    if not stem.startswith("sub-"):
        return None
    entities = {*stem.split("_"), suffix}
    for folder in path.absolute().parents[:_LEVELS]:
        found = [f for f in folder.glob(f"*{suffix}.tsv") if entities >= set(f.stem.split("_"))]
        if found:
            return max(found, key=lambda file: (file.stem.count("_"), file.name))
        if not re.fullmatch(r"i?eeg|meg|(sub|ses)-\w+", folder.name):
            break
    return None


def add_channel_table(contents: Contents, path: Path) -> None:
    """Take the channels' status from a `channels.tsv`, whose rows are matched by name."""
    table = read_table(path, required=("name",))
    contents.warnings += table.warnings
    exact = {label.strip(): index for index, label in enumerate(contents.labels)}
    spelled = {canonical_name(label).lower(): index for label, index in exact.items()}
    strangers = []
    for row in table.rows:
        index = exact.get(row["name"], spelled.get(canonical_name(row["name"]).lower()))
        status = row["status"].lower()
        if status not in ("good", "bad", "n/a", ""):
            raise table.fault(row, "status", "is no status. Write good, bad or n/a")
        if index is None:
            strangers.append(row["name"])
        elif status == "bad":
            contents.bad.add(index)
    if strangers:
        contents.warnings.append(
            f"{path.name} lists channels that {contents.name} lacks: {listed(strangers)}."
        )
