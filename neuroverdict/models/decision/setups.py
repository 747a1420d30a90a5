"""What a stream's description says of how it was recorded, and whether a model knows that."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from msgspec import Struct

from neuroverdict.base.errors import listed
from neuroverdict.base.notices import NoticeKind
from neuroverdict.base.stream import BRAIN_KINDS, StreamInfo
from neuroverdict.models.decision.findings import Finding
from neuroverdict.models.montage import MIDLINE, Montage

_RATE_TOLERANCE = 0.005
"""A rate that was worked out from timestamps is not exact."""
_CUTOFF_TOLERANCE = 0.1
"""Formats round a cut-off, or give it as a time constant."""
_MOST_ABSENT = 1 / 8
"""This share of the channels, and at least one, may be absent as failed electrodes."""
_FEWEST_SUBJECTS = 4
_STATED = {
    "device": "device {}",
    "reference": "reference {}",
    "highpass": "high-pass {:g} Hz",
    "lowpass": "low-pass {:g} Hz",
    "notch": "notch {:g} Hz",
}


class Setup(Struct, frozen=True):
    """A recording set-up. What a source leaves unstated is None, and matches anything."""

    sfreq: float
    channels: tuple[str, ...]
    """The brain channels. Those without a position are left out if others have one."""
    device: str | None = None
    reference: str | None = None
    highpass: float | None = None
    lowpass: float | None = None
    notch: float | None = None

    @classmethod
    def of(cls, info: StreamInfo) -> "Setup":
        """The set-up that a stream describes."""
        brain = [channel for channel in info.channels if channel.kind in BRAIN_KINDS]
        names = sorted(c.name for c in [c for c in brain if c.position] or brain)
        stated = info.device, info.reference, info.highpass, info.lowpass, info.notch
        return cls(info.sfreq, tuple(names), *stated)

    def __str__(self) -> str:
        stated = [text.format(v) for key, text in _STATED.items() if (v := getattr(self, key))]
        return ", ".join([f"{self.sfreq:g} Hz", f"{len(self.channels)} channels", *stated])

    def differences(self, known: "Setup") -> list[str]:
        """How this set-up differs from a `known` one, as phrases such as `250 Hz, not 128 Hz`."""
        found = []
        if not math.isclose(self.sfreq, known.sfreq, rel_tol=_RATE_TOLERANCE):
            found.append(f"a rate of {self.sfreq:g} Hz, not {known.sfreq:g} Hz")
        if further := sorted(set(self.channels) - set(known.channels)):
            found.append(f"also the channels {listed(further)}")
        absent = sorted(set(known.channels) - set(self.channels))
        if len(absent) > max(1, _MOST_ABSENT * len(known.channels)):
            found.append(f"without the channels {listed(absent)}")
        for key, text in _STATED.items():
            own, theirs = getattr(self, key), getattr(known, key)
            if own and theirs and not _same(own, theirs):
                found.append(f"{text.format(own)}, not {text.format(theirs)}")
        return found


def _same(own: Any, theirs: Any) -> bool:
    if isinstance(own, str):
        return bool(own.casefold() == theirs.casefold())
    return math.isclose(own, theirs, rel_tol=_CUTOFF_TOLERANCE)


def usual_setups(setups: Sequence[Setup]) -> tuple[Setup, ...]:
    """The distinct set-ups of a cohort, without any that only a few of its subjects had."""
    counts = Counter(setups)
    alike = {s: sum(n for other, n in counts.items() if not other.differences(s)) for s in counts}
    enough = min(_FEWEST_SUBJECTS, max(alike.values(), default=0))
    return tuple(setup for setup, _ in counts.most_common() if alike[setup] >= enough)


def setup_differences(known: Sequence[Setup], info: StreamInfo) -> list[str]:
    """How a stream differs from the nearest `known` set-up, unless the user vouches for it."""
    setup = Setup.of(info)
    return [] if info.same_setup else min(map(setup.differences, known), key=len, default=[])


@dataclass(frozen=True)
class SetupCheck:
    """The montage that a method was trained with, and the set-ups on which it was tested."""

    montage: Montage
    setups: Sequence[Setup] = ()

    def findings(self, info: StreamInfo) -> list[Finding]:
        """What a stream's description alone shows to be unlike the training data."""
        is_tested = any(setup.reference == info.reference for setup in self.setups)
        found = [] if is_tested else self._on_reference(info)
        if differences := setup_differences(self.setups, info):
            found.append(Finding(NoticeKind.OTHER_SETUP("; ".join(differences)), "decision"))
        return found

    def _on_reference(self, info: StreamInfo) -> list[Finding]:
        known, stated = self.montage.recorded_reference, info.reference
        if self.montage.reference or not stated or stated == known:
            return []
        if known == MIDLINE:
            return (
                [] if stated.endswith("z") else [Finding(NoticeKind.NOT_MIDLINE(stated), "label")]
            )
        if info.same_setup or (known is None and stated != "CMS"):
            return []
        return [Finding(NoticeKind.REFERENCE(stated, known or "another"), "label")]
