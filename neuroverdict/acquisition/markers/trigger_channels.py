"""What a stream's trigger channels say: markers, and the health of a BioSemi amplifier."""

import re
from itertools import compress

import numpy as np

from neuroverdict.acquisition.source import SourceOptions
from neuroverdict.base.notices import Notice
from neuroverdict.base.stream import Array, Channel, StreamInfo
from neuroverdict.streaming.triggers import STATUS_TRIGGERS, TriggerDecoder, status_faults, to_codes

FAULTS = (
    "CMS is out of range, so the signal is not valid. Check the CMS and DRL electrodes.",
    "The amplifier's battery is low. Charge or change it.",
)
_SWITCHING = 0.0005
"""Seconds within which a port's lines have all switched."""
_STATUS = {"status", "trig1"}
_MAIN = {"trigger", "sti101", "sti 014"}


def _rank(names: set[str]) -> tuple[bool, ...]:
    """The main channel sorts first. Extra inputs, such as Emotiv's and LiveAmp's, sort last."""
    is_extra = any(re.match(r".*hardware|stetrigger|ttl|trg|dtrig|mrk|evt", n) for n in names)
    return not names & _STATUS, not names & _MAIN, is_extra


def _names(channel: Channel) -> set[str]:
    return {channel.name.lower(), channel.original.lower()}


def _trigger_rows(info: StreamInfo) -> list[int]:
    """The trigger channels that can be read, the main one first."""
    if info.triggers_resampled:
        return []
    rows = [row for row, channel in enumerate(info.channels) if channel.kind == "stim"]
    return sorted(rows, key=lambda row: _rank(_names(info.channels[row])))


def status_row(info: StreamInfo) -> int | None:
    """The channel that holds a status word in BioSemi's layout, if there is one."""
    rows = _trigger_rows(info)
    if rows and (_names(info.channels[rows[0]]) & _STATUS or info.device == "activetwo"):
        return rows[0]
    return None


class TriggerChannels:
    """The main channel's codes are labelled `5`, and those of any other `RESPONSE:5`."""

    def __init__(self, info: StreamInfo, options: SourceOptions, decode: bool) -> None:
        rows = _trigger_rows(info) if decode else []
        self._names = info.names
        self._filtered: set[int] = set()
        self._status = status_row(info)
        self._decoders = []
        switching = max(1, int(_SWITCHING * info.sfreq))
        for row in rows:
            mask = options.trigger_mask
            if row == self._status:
                mask = STATUS_TRIGGERS & (-1 if mask is None else mask)
            idle = options.trigger_idle if row == rows[0] else None
            prefix = "" if row == rows[0] else f"{info.channels[row].name}:"
            decoder = TriggerDecoder(round(info.sfreq), mask, idle, switching)
            self._decoders.append((row, prefix, decoder))
        self._unmoved = [row for row, _, _ in self._decoders[:1]]
        self._faults, self._word = (False, False), np.nan
        self._idle_checked = options.trigger_idle is not None or not self._decoders

    @property
    def settled(self) -> bool:
        """Whether every marker in the samples so far has been given."""
        return all(decoder.settled for _, _, decoder in self._decoders)

    def push(self, data: Array) -> list[tuple[int, str]]:
        """Take (n_channels, n_times) values, and return the (sample, label) that are now known."""
        return [
            (sample, f"{prefix}{code}")
            for row, prefix, decoder in self._decoders
            for sample, code in decoder.push(data[row])
        ]

    def flush(self) -> list[tuple[int, str]]:
        """The markers that were still undecided when the stream ended."""
        return [
            (sample, f"{prefix}{code}")
            for _, prefix, decoder in self._decoders
            for sample, code in decoder.flush()
        ]

    def notices(self, data: Array) -> list[Notice]:
        """The warnings that the chunk which was last pushed raises or withdraws."""
        notices = []
        if not self._idle_checked and (idle := self._decoders[0][2].idle) is not None:
            self._idle_checked = True
            if idle & 0xFF not in (0, 0xFF):
                text = (
                    f"The trigger channel seems to rest at {idle}, so codes are the bits that "
                    "differ from it. To take its values as they are, pass --trigger-idle 0."
                )
                notices.append(Notice("warning", text))
        if self._unmoved and (values := data[self._unmoved[0]]).any():
            name, code = self._names[self._unmoved.pop()], values[values != 0][0] * 1e6
            if 0.5 < code < 256 and abs(code - round(code)) < 1e-4:
                text = (
                    f"The trigger channel {name} was scaled from microvolts to volts along with "
                    "the signal, so it gives no markers. Store its codes as whole numbers."
                )
                notices.append(Notice("warning", text))
        for row, _, decoder in self._decoders:
            if decoder.filtered and row not in self._filtered:
                self._filtered.add(row)
                text = (
                    f"The trigger channel {self._names[row]} has been resampled or filtered, which "
                    "distorts its codes, so it gives no markers. Record it without resampling, or "
                    "give the markers with --events."
                )
                notices.append(Notice("warning", text))
        if self._status is None or not data.shape[1]:
            return notices
        if self._status in self._filtered:
            self._status = None
            return notices + [Notice("resolved", text) for text in compress(FAULTS, self._faults)]
        if not (data[self._status] != self._word).any():
            return notices
        self._word = float(data[self._status, -1])
        words = to_codes(data[self._status]) & ~STATUS_TRIGGERS
        for word in words[np.append(True, words[1:] != words[:-1])].tolist():
            faults = status_faults(word)
            for text, before, now in zip(FAULTS, self._faults, faults, strict=True):
                if now != before:
                    notices.append(Notice("warning" if now else "resolved", text))
            self._faults = faults
        return notices
