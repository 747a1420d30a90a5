"""Telling the electrodes from everything else that a vendor stores among them as EEG.

A counter or an eye lead that is scored as brain signal can end in a false verdict, whereas an
electrode that is left out only costs a little evidence. So a doubtful channel is left out, and
named.
"""

import re
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from functools import lru_cache

import numpy as np

from neuroverdict.acquisition.channels.labels import canonical_name, kind_of
from neuroverdict.acquisition.channels.positions import ELECTRODES
from neuroverdict.base.stream import Array, Kind

Probe = Callable[[], Array]
"""Reads some stored values, as (n_channels, n_times). It is called only if labels leave doubt."""

# Real electrodes that the 10-05 system does not place.
_OTHER_SITES = re.compile(r"t[12]|cb[12z]|sp[12]|[oi](9|10)|oi[12]", re.IGNORECASE)
_SIGNAL_TYPES = re.compile(
    r".*(eeg|meg|exg|bipolar|ecog|lfp|dbs|signal|data|raw|electrode|unknown|n/a).*"
)
_PREFIX = re.compile(r"^(eeg|raw)[ _.:-]*")
_REFERENCE = re.compile(
    r" ?[-:] ?(ref\d?|le|ar|avg?|ave|car|cms|[am][12]|a12|aa|gnd|[lr]m|[lr]pa)$"
)
_NUMBERED = re.compile(r"(e|el|elec|electrode|(exg[ _]?)?(ch|chan|channel)|meg)?[ _.#:-]*\d+")
_NUMBERED_ANYHOW = re.compile(r"(\d-)?[a-z' _]{0,8}\d+[a-z]{0,2}")
# Russian software spells sites with Cyrillic letters, most of which look like the Latin ones.
_LATIN = str.maketrans("\u0430\u043c\u043e\u043f\u0440\u0441\u0442\u0444\u0446\u0437", "amoppctfcz")
_BODY = (
    r"thora?x?|thoracic|chest|abd(o|om|omen|ominal)?|(air)?flow|nasal|cannula|therm(istor)?|breath"
    r"(ing)?|effort|snor(e|ing)|puls?e?|heart(rate)?|hr|ibi|(body)?position|legs?|sat|(et)?co2"
    r"|photo(diode|sensor)?|light|audio|sound|mic|stimtrak"
)
_ROLES: dict[Kind, str] = {
    "stim": r"marker.?(hardware|value.?(int)?)|hardware.?markers?|ttl.?\d*|stetrigger(in|out)"
    r"|(stim|stimulus|trig|trigger|event).?(code|channel|id|value|in|type|marker)"
    r"|(trg|dtrig|mrk|evt)[ _]?\d*",
    "eog": r"(.*\W)?(eyes?|[lr]oc|[lr]eye|canthus|[hv]eo[lrud]?)\d?([\W_].*)?|pg[12]|[lr][ul][ec]"
    r"|(left|right)eye|eye(left|right)|[lr][hv]e",
    "emg": r".*(submental|mentalis|masseter|tibialis).*",
    "misc": r".*(count(er)?\b|_count|quality|imped|batter|interpolat|valid|time.?stamp|packet).*"
    r"|(.*[\W_])?(cq|eq|hsi|pow|mot|rssi|index|sync|gnd|drl|flag)([\W_].*)?|rawcq|marker.*"
    rf"|(.*[\W_])?({_BODY}|imp)([\W_].*)?",
}
_MOST_LEVELS = 16
_SHORTEST_SERIES = 4
_IMPLANTED = re.compile(r"([lr]oc|pg|hr|[lr][hv]e)[\W_]?#(-\1[\W_]?#)?")
_SPARE_SERIES = re.compile(r"(x|bip|in|ai)?\W*#\W*")


@lru_cache(maxsize=4096)
def is_site(label: str) -> bool:
    """Whether a label names a place on the head, whatever reference or unit follows it."""
    bare = _PREFIX.sub("", label.strip().lower().translate(_LATIN))
    first = re.split(r"[\W_]+", re.sub(r"^(ch)?\d+[ _:-]+", "", bare))[0]
    # Sleep labs write a derivation without its dash, as in C3A2.
    pair = re.fullmatch(r"([a-z]{1,3}(?:\d+|z))([a-z]{1,3}(?:\d+|z))", first)
    parts = pair.groups() if pair else (first,)
    return all(canonical_name(p) in ELECTRODES or _OTHER_SITES.fullmatch(p) for p in parts)


@lru_cache(maxsize=4096)
def role_by_label(label: str) -> Kind | None:
    """The kind that a label tells once its `EEG` prefix and its reference are set aside."""
    if all(part in ELECTRODES for part in canonical_name(label).split("-")):
        return None
    bare = _bare(label)
    found = (kind for kind, pattern in _ROLES.items() if re.fullmatch(pattern, bare))
    return kind_of(bare) or next(found, None)


def is_stepwise(values: Array) -> bool:
    """Whether values hold each level for a while, as codes and flags do and signals do not."""
    values = np.nan_to_num(values)
    return bool(np.count_nonzero(np.diff(values)) <= len(values) / 5)


def is_analogue(values: Array) -> bool:
    """Whether values wander between the whole numbers, so that rounding them gives no codes."""
    values = values[np.isfinite(values)]
    return not is_stepwise(values) and bool(np.median(np.abs(values - np.rint(values))) > 0.15)


def other_roles(
    labels: dict[int, str],
    declared: Sequence[str | None] = (),
    known_eeg: Collection[int] = (),
    probe: Probe | None = None,
) -> dict[int, Kind]:
    """Find, among the rows that pass for EEG, those that are something else.

    `labels` holds these rows, with an empty label where the source has none. Only a label such
    as `VEOG` can give another role to the `known_eeg` rows.
    """
    roles = {row: role for row, label in labels.items() if (role := role_by_label(label))}
    series = _series(labels)
    # LOC1 to LOC8 are the contacts of an implanted electrode, whereas LOC1 alone is an eye lead.
    roles = {
        row: role for row, role in roles.items() if not _IMPLANTED.fullmatch(series.get(row, ""))
    }
    sites = {row for row, label in labels.items() if row not in roles and is_site(label)}
    # Sleep labs call the eye leads E1 and E2. In a net, those numbers go on.
    numbered = {row: _bare(text) for row, text in labels.items() if re.match(r"e\d", _bare(text))}
    if sites and set(numbered.values()) <= {"e1", "e2"}:
        roles |= {row: "eog" for row in numbered if row not in known_eeg}
    plain = {canonical_name(labels[row]).lower() for row in sites}
    types = {row: text.lower() for row, text in enumerate(declared) if text and row in labels}
    typed = {row for row, text in types.items() if not _SIGNAL_TYPES.fullmatch(text)}
    doubtful = [row for row in labels if row not in roles and row not in known_eeg]
    for row in doubtful:
        # A type tells nothing if every channel has it.
        other_type = row in typed and row not in sites and len(typed) < len(labels)
        if other_type or _describes_another(labels[row], plain):
            roles[row] = "misc"
    doubtful = [row for row in doubtful if row not in roles and row not in sites]
    triggers = [row for row, role in roles.items() if role == "stim"]
    if probe and (doubtful or triggers):
        values = probe()
        roles |= {row: "misc" for row in triggers if not is_stepwise(values[row])}
        rest = [row for row in labels if row not in roles]
        roles |= dict.fromkeys(_by_values(labels, rest, doubtful, values), "misc")
    rest = [row for row in labels if row not in roles]
    usual = 2 * sum(row in sites or _is_numbered(labels[row], True) for row in rest) > len(rest)
    # On a cap, a further series is a bank of spare inputs. The strips F1 to F8 have no midline.
    on_cap = 2 * len(sites.intersection(rest)) > len(rest) and any(s[-1] == "z" for s in plain)
    contacts = {
        row
        for row, stem in series.items()
        if not (on_cap or (usual and _SPARE_SERIES.fullmatch(stem)))
    }
    unrecognised = [
        row
        for row in doubtful
        if row in rest and row not in contacts and not _is_numbered(labels[row], usual)
    ]
    if 2 * len(unrecognised) < len(rest):
        roles |= dict.fromkeys(unrecognised, "misc")
    return roles


@lru_cache(maxsize=4096)
def _bare(label: str) -> str:
    return _REFERENCE.sub("", _PREFIX.sub("", label.strip().lower()))


def _series(labels: dict[int, str]) -> dict[int, str]:
    """The stem of each label that ends in a number and is otherwise like several others."""
    stems = {row: re.sub(r"\d+", "#", _bare(label)) for row, label in labels.items()}
    counts = Counter(stem for stem in stems.values() if re.search(r"#[a-z]?([ _]uv)?$", stem))
    return {row: stem for row, stem in stems.items() if counts[stem] >= _SHORTEST_SERIES}


def _describes_another(label: str, sites: set[str]) -> bool:
    """Whether a label such as `Alpha_TP9` adds a word to the name of another channel."""
    # Emokit names the contact quality of F7 as QF7.
    words = re.split(r"[\W_]+|(?<=^q)", _bare(label))
    words = [canonical_name(word) for word in words if word and not word.isdigit()]
    return any(w.lower() in sites for w in words) and not all(map(is_site, words))


def _is_numbered(label: str, strictly: bool) -> bool:
    """Whether a label is as `ch7` or `E7`. Unless `strictly`, `X1` and `EEG 27-REF` count too."""
    bare = _PREFIX.sub("", label.strip().lower())
    if not bare or _NUMBERED.fullmatch(bare):
        return True
    return not strictly and bool(_NUMBERED_ANYHOW.fullmatch(_REFERENCE.sub("", bare)))


def _by_values(
    labels: dict[int, str], rows: list[int], doubtful: list[int], values: Array
) -> list[int]:
    """The doubtful rows that count or hold a few levels, provided that other rows hold a signal."""
    if values.shape[1] < 4 * _MOST_LEVELS:
        return []
    signals = [row for row in rows if _is_signal(values[row])]
    if not signals:
        return []
    found = []
    for row in set(doubtful).intersection(rows).difference(signals):
        constant = len(np.unique(values[row])) == 1
        # A numbered electrode that is flat, or a nameless one amid the others, is merely dead.
        amid = signals[0] < row < signals[-1]
        if not (constant and (_is_numbered(labels[row], False) if labels[row] else amid)):
            found.append(row)
    return found


def _is_signal(values: Array) -> bool:
    steps = np.diff(values[np.isfinite(values)])
    counts = len(steps) > 0 and np.mean(steps >= 0) > 0.97 and np.mean(steps > 0) > 0.05
    counts = counts or (len(steps) > 0 and np.mean(steps == 1) > 0.8)  # It may start again often.
    return not counts and not (is_stepwise(values) and len(np.unique(values)) <= _MOST_LEVELS)
