"""When bad channels forbid a decision."""

from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from typing import Any

from neuroverdict.base.notices import Notice, NoticeKind
from neuroverdict.models.method import Fitted, Method
from neuroverdict.models.tally import named_faults

_OFTEN = 0.2
"""A channel counts as rebuilt once it was in this share of the accepted segments."""
_MOST_REBUILT = 1 / 8
"""With more of its channels rebuilt, a model still gives a label, but errs too often to decide."""
_MOST_RELIANCE = 1 / 3


def failed_channels(state: Mapping[str, Any]) -> Notice | None:
    """If bad channels keep all new evidence out: which they are, and what to do."""
    if not (failed := state.get("failed")):
        return None
    return NoticeKind.CHANNELS_FAILED(named_faults(failed), state["cause"], channels=tuple(failed))


class ChannelUse:
    """How much a fitted method rests on each of its channels."""

    def __init__(self, method: Method[Any], fitted: Fitted) -> None:
        self._method, self._fitted = method, fitted

    @cached_property
    def _features(self) -> Sequence[Collection[str]] | None:
        """The channels of each selected feature. One feature of them all stands for even use."""
        told = self._method.feature_channels(self._fitted)
        return told if told is None or any(told) else [self._method.montage.names]

    def obstacles(self, state: Mapping[str, Any]) -> list[Notice]:
        """Why there can be no decision. `state` is from `Evidence.channel_state`."""
        reasons = []
        if failure := failed_channels(state):
            reasons.append(failure)
        counts, montage = state.get("interpolated", {}), self._method.montage
        rebuilt = tuple(name for name, n in counts.items() if n >= _OFTEN * state["accepted"])
        total = len({*montage.names, *montage.reference})
        most = max(1, int(_MOST_REBUILT * total))
        if len(rebuilt) > most:
            reasons.append(NoticeKind.TOO_MANY_REBUILT(most, total, channels=rebuilt))
        elif rebuilt and (needed := self._rests_on(rebuilt)):
            reasons.append(NoticeKind.RESTS_ON_REBUILT(channels=needed))
        return reasons

    def _rests_on(self, rebuilt: Collection[str]) -> tuple[str, ...]:
        """The rebuilt channels that the features use, if too many features are lost with them.

        A pair of channels is lost with either one. A method that does not tell its channels might
        rest on any one of them.
        """
        if self._features is None:
            return tuple(name for name in rebuilt if name in self._method.montage.names)
        lost = 0.0
        for channels in self._features:
            hit = sum(name in channels for name in rebuilt)
            lost += hit / len(channels) if len(channels) > 2 else hit > 0
        if lost / len(self._features) < _MOST_RELIANCE:
            return ()
        return tuple(name for name in rebuilt if any(name in own for own in self._features))
