"""What a channel's label says: its canonical name and its kind."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import get_args

from neuroverdict.acquisition.channels.positions import ELECTRODES
from neuroverdict.acquisition.channels.vendors import OTHER_LABELS, SITE_LABELS
from neuroverdict.base.stream import Kind

_SPELLING = {name.lower(): name for name in ELECTRODES}
_SPELLING |= {"t3": "T7", "t4": "T8", "t5": "P7", "t6": "P8"}
_EARS = ("A1", "A2", "M1", "M2")
_NAMED_REFERENCES = {
    "linked ears": r"le|a12|aa|[am]1[+/]?[am]2",
    "average": r"ar|avg?|ave|car",
    "single ear": r"[am][12]",
}
_REFERENCE = re.compile("|".join([r"ref\d?|cms", *_NAMED_REFERENCES.values()]))
# The channel types of BIDS and XDF that go by another name here. MNE calls axial gradiometers mag.
_TYPES = {"meg": "mag", "megmag": "mag", "meggradaxial": "mag"}
_TYPES |= {"meggrad": "grad", "meggradplanar": "grad"}
_KINDS: dict[Kind, str] = {
    "stim": r"(dig d?)?trig(ger)?s?[ _]?\d*|status|sti[ _]?\d+|stim(ulus)?\d*|response"
    r"|(marker|event)s?[ _]?(\d*|channel|code)",
    "eog": r".*eog.*|[lr]oc(-.*)?|[lis]o[12]",
    "ecg": r".*e[ck]g.*",
    "emg": r".*emg.*|chin.*",
    "misc": r"[xyz]|nd|(dig|ref_eeg) .*|(exg?|dc|ana|aib|jazz)[ _]?\d+|exg|.*\baux.*"
    r"|(acc|gyro|erg|gsr|eda|resp|temp|plet|ppg|spo2|sao2|photic|batt|imped).*"
    r"|counter|time(stamp)?s?",
}
_PATTERNS = [*_KINDS.items(), *OTHER_LABELS.values()]


@lru_cache(maxsize=4096)
def canonical_name(label: str) -> str:
    """Spell an electrode as the 10-05 system does. Any other name is only trimmed."""
    label = label.strip()
    for pattern in SITE_LABELS.values():
        found = re.fullmatch(pattern, label, re.IGNORECASE)
        if found and (name := canonical_name(found[1])) in ELECTRODES:
            return name
    first, *others = _parts(label)
    site = _SPELLING.get(first)
    if site is None or len(others) > 1:
        return label
    if not others:
        return site
    second = _SPELLING.get(others[0])
    if _REFERENCE.fullmatch(others[0]) and not (site in _EARS and second):
        return site
    return f"{site}-{second}" if second else label


def _parts(label: str) -> list[str]:
    """The site and what follows it, in lower case: `EEG Fp1-LE` gives `fp1` and `le`."""
    bare = re.sub(r"^eeg[ _.:-]*", "", label.lower()).strip(". ")
    return [part.strip(". ") for part in re.split(r"[-:]", bare)]


def named_reference(labels: Sequence[str]) -> str | None:
    """The reference that the scalp channels' labels end in, as in `Fp1-LE` or `Fp1-AVG`."""
    derivations = [parts for parts in map(_parts, labels) if len(parts) == 2]
    endings = [end for site, end in derivations if _SPELLING.get(site) not in (None, *_EARS)]
    for name, pattern in _NAMED_REFERENCES.items():
        if len(endings) > 2 and all(re.fullmatch(pattern, end) for end in endings):
            return name
    return None


def shared_reference(labels: Sequence[str]) -> str | None:
    """The one site against which all derivations are taken, as in `P3-Pz`, `C3-Pz` and `F3-Pz`."""
    pairs = (canonical_name(label).partition("-") for label in labels)
    seconds = [second for first, _, second in pairs if {first, second} <= ELECTRODES.keys()]
    return seconds[0] if len(seconds) > 2 and len(set(seconds)) == 1 else None


@lru_cache(maxsize=4096)
def kind_of(name: str, declared: str | None = None) -> Kind | None:
    """The kind that a declared type or else the name tells, or None if neither does.

    Many writers declare every channel to be EEG, so the name overrules that type alone.
    """
    declared = (declared or "").strip().lower()
    declared = "ref_meg" if declared.startswith("megref") else _TYPES.get(declared, declared)
    kinds: tuple[Kind, ...] = get_args(Kind)
    exact = next((kind for kind in kinds if kind == declared), None)
    if exact not in (None, "eeg"):
        return exact
    # An external input that carries an electrode's name, such as a mastoid, records EEG.
    if name in ELECTRODES and declared == "exg":
        return "eeg"
    is_spare_input = declared in ("exg", "aux")
    clues = (name.lower(), declared) if is_spare_input else (declared, name.lower())
    for text in clues:
        for kind, pattern in _PATTERNS:
            if re.fullmatch(pattern, text):
                return kind
    return exact
