"""What a BIDS recording's JSON sidecars say of its reference and its mains."""

import json
import re
from pathlib import Path

from neuroverdict.acquisition.channels.labels import canonical_name
from neuroverdict.acquisition.channels.positions import ELECTRODES
from neuroverdict.acquisition.files.recording import Contents
from neuroverdict.acquisition.files.sidecars import descriptions
from neuroverdict.acquisition.tables.text import read_text
from neuroverdict.base.errors import InputError

_EARS = r"(ear ?lobe|ear|mastoid)"
_REFERENCES = {
    "CMS": r"\b(cms|common mode sense)\b",
    "linked ears": rf"\b({_EARS}s|(linked|both)[ -]{_EARS}|[am]1\W+(and )?[am]2)\b",
    "single ear": rf"\b((single|left|right) {_EARS}|[am][12])\b",
    "average": r"\b(average|car)\b",
}
"""`EEGReference` is free text. The first of these that it holds is taken."""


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
