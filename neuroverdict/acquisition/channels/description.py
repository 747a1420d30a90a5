"""One description of channels, whatever the source: names, kinds, units and positions."""

import re
from collections import Counter
from collections.abc import Collection, Sequence

import numpy as np

from neuroverdict.acquisition.channels.labels import canonical_name, kind_of, shared_reference
from neuroverdict.acquisition.channels.marks import rows_named
from neuroverdict.acquisition.channels.positions import ELECTRODES, Point, flatten, helmet
from neuroverdict.acquisition.channels.profiles import PROFILES, Profile, get_profile
from neuroverdict.acquisition.channels.roles import Probe, is_analogue, other_roles
from neuroverdict.acquisition.channels.units import SI_UNITS, is_stated, parse_unit, require_unit
from neuroverdict.acquisition.channels.vendors import BOX, choose_box
from neuroverdict.acquisition.source import SourceOptions
from neuroverdict.base.errors import InputError, listed
from neuroverdict.base.limits import MAX_CHANNELS
from neuroverdict.base.stream import BRAIN_KINDS, Array, Channel, Kind

_USUAL_UNITS = {"V": 1e-6, "T": 1e-15, "T/m": 1e-13}
_KIND_OF_UNIT: dict[str, Kind] = {"V": "eeg", "T": "mag", "T/m": "grad"}
_PINS = [f"{bank}{pin}" for bank in "AB" for pin in range(1, 33)]


def describe_channels(
    labels: Sequence[str],
    *,
    options: SourceOptions,
    kinds: Sequence[str | None] | None = None,
    units: Sequence[str | None] | None = None,
    positions: Array | None = None,
    electrodes: Collection[int] = (),
    probe: Probe | None = None,
) -> tuple[tuple[Channel, ...], Array, tuple[str, ...]]:
    """Return the channels, the factors from their stored values to SI units, and warnings.

    `kinds` and `units` are as the source spells them. `positions` is (n_channels, 3), with x to
    the right, y forward and z up, and NaN or zeros where unknown. `electrodes` are the rows that
    a sidecar lists as EEG, and `probe` gives stored values by which to judge doubtful channels.
    """
    count = len(labels)
    if not 0 < count <= MAX_CHANNELS:
        raise InputError(
            f"The source has {count} channels. A signal needs between 1 and {MAX_CHANNELS}: check "
            "the header or the option `channels`, or export fewer."
        )
    given, other_boxes = choose_box(_given(labels, options), options.params.get(BOX))
    declared = ["misc" if r in other_boxes else k for r, k in enumerate(kinds or [None] * count)]
    units = units or [None] * count
    profile = get_profile(options.device) if options.device else None
    warnings: list[str] = []
    names = _name(given, declared, options, profile, warnings)
    fallback = options.unit or (profile.unit if profile and profile.kind != "eeg" else "uV")
    found = _classify(names, declared, units, _KIND_OF_UNIT[require_unit(fallback)[0]], warnings)
    names, pins = _map_pins(names, found, warnings)
    unique = _make_unique(names, warnings)
    chosen = {
        row: kind
        for name, kind in options.types.items()
        for row in rows_named(name, unique, labels)
    }
    known_eeg = {*electrodes, *chosen}
    if positions is not None:
        known_eeg.update(np.flatnonzero(np.nan_to_num(positions).any(axis=1)).tolist())
    candidates = {
        row: name if labels[row].strip() or name != f"ch{row + 1}" else ""
        for row, name in enumerate(names)
        if found[row] == "eeg"
    }
    roles = other_roles(candidates, declared, known_eeg, probe)
    # Only a label says that these are triggers, and a spare input may bear it too.
    triggers = [row for row, kind in enumerate(found) if kind == "stim" and not declared[row]]
    if probe and triggers:
        values = probe()
        roles |= {row: "misc" for row in triggers if is_analogue(values[row])}
    if others := [unique[r] for r in sorted(roles) if roles[r] != "stim" and r not in chosen]:
        warnings.append(
            f"These channels do not seem to be EEG electrodes, and are not scored: "
            f"{listed(others, 40)}. To overrule this, pass --types NAME=eeg (or stim for events)."
        )
    final = [chosen.get(row) or roles.get(row) or kind for row, kind in enumerate(found)]
    if not any(kind in BRAIN_KINDS for kind in final):
        warnings.append("No channel seems to be EEG or MEG. Name those that are: --types NAME=eeg.")
    # A channel that is set aside keeps the scale of the EEG, as a stored model may use it.
    scaled = [a if b == "misc" and a in SI_UNITS else b for a, b in zip(found, final, strict=True)]
    scales = _scale(names, scaled, units, options.unit, warnings)
    places = _place(names, final, positions, pins, warnings)
    rows = zip(unique, labels, final, scales, places, strict=True)
    channels = tuple(
        Channel(name, label.strip() or name, kind, unit, place)
        for name, label, kind, (unit, _), place in rows
    )
    return channels, np.array([factor for _, factor in scales]), tuple(warnings)


def _given(labels: Sequence[str], options: SourceOptions) -> list[str]:
    """The user's name for each channel, or else the source's."""
    if options.channels is not None and len(options.channels) != len(labels):
        raise InputError(
            f"The option `channels` gives {len(options.channels)} names, but the source has "
            f"{len(labels)} channels. Name every channel in order, triggers and auxiliary channels "
            "too."
        )
    pairs = zip(options.channels or labels, labels, strict=True)
    return [name.strip() or label for name, label in pairs]


def _name(
    labels: Sequence[str],
    declared: Sequence[str | None],
    options: SourceOptions,
    profile: Profile | None,
    warnings: list[str],
) -> list[str]:
    names = [canonical_name(label) for label in labels]
    # A user who gives names such as P3-Pz, as for a model that knows them so, keeps them.
    if options.channels is None and (site := shared_reference(labels)):
        bare = [canonical_name(re.sub(rf"(?i) ?[-:] ?{site}$", "", name)) for name in names]
        names = [old if new in names else new for old, new in zip(names, bare, strict=True)]
    blank = [
        row
        for row, name in enumerate(names)
        if not name and kind_of("", declared[row]) in (None, *BRAIN_KINDS)
    ]
    if profile and len(blank) == len(profile.channels):
        for row, name in zip(blank, profile.channels, strict=True):
            names[row] = name
        warnings.append(
            f"The channels have no labels, so the order of the {profile.name} profile is assumed: "
            f"{listed(profile.channels)}. If yours differs, give it with --channels."
        )
    elif blank:
        misfit = f", and {profile.name} has {len(profile.channels)}" if profile else ""
        warnings.append(
            f"Channels without a label: {len(blank)}{misfit}. Name them with --channels."
        )
    return [name or f"ch{row + 1}" for row, name in enumerate(names)]


def _classify(
    names: list[str],
    declared: Sequence[str | None],
    units: Sequence[str | None],
    usual: Kind,
    warnings: list[str],
) -> list[Kind]:
    # BioSemi's banks end at pin 32, so A33 belongs to a 4D helmet.
    is_helmet = {"A1", "A33", "A148"} <= set(names)
    kinds: list[Kind] = []
    foreign = []
    for name, said, unit in zip(names, declared, units, strict=True):
        kind = kind_of(name, said)
        parsed = parse_unit(unit, SI_UNITS[usual])
        if kind in (None, "eeg") and is_helmet and re.fullmatch(r"A\d+", name):
            kind = "mag"
        elif kind in (None, "eeg") and parsed and (kind is None or parsed[0] != "V"):
            kind = _KIND_OF_UNIT[parsed[0]]
        elif kind is None and is_stated(unit) and name not in ELECTRODES:
            kind = "misc"
            foreign.append(f"{name} ({unit})")
        kinds.append(kind or usual)
    if foreign:
        warnings.append(f"Not taken as brain channels, for their units: {listed(foreign)}.")
    return kinds


def _map_pins(names: list[str], kinds: list[Kind], warnings: list[str]) -> tuple[list[str], bool]:
    """Name BioSemi's pins by the 64-channel cap. Also say whether unmapped pins remain."""
    eeg = {name for name, kind in zip(names, kinds, strict=True) if kind == "eeg"}
    if eeg.issuperset(_PINS) and "C32" not in eeg:
        cap = dict(zip(_PINS, PROFILES["activetwo"].channels, strict=True))
        return [cap.get(name, name) for name in names], False
    if pins := eeg.issuperset(_PINS[:8]):
        warnings.append(
            "The labels are BioSemi pins of a cap other than the 64-channel one, so a name such "
            "as A1 or C3 is no 10-20 site. Give the sites with --channels."
        )
    return names, pins


def _scale(
    names: list[str],
    kinds: list[Kind],
    units: Sequence[str | None],
    override: str | None,
    warnings: list[str],
) -> list[tuple[str, float]]:
    scales, unread = [], []
    for name, kind, unit in zip(names, kinds, units, strict=True):
        si = SI_UNITS.get(kind, "")
        parsed = None if kind == "stim" else parse_unit(unit, si)
        if si and (parsed is None or parsed[0] != si):
            parsed = si, _USUAL_UNITS[si]
            if is_stated(unit) and kind in BRAIN_KINDS:
                unread.append(f"{name} ('{unit}')")
        scales.append(parsed or ("", 1.0))
    if override is None:
        if unread:
            warnings.append(
                f"The unit of {listed(unread)} is unknown, so the usual one (uV for "
                "EEG) is assumed. If that is wrong, give it with --unit."
            )
        return scales
    wanted = require_unit(override)
    brain = [scale for scale, kind in zip(scales, kinds, strict=True) if kind in BRAIN_KINDS]
    # Eye and heart channels that were stored like the brain channels share their fault.
    wrong = {scale for scale in brain if scale[0] == wanted[0]}
    if not wrong:
        raise InputError(
            f"The unit {override} fits none of the brain channels, as none measures {wanted[0]}."
        )
    return [wanted if scale in wrong else scale for scale in scales]


def _place(
    names: list[str], kinds: list[Kind], positions: Array | None, pins: bool, warnings: list[str]
) -> list[Point | None]:
    places: list[Point | None] = [None] * len(names)
    if positions is not None:
        for group in (("eeg",), ("mag", "grad")):
            rows = [row for row, kind in enumerate(kinds) if kind in group]
            for row, place in zip(rows, flatten(np.asarray(positions)[rows]), strict=True):
                places[row] = place
    sensors = {}
    for row, (name, kind) in enumerate(zip(names, kinds, strict=True)):
        if kind == "eeg" and not pins:
            places[row] = ELECTRODES.get(name.partition("#")[0], places[row])
        elif kind == "mag" and places[row] is None and re.fullmatch(r"A[1-9]\d{0,2}", name):
            sensors[row] = int(name[1:])
    for row, number in sensors.items():
        places[row] = helmet(number, max(148, *sensors.values()))
    if sensors:
        warnings.append("The source has no sensor positions, so maps show an approximate helmet.")
    return places


def _make_unique(names: list[str], warnings: list[str]) -> list[str]:
    """Number every holder of a shared name, so that a model cannot pick the wrong one unasked."""
    counts, taken = Counter(names), set(names)
    unique = list(names)
    for row, name in enumerate(names):
        if counts[name] > 1:
            number = 1
            while f"{name}#{number}" in taken:
                number += 1
            unique[row] = f"{name}#{number}"
            taken.add(unique[row])
    if shared := [name for name in unique if name not in counts]:
        warnings.append(
            f"Channels that share a label are told apart as {listed(shared)}. "
            "To use one under the plain name, rename them with --channels."
        )
    return unique
