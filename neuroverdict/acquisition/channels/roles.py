"""Telling the electrodes from everything else that a vendor stores among them as EEG.

A counter or an eye lead that is scored as brain signal can end in a false verdict, whereas an
electrode that is left out only costs a little evidence. So a doubtful channel is left out, and
named.
"""

import re
from collections.abc import Callable, Collection, Sequence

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
_REFERENCE = re.compile(r" ?[-:] ?(ref\d?|le|ar|avg?|ave|car|cms|[am][12]|a12|aa|gnd)$")
_NUMBERED = re.compile(r"(e|el|elec|electrode|(exg[ _]?)?(ch|chan|channel)|meg)?[ _.#:-]*\d+")
_NUMBERED_ANYHOW = re.compile(r"(\d-)?[a-z' _]{0,8}\d+[a-z]{0,2}")
_ROLES: dict[Kind, str] = {
    "stim": r"marker.?(hardware|value.?(int)?)|hardware.?markers?|ttl.?\d*|stetrigger(in|out)"
    r"|(stim|stimulus|trig|trigger|event).?(code|channel|id|value|in)",
    "eog": r"(.*\W)?(eyes?|[lr]oc|[lr]eye|canthus|[hv]eo[lrud]?)\d?([\W_].*)?|pg[12]|[lr][ul][ec]",
    "emg": r".*(submental|mentalis|masseter|tibialis).*",
    "misc": r".*(count(er)?\b|_count|quality|imped|batter|interpolat|valid|time.?stamp|packet).*"
    r"|(.*[\W_])?(cq|eq|hsi|pow|mot|rssi|index|sync|gnd|drl|flag)([\W_].*)?|rawcq|marker.*",
}
_MOST_LEVELS = 16


def is_site(label: str) -> bool:
    """Whether a label names a place on the head, whatever reference or unit follows it."""
    first = re.split(r"[\W_]+", _PREFIX.sub("", label.strip().lower()))[0]
    return canonical_name(first) in ELECTRODES or bool(_OTHER_SITES.fullmatch(first))


def role_by_label(label: str) -> Kind | None:
    """The kind that a label tells once its `EEG` prefix and its reference are set aside."""
    if all(part in ELECTRODES for part in canonical_name(label).split("-")):
        return None
    bare = _REFERENCE.sub("", _PREFIX.sub("", label.strip().lower()))
    found = (kind for kind, pattern in _ROLES.items() if re.fullmatch(pattern, bare))
    return kind_of(bare) or next(found, None)


def is_stepwise(values: Array) -> bool:
    """Whether values hold each level for a while, as codes and flags do and signals do not."""
    values = np.nan_to_num(values)
    return bool(np.count_nonzero(np.diff(values)) <= len(values) / 5)


def other_roles(
    labels: dict[int, str],
    declared: Sequence[str | None] = (),
    vouched: Collection[int] = (),
    probe: Probe | None = None,
) -> dict[int, Kind]:
    """Find, among the rows that pass for EEG, those that are something else.

    `labels` holds these rows, with an empty label where the source has none. The `vouched` rows
    are known to be electrodes, so only a label such as `VEOG` can give them another role.
    """
    roles = {row: role for row, label in labels.items() if (role := role_by_label(label))}
    sites = {row for row, label in labels.items() if row not in roles and is_site(label)}
    plain = {canonical_name(labels[row]).lower() for row in sites}
    types = {row: text.lower() for row, text in enumerate(declared) if text and row in labels}
    typed = {row for row, text in types.items() if not _SIGNAL_TYPES.fullmatch(text)}
    doubtful = [row for row in labels if row not in roles and row not in vouched]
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
    mostly_sites = 2 * len(sites.intersection(rest)) > len(rest)
    strangers = [r for r in doubtful if r in rest and not _is_numbered(labels[r], mostly_sites)]
    if 2 * len(strangers) < len(rest):
        roles |= dict.fromkeys(strangers, "misc")
    return roles


def _describes_another(label: str, sites: set[str]) -> bool:
    """Whether a label such as `Alpha_TP9` adds a word to the name of another channel."""
    words = re.split(r"[\W_]+", _REFERENCE.sub("", _PREFIX.sub("", label.lower())))
    words = [canonical_name(word) for word in words if word and not word.isdigit()]
    return any(w.lower() in sites for w in words) and not all(map(is_site, words))


def _is_numbered(label: str, mostly_sites: bool) -> bool:
    """Among named sites, `X1` or `EEG 27-REF` is a spare input. Elsewhere it is an electrode."""
    bare = _PREFIX.sub("", label.strip().lower())
    if not bare or _NUMBERED.fullmatch(bare):
        return True
    return not mostly_sites and bool(_NUMBERED_ANYHOW.fullmatch(_REFERENCE.sub("", bare)))


def _by_values(
    labels: dict[int, str], rows: list[int], doubtful: list[int], values: Array
) -> list[int]:
    """The doubtful rows that count or hold a few levels, provided that other rows hold a signal."""
    if values.shape[1] < 4 * _MOST_LEVELS:
        return []
    signals = [row for row in rows if _is_signal(values[row])]
    found = []
    for row in set(doubtful).intersection(rows).difference(signals) if signals else ():
        constant = len(np.unique(values[row])) == 1
        # A numbered electrode that is flat, or a nameless one amid the others, is merely dead.
        amid = signals[0] < row < signals[-1]
        if not (constant and (_is_numbered(labels[row], False) if labels[row] else amid)):
            found.append(row)
    return found


def _is_signal(values: Array) -> bool:
    steps = np.diff(values[np.isfinite(values)])
    counts = len(steps) > 0 and np.mean(steps >= 0) > 0.97 and np.mean(steps > 0) > 0.05
    return not counts and not (is_stepwise(values) and len(np.unique(values)) <= _MOST_LEVELS)
