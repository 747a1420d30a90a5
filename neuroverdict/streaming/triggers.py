"""Decoding a trigger channel into the onsets of its codes."""

from collections import Counter, deque
from itertools import pairwise, takewhile

import numpy as np

from neuroverdict.base.stream import Array, Ints

STATUS_TRIGGERS = 0xFFFF
"""The bits of BioSemi's status word that are trigger lines."""
_CMS_IN_RANGE, _BATTERY_LOW, _AMPLIFIER_BITS = 1 << 20, 1 << 22, 0xFE0000
_NO_CHANGE = -1
"""What Brain Products' apps send on every sample but those where the lines change."""
_FEW = 5
_BEFORE_EDGE, _AFTER_EDGE, _SHARP = 128, 32, 4


def to_codes(values: Array) -> Ints:
    """Round a trigger channel to integers, with 0 for what is no code at all."""
    return np.rint(np.where(np.abs(values) < 2.0**53, values, 0)).astype(np.int64)


def status_faults(word: int) -> tuple[bool, bool]:
    """Whether a BioSemi status word says that CMS is out of range, and that the battery is low.

    Some software keeps the trigger bits alone. Such a word says nothing about the amplifier.
    """
    return bool(word & _AMPLIFIER_BITS) and not word & _CMS_IN_RANGE, bool(word & _BATTERY_LOW)


def is_filtered(values: Array) -> bool:
    """Whether a trigger channel ramps or rings around an edge, where it should jump."""
    values = np.where(np.abs(values) < 2.0**53, values, 0)
    steps = np.diff(values)
    # An analogue trigger input is noisy, and that is no fault.
    moves = np.abs(steps) > np.clip(8 * np.median(np.abs(steps)), 0.02, 0.4)
    ramps = moves[1:] & moves[:-1] & (steps[1:] * steps[:-1] > 0)
    if (ramps & (np.abs(values - np.rint(values))[1:-1] > 0.05)).any():
        return True
    # Large values are stored without fractions, but still swing to both sides of the rest.
    keeps_moving = np.convolve(moves, np.ones(4)).max() == 4
    levels, counts = np.unique(np.rint(values), return_counts=True)
    return bool(keeps_moving and 0 < counts.argmax() < len(levels) - 1)


class TriggerDecoder:
    """Finds where codes begin, with the same result for any chunking.

    A code is the set of lines that differ from their resting level, so a pulse from 255 down to
    254 is code 1, as is one from 0 up to 1. Unless `idle` gives that level, it is learned from
    the first `settle` samples, whose onsets are reported once all of them are in.

    A channel that mostly holds -1 reports only the changes of its lines. A channel that was
    low-pass filtered gives no codes at all, as they cannot be told from the ringing. Its first
    edge shows that, so the first onset waits for up to 32 samples after it.

    A port's lines do not all switch at once. A value that lies between its neighbours for at most
    `switching` samples is the beginning of the next one, so every onset waits for that long.
    """

    def __init__(
        self, settle: int, mask: int | None = None, idle: int | None = None, switching: int = 1
    ) -> None:
        self.filtered = False
        self._switching = switching
        self._settle = max(1, settle)
        self._mask = -1 if mask is None else mask
        self._learns = idle is None
        self.idle = None if idle is None else idle & self._mask
        self._seen, self._newest = 0, np.nan
        self._changes: list[tuple[int, int]] = []
        """The samples at which the value changed, with that value, until they are decoded."""
        self._rests_at_no_change: bool | None = None
        self._changes_only: bool | None = None
        self._around_edge: Array | None = np.empty(0)
        """The latest values, until the first edge has been judged."""
        self._edge: int | None = None
        self._levels: deque[tuple[int, int]] = deque()
        """The changes of the lines that count, until they are known not to be passing."""
        self._value: int | None = None
        self._level: int | None = None
        self._since = self._code = 0

    @property
    def settled(self) -> bool:
        """Whether every onset in the samples so far has been returned."""
        return not (self._changes or self._levels)

    def push(self, values: Array) -> list[tuple[int, int]]:
        """Take the next samples, and return (sample, code) for each onset that is now known."""
        first, self._seen = self._seen, self._seen + len(values)
        if self.filtered or not len(values):
            return []
        if (values != self._newest).any():
            codes = to_codes(np.append(self._newest, values))
            changed = codes[1:] != codes[:-1]
            changed[0] |= not first
            found = np.flatnonzero(changed)
            self._changes += zip((first + found).tolist(), codes[found + 1].tolist(), strict=True)
            self._newest = float(values[-1])
        if self._around_edge is not None:
            self._judge_edge(np.append(self._around_edge, values), at_end=False)
        return [] if self.settled else self._release(at_end=False)

    def flush(self) -> list[tuple[int, int]]:
        """Decide with what has come, as at the end of a short stream."""
        if self._around_edge is not None:
            self._judge_edge(self._around_edge, at_end=True)
        return [] if self.settled else self._release(at_end=True)

    def _judge_edge(self, recent: Array, at_end: bool) -> None:
        if self._edge is None:
            self._edge = next((sample for sample, _ in self._changes if sample), None)
        self._around_edge = recent[-_BEFORE_EDGE - _AFTER_EDGE :]
        if self._edge is None:
            return
        at = len(recent) - self._seen + self._edge
        near = np.unique(recent[max(0, at - _SHARP) : at + _SHARP])
        if self._seen >= self._edge + _SHARP and len(near) == 2 and near[1] - near[0] >= 2:
            self._around_edge = None  # Ringing would begin with smaller steps.
        elif at_end or self._seen >= self._edge + _AFTER_EDGE:
            self._around_edge = None
            self.filtered = is_filtered(recent[max(0, at - _BEFORE_EDGE) : at + _AFTER_EDGE])
            if self.filtered:
                self._changes.clear()

    def _release(self, at_end: bool) -> list[tuple[int, int]]:
        if self._edge is not None and self._around_edge is not None:
            return []
        if self._changes_only is None and not self._learn_kind(at_end):
            return []
        if self.idle is None:
            self.idle = self._learn_idle(at_end)
        if self.idle is None:
            return []
        for sample, value in self._changes:
            if self._changes_only and value == _NO_CHANGE:
                continue
            before, self._value = self._value, value
            if before is None or value == before or (value ^ before) & self._mask:
                self._levels.append((sample, value & self._mask))
        self._changes = []
        return self._decode(self.idle, at_end)

    def _learn_kind(self, at_end: bool) -> bool:
        """Find out whether the channel reports levels or only changes. False if it is too early."""
        if self._rests_at_no_change is None:
            end = self._settle if self._learns else _FEW
            if self._seen < end and not at_end:
                return False
            lengths = _lengths(self._changes, min(end, self._seen))
            self._rests_at_no_change = 2 * lengths[_NO_CHANGE] > lengths.total()
        if not self._rests_at_no_change:
            self._changes_only = False
            return True
        others = [value for _, value in self._changes if value != _NO_CHANGE]
        if not others:
            self._changes.clear()
            return False
        # A port that rests with all lines high also reads -1 if it is signed, but then goes below.
        self._changes_only = others[0] >= 0
        if self._learns and not self._changes_only:
            self.idle = self._mask
        return True

    def _learn_idle(self, at_end: bool) -> int | None:
        skipped = _NO_CHANGE if self._changes_only else None
        levels = [(at, value & self._mask) for at, value in self._changes if value != skipped]
        end = levels[0][0] + self._settle
        lengths = _lengths(levels, min(end, self._seen))
        if self._changes_only and lengths[0]:
            return 0
        if self._seen < end and not at_end:
            return None
        if self._changes_only:
            # What came before the first change is unknown, and that change leads away from rest.
            later = _lengths(levels[bool(levels[0][0]) :], min(end, self._seen))
            lengths = Counter({v: n for v, n in later.items() if v & 0xFF in (0, 0xFF)} or {0: 1})
        # A port rests with its eight lines all low or all high, even if a code lasts longer.
        idle = max(sorted(lengths), key=lambda level: (level & 0xFF in (0, 0xFF), lengths[level]))
        # Where those eight rest low, pulses on further lines go up too.
        return idle if idle & 0xFF else min(level for level in lengths if not level & 0xFF)

    def _next_level(self, idle: int) -> tuple[int, int]:
        """Where the lines next began to change, and the level at which they settled."""
        sample, level = self._levels.popleft()
        soon = takewhile(lambda change: change[0] - sample <= self._switching, self._levels)
        passed = [level]
        for _, later in list(soon):
            if self._level is None or idle in passed:
                break
            if not all(_lies_between(self._level, value, later) for value in passed):
                break
            passed.append(self._levels.popleft()[1])
        return sample, passed[-1]

    def _decode(self, idle: int, at_end: bool) -> list[tuple[int, int]]:
        onsets = []
        while self._levels and (at_end or self._levels[0][0] + self._switching < self._seen):
            sample, level = self._next_level(idle)
            before, self._level = self._level, level
            if level == before:
                self._code = 0  # The return to rest was never sent, or fell in a gap.
            elif before is not None:
                # Stimulus software often clears a port that was pulled high until it started.
                lasted = self._learns and sample - self._since >= self._settle
                if lasted and not before & 0xFF:
                    idle &= ~0xFF
                    self._code = before ^ idle
            code = level ^ idle
            # Stimuli and buttons use a byte each, and one of them ending is no new event.
            if code not in (0, self._code & 0xFF, self._code & ~0xFF):
                onsets.append((sample, code))
            self._since, self._code = sample, code
        self.idle = idle
        return onsets


def _lies_between(before: int, value: int, after: int) -> bool:
    """Whether `value` has switched only lines that differ between its neighbours."""
    return not (value ^ before) & ~(after ^ before)


def _lengths(changes: list[tuple[int, int]], end: int) -> Counter[int]:
    """For how many samples before `end` each value is held."""
    lengths: Counter[int] = Counter()
    for (start, value), (stop, _) in pairwise([*changes, (end, 0)]):
        if start < end:
            lengths[value] += min(stop, end) - start
    return lengths
