"""Decoding a trigger channel into the onsets of its codes."""

import numpy as np

from neuroverdict.base.stream import Array, Ints

STATUS_TRIGGERS = 0xFFFF
"""The bits of BioSemi's status word that are trigger lines."""
_CMS_IN_RANGE, _BATTERY_LOW, _AMPLIFIER_BITS = 1 << 20, 1 << 22, 0xFE0000


def to_codes(values: Array) -> Ints:
    """Round a trigger channel to integers, with 0 for what is no code at all."""
    return np.rint(np.where(np.abs(values) < 2.0**53, values, 0)).astype(np.int64)


def status_faults(word: int) -> tuple[bool, bool]:
    """Whether a BioSemi status word says that CMS is out of range, and that the battery is low.

    Some software keeps the trigger bits alone. Such a word says nothing about the amplifier.
    """
    return bool(word & _AMPLIFIER_BITS) and not word & _CMS_IN_RANGE, bool(word & _BATTERY_LOW)


class TriggerDecoder:
    """Finds where codes begin, with the same result for any chunking.

    A code is the set of lines that differ from their resting level, so a pulse from 255 down to
    254 is code 1, as is one from 0 up to 1. Unless `idle` gives that level, it is learned from
    the first `settle` samples, whose onsets are reported once all of them are in.
    """

    def __init__(self, settle: int, mask: int | None = None, idle: int | None = None) -> None:
        self._settle = max(1, settle)
        self._mask = -1 if mask is None else mask
        self._learns = idle is None
        self.idle = None if idle is None else idle & self._mask
        self._first: list[Ints] = []
        self._seen = 0
        self._level: int | None = None
        self._since = 0
        self._code = 0

    def push(self, values: Array) -> list[tuple[int, int]]:
        """Take the next samples, and return (sample, code) for each onset that is now known."""
        levels = to_codes(values) & self._mask
        self._seen += len(levels)
        if self.idle is not None:
            return self._decode(levels, self.idle)
        self._first.append(levels)
        return self.flush() if self._seen >= self._settle else []

    def flush(self) -> list[tuple[int, int]]:
        """Settle on the resting level with what has come, as at the end of a short stream."""
        if self.idle is not None or not self._seen:
            return []
        levels, self._first = np.concatenate(self._first), []
        found, counts = np.unique(levels[: self._settle], return_counts=True)
        # A port rests with its eight lines all low or all high, even if a code lasts longer.
        usual = np.isin(found & 0xFF, (0, 0xFF))
        idle = int(found[np.argmax(counts + usual * self._settle)])
        # Where those eight rest low, pulses on further lines go up too.
        return self._decode(levels, idle if idle & 0xFF else int(found[found & 0xFF == 0][0]))

    def _decode(self, levels: Ints, idle: int) -> list[tuple[int, int]]:
        changes = (np.flatnonzero(levels[1:] != levels[:-1]) + 1).tolist()
        if len(levels) and levels[0] != self._level:
            changes.insert(0, 0)
        onsets = []
        for index in changes:
            sample, level = self._seen - len(levels) + index, int(levels[index])
            # Stimulus software often clears a port that was pulled high until it started.
            lasted = self._learns and sample - self._since >= self._settle
            if lasted and self._level is not None and not self._level & 0xFF:
                idle &= ~0xFF
                self._code = self._level ^ idle
            code = level ^ idle
            # Stimuli and buttons use a byte each, and one of them ending is no new event.
            if code not in (0, self._code & 0xFF, self._code & ~0xFF):
                onsets.append((sample, code))
            self._level, self._since, self._code = level, sample, code
        self.idle = idle
        return onsets
