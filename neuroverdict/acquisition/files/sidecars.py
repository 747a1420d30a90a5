"""The BIDS sidecars that lie beside a recording, or in a folder above it."""

import json
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path

from neuroverdict.acquisition.channels.labels import canonical_name, kind_of
from neuroverdict.acquisition.channels.marks import rows_named
from neuroverdict.acquisition.channels.positions import ELECTRODES
from neuroverdict.acquisition.channels.roles import is_stepwise
from neuroverdict.acquisition.channels.units import is_stated, parse_unit
from neuroverdict.acquisition.files.contents import Contents
from neuroverdict.acquisition.tables.table import read_table
from neuroverdict.acquisition.tables.text import MISSING, read_text
from neuroverdict.base.errors import InputError, listed

COMPANION_ENDINGS = (
    *(".fdt", ".head", ".dap", ".rs3", ".cef", ".ceo", ".evt", ".seg", ".trg", ".21E", ".LOG"),
    *(".PNT", ".cdt.dpa", ".cdt.dpo", ".cdt.cef", ".cdt.ceo"),
)
"""Of the files that may lie beside a recording, under its name, and belong to it."""
_DATATYPE = re.compile(r"(_split-\d+)?_(eeg|meg|ieeg)$")
_ELECTRODES = ("eeg", "ecog", "seeg", "dbs")
_OTHER_TYPES = re.compile(
    r"ecog|seeg|dbs|adc|dac|audio|pd|eyegaze|pupil|ref|sysclock|hlu|fiterr|(meg)?other|nirs.*"
)
_LEVELS = 4
"""A recording's own folder, and those of its session, its subject and its dataset."""
_EARS = r"(ear ?lobe|ear|mastoid)"
_REFERENCES = {
    "CMS": r"\b(cms|common mode sense)\b",
    "linked ears": rf"\b({_EARS}s|(linked|both)[ -]{_EARS}|[am]1\W+(and )?[am]2)\b",
    "single ear": rf"\b((single|left|right) {_EARS}|[am][12])\b",
    "average": r"\b(average|car)\b",
}
"""`EEGReference` is free text. The first of these that it holds is taken."""


def sidecar(path: Path, suffix: str) -> Path | None:
    """The recording's `events` or `channels` table, if it has one.

    As BIDS prescribes, a table that names fewer entities, or lies higher up, holds for every
    recording that has no closer one.
    """
    path, stem = _run(path)
    if (own := path.parent / f"{stem}_{suffix}.tsv").is_file():
        return own
    if (path.name, suffix) == ("data.bdf", "events") and path.with_name("evt.bdf").is_file():
        return path.with_name("evt.bdf")  # Neuracle keeps the events in a file of their own.
    return next(_inherited(path, stem, suffix, ".tsv"), None)


def descriptions(path: Path) -> list[Path]:
    """The JSON sidecars that hold for a recording in BIDS, the closest first."""
    path, stem = _run(path)
    found = _DATATYPE.search(Path(path.name.removesuffix(".gz")).stem)
    return [*_inherited(path, stem, found[2], ".json")] if found else []


def _run(path: Path) -> tuple[Path, str]:
    """The recording's file or folder, and its name without the datatype and the ending."""
    if _DATATYPE.search(path.parent.name) and path.parent.name.startswith("sub-"):
        path = path.parent  # A 4D run is a folder.
    return path, _DATATYPE.sub("", Path(path.name.removesuffix(".gz")).stem)


def _inherited(path: Path, stem: str, suffix: str, ending: str) -> Iterator[Path]:
    if not stem.startswith("sub-"):
        return
    entities = {*stem.split("_"), suffix}
    for folder in path.absolute().parents[:_LEVELS]:
        found = [f for f in folder.glob(f"*{suffix}{ending}") if entities >= {*f.stem.split("_")}]
        yield from sorted(found, key=lambda file: (file.stem.count("_"), file.name), reverse=True)
        if not re.fullmatch(r"i?eeg|meg|(sub|ses)-\w+", folder.name):
            return


def add_channel_table(contents: Contents, path: Path) -> None:
    """Take types, units and status from a `channels.tsv`, whose rows are matched by name."""
    table = read_table(path, required=("name",))
    contents.warnings += table.warnings
    labels = [label.strip() for label in contents.labels]
    names = [canonical_name(label) for label in labels]
    contents.kinds = kinds = list(contents.kinds or [None] * len(labels))
    contents.units = units = list(contents.units or [None] * len(labels))
    matches = [rows_named(row["name"], labels, names) for row in table.rows]
    unmatched = [row["name"] for row, found in zip(table.rows, matches, strict=True) if not found]
    # MNE renames some channels, such as 4D's sensors, before MNE-BIDS lists them in order.
    in_order = len(matches) == len(labels) and all(m in ([], [i]) for i, m in enumerate(matches))
    if unmatched and in_order:
        matches = [[index] for index in range(len(labels))]
    unknown = []
    for row, found in zip(table.rows, matches, strict=True):
        status, kind = _keyword(row["status"]), _keyword(row["type"])
        if status not in ("good", "bad", *MISSING):
            raise table.fault(row, "status", "is no status. Write good, bad or n/a")
        for index in found:
            if status == "bad":
                contents.bad.add(index)
            if kind in _ELECTRODES:
                contents.electrodes.add(index)
            if not (kind in MISSING or kind_of("", kind) or _OTHER_TYPES.fullmatch(kind)):
                unknown.append(f"'{row['type']}' ({row['name']})")
                kinds[index] = kind if kinds[index] in (None, "eeg") else kinds[index]
            elif kind not in MISSING and kinds[index] in (None, "eeg", "misc"):
                kinds[index] = _kind(contents, index, kind)
            if not (contents.in_si or is_stated(units[index])) and parse_unit(row["units"]):
                units[index] = row["units"]
    if unknown:
        contents.warnings.append(
            f"{path.name} has types that BIDS does not know: {listed(unknown)}."
        )
    if unmatched:
        text = f"{path.name} lists channels that {contents.name} lacks: {listed(unmatched)}."
        if in_order:
            text += " The rows are matched by their order instead."
        contents.warnings.append(text)


def _keyword(cell: str) -> str:
    return unicodedata.normalize("NFKC", cell).lower().rstrip(".")


def _kind(contents: Contents, index: int, declared: str) -> str | None:
    """The kind for a channel of this BIDS type, where the file itself tells little."""
    before = (contents.kinds or ())[index]
    if declared in _ELECTRODES:
        return "eeg" if declared == "eeg" else before
    kind = kind_of("", declared) or "misc"
    if kind_of(contents.labels[index]) == "stim":
        return before  # Its markers would be lost.
    # BIDS also calls analog lines, such as a photodiode's, TRIG.
    if kind == "stim" and (contents.epoch_span or not is_stepwise(contents.probe()[index])):
        return "misc"
    return kind


def add_description(contents: Contents, path: Path) -> None:
    """Fill in what the file itself leaves unsaid. A closer sidecar overrules a higher one."""
    fields: dict[str, object] = {}
    for file in descriptions(path):
        try:
            fields = {**json.loads(read_text(file)), **fields}
        except (ValueError, TypeError, RecursionError) as error:
            raise InputError(
                f"{file} is no JSON object ({error}). Mend it, as it describes {path.name}."
            ) from None
    contents.reference = contents.reference or _reference(str(fields.get("EEGReference", "")))
    if (mains := fields.get("PowerLineFrequency")) in (50, 60):
        contents.line_freq = contents.line_freq or float(str(mains))


def _reference(text: str) -> str | None:
    """None where the text names no reference that is known, or several electrodes."""
    for name, pattern in _REFERENCES.items():
        if re.search(pattern, text, re.IGNORECASE):
            return name
    sites = {canonical_name(word) for word in re.findall(r"\w+", text)} & ELECTRODES.keys()
    return sites.pop() if len(sites) == 1 else None
