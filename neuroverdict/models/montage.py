"""Settles which channels a method uses and how they are referenced."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from neuroverdict.acquisition.channels import canonical_name
from neuroverdict.base.errors import InputError
from neuroverdict.base.stream import BRAIN_KINDS, Channel, StreamInfo
from neuroverdict.models.settings import SignalSettings
from neuroverdict.streaming.preprocessing import Preprocessing

_EAR_PAIRS = (("A1", "A2"), ("M1", "M2"))
_EARS = {name for pair in _EAR_PAIRS for name in pair}


@dataclass(frozen=True)
class Montage:
    channels: tuple[Channel, ...]
    reference: tuple[str, ...] = ()
    """The channels whose mean is subtracted. None leaves the reference as recorded."""
    recorded_reference: str | None = None
    eog: tuple[str, ...] = ()
    """The EOG channels that are there to be used."""

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(channel.name for channel in self.channels)

    def preprocessing(self, settings: SignalSettings, **further: Any) -> Preprocessing:
        return Preprocessing(
            channels=self.names,
            reference=self.reference,
            band=settings.band,
            notch=settings.notch,
            **further,
        )


def choose_montage(
    settings: SignalSettings, infos: Sequence[StreamInfo], linked_ears: bool = False
) -> tuple[Montage, list[str]]:
    """The montage that all of `infos` can serve, and notes on what had to be left out.

    With `linked_ears`, `reference=auto` takes the ears where they were recorded.
    """
    everywhere = set.intersection(*(set(info.names) for info in infos))
    shared = {c.name: c for c in infos[0].channels if c.name in everywhere and c.kind != "stim"}
    scalp = _scalp(list(shared.values()))
    notes = []
    if settings.channels == "all":
        channels = scalp
        if partial := {c.name for info in infos for c in _scalp(info.channels)} - everywhere:
            notes.append(f"Left out, as some recordings lack them: {', '.join(sorted(partial))}.")
    elif settings.channels == type(settings)().channels:
        channels = [shared[name] for name in settings.channels if name in shared]
        if lacking := [name for name in settings.channels if name not in shared]:
            notes.append(f"The cohort lacks {', '.join(lacking)}. The other channels are used.")
    else:
        channels = [shared[name] for name in _named("channels", settings.channels, shared)]
    if not channels:
        raise InputError(
            f"None of the EEG or MEG channels needed is in every recording. {infos[0].name} has "
            f"{', '.join(infos[0].names[:20])}. Name the channels with --channels, or choose "
            "among them with --set channels=A,B,... or channels=all."
        )
    references = {info.reference for info in infos}
    reference: tuple[str, ...] = ()
    if channels[0].kind == "eeg":
        reference = _reference(settings, shared, "CMS" in references, linked_ears)
    if reference == tuple(channel.name for channel in channels) and len(channels) == 1:
        if settings.reference != "auto":
            raise InputError(f"{reference[0]} cannot be its own reference. Name another.")
        reference = ()
    eog = tuple(c.name for c in shared.values() if c.kind == "eog" and c not in channels)
    recorded = references.pop() if len(references) == 1 else None
    return Montage(tuple(channels), reference, recorded, eog), notes


def _scalp(channels: Sequence[Channel]) -> list[Channel]:
    """The brain channels of the commonest kind, without the ears."""
    brain = [c for c in channels if not set(c.name.split("-")) <= _EARS or c.kind != "eeg"]
    return max(([c for c in brain if c.kind == kind] for kind in BRAIN_KINDS), key=len)


def _named(key: str, names: Sequence[str], shared: dict[str, Channel]) -> tuple[str, ...]:
    found = [name if name in shared else canonical_name(name) for name in names]
    if lacking := [name for name in found if name not in shared]:
        raise InputError(
            f"{key} names {', '.join(lacking)}, which not every recording has. "
            f"Choose from {', '.join(shared) or 'none: the recordings share no channel'}."
        )
    return tuple(dict.fromkeys(found))


def _reference(
    settings: SignalSettings, shared: dict[str, Channel], unreferenced: bool, linked_ears: bool
) -> tuple[str, ...]:
    ears = next((pair for pair in _EAR_PAIRS if set(pair) <= set(shared)), ())
    average = tuple(c.name for c in _scalp([c for c in shared.values() if c.kind == "eeg"]))
    match settings.reference:
        case "auto":
            return ears if ears and linked_ears else average if unreferenced else ()
        case "ears":
            return _named("reference", ears or _EAR_PAIRS[0], shared)
        case "average":
            return average
        case "recorded":
            return ()
        case names:
            return _named("reference", names, shared)
