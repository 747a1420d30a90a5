"""Settles which channels a method uses and how they are referenced."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from neuroverdict.acquisition.channels import canonical_name
from neuroverdict.base.errors import InputError, listed
from neuroverdict.base.stream import BRAIN_KINDS, Channel, StreamInfo
from neuroverdict.models.interpolation import ChannelInterpolator
from neuroverdict.models.settings import SignalSettings
from neuroverdict.streaming.preprocessing import Preprocessing

MIDLINE = "midline"
"""As a `recorded_reference`, it stands for any electrode on the midline."""
_EAR_PAIRS = (("A1", "A2"), ("M1", "M2"))
_EARS = {name for pair in _EAR_PAIRS for name in pair}
_MOST_LACKING = 0.25
"""Rebuilt in more of a cohort than this, a channel would tell the model who lacked it."""


@dataclass(frozen=True)
class Montage:
    """The channels that a method scores, and those that serve it as reference or EOG."""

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
        """The steps for these channels and `settings`. `further` sets any other field."""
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

    A channel that a few recordings lack or mark as bad is kept, and rebuilt for them.
    With `linked_ears`, `reference=auto` takes the ears where they were recorded.
    """
    shared = _available(infos)
    while True:
        montage, notes = _choose(settings, infos, shared, linked_ears)
        lost = beyond_repair(montage, infos)
        if not lost:
            return montage, notes
        shared = {name: channel for name, channel in shared.items() if name not in lost}


def _choose(
    settings: SignalSettings,
    infos: Sequence[StreamInfo],
    shared: dict[str, Channel],
    linked_ears: bool,
) -> tuple[Montage, list[str]]:
    notes = []
    # A channel that most recordings mark as bad is used only if it is asked for by name.
    marks = Counter(c.name for info in infos for c in info.channels if c.bad)
    unmarked = {name: c for name, c in shared.items() if marks[name] <= _MOST_LACKING * len(infos)}
    if settings.channels == "all":
        channels = _scalp(list(unmarked.values()))
        if partial := {c.name for info in infos for c in _scalp(info.channels)} - set(shared):
            notes.append(f"Left out, as some recordings lack them: {', '.join(sorted(partial))}.")
    elif settings.channels == type(settings)().channels:
        channels = [unmarked[name] for name in settings.channels if name in unmarked]
        if lacking := [name for name in settings.channels if name not in shared]:
            notes.append(f"The cohort lacks {', '.join(lacking)}. The other channels are used.")
    else:
        channels = [shared[name] for name in _named("channels", settings.channels, shared)]
    marked = [name for name in shared if name not in unmarked and shared[name] not in channels]
    if marked and not channels:
        raise InputError(
            f"Every channel that could be used is marked as bad: {listed(marked, 20)}. Mark fewer "
            "with the option `bad`, or in the file."
        )
    if marked and len(infos) > 1:
        notes.append(f"Left out, as many recordings mark them as bad: {listed(marked, 20)}.")
    if not channels:
        raise InputError(
            f"None of the EEG or MEG channels needed is in every recording. {infos[0].name} has "
            f"{', '.join(infos[0].names[:20])}. Name the channels with the option `channels`, or "
            "choose among them with the setting `channels=A,B,...` or channels=all."
        )
    references = {info.reference for info in infos}
    reference: tuple[str, ...] = ()
    if channels[0].kind == "eeg":
        reference = _reference(settings, shared, unmarked, "CMS" in references, linked_ears)
    if reference == tuple(channel.name for channel in channels) and len(channels) == 1:
        if settings.reference != "auto":
            raise InputError(f"{reference[0]} cannot be its own reference. Name another.")
        reference = ()
    eog = tuple(c.name for c in unmarked.values() if c.kind == "eog" and c not in channels)
    recorded = references.pop() if len(references) == 1 else None
    return Montage(tuple(channels), reference, recorded, eog), notes


def _available(infos: Sequence[StreamInfo]) -> dict[str, Channel]:
    """The channels that every recording has, and the brain channels that only a few lack."""
    counts = Counter(name for info in infos for name in info.names)
    fullest = max(infos, key=lambda info: sum(counts[name] for name in info.names))
    found: dict[str, Channel] = {}
    for channel in (channel for info in (fullest, *infos) for channel in info.channels):
        lacking = len(infos) - counts[channel.name]
        most = _MOST_LACKING * len(infos) if channel.kind in BRAIN_KINDS else 0
        if channel.kind != "stim" and lacking <= most and channel.name not in found:
            found[channel.name] = replace(channel, bad=False)
    return found


def beyond_repair(montage: Montage, infos: Sequence[StreamInfo]) -> set[str]:
    """The montage's channels that some recording lacks, and cannot have rebuilt."""
    lost: set[str] = set()
    for info in infos:
        absent = {*montage.names, *montage.reference} - set(info.names)
        if absent and ChannelInterpolator(montage.channels, montage.reference, info).obstacle(
            absent
        ):
            lost |= absent
    return lost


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
    settings: SignalSettings,
    shared: dict[str, Channel],
    unmarked: dict[str, Channel],
    unreferenced: bool,
    linked_ears: bool,
) -> tuple[str, ...]:
    ears = next((pair for pair in _EAR_PAIRS if set(pair) <= set(unmarked)), ())
    average = tuple(c.name for c in _scalp([c for c in unmarked.values() if c.kind == "eeg"]))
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
