"""What a stream's trigger channels say: markers, and the health of a BioSemi amplifier."""

import numpy as np

from neuroverdict.acquisition.source import SourceOptions
from neuroverdict.base.stream import Array, Notice, StreamInfo
from neuroverdict.streaming.triggers import STATUS_TRIGGERS, TriggerDecoder, status_faults, to_codes

FAULTS = (
    "CMS is out of range, so the signal is not valid. Check the CMS and DRL electrodes.",
    "The amplifier's battery is low. Charge or change it.",
)
_STATUS = {"status", "trig1"}
_MAIN = {"trigger", "sti101", "sti 014"}


class TriggerChannels:
    """The main channel's codes are labelled `5`, and those of any other `RESPONSE:5`."""

    def __init__(self, info: StreamInfo, options: SourceOptions, decode: bool) -> None:
        names = {
            row: {channel.name.lower(), channel.original.lower()}
            for row, channel in enumerate(info.channels)
            if channel.kind == "stim"
        }
        rows = sorted(names, key=lambda row: (not names[row] & _STATUS, not names[row] & _MAIN))
        self._status: int | None = None
        if rows and (names[rows[0]] & _STATUS or info.device == "activetwo"):
            self._status = rows[0]
        self._decoders = []
        for row in rows if decode else ():
            mask = options.trigger_mask
            if row == self._status:
                mask = STATUS_TRIGGERS & (-1 if mask is None else mask)
            idle = options.trigger_idle if row == rows[0] else None
            prefix = "" if row == rows[0] else f"{info.channels[row].name}:"
            self._decoders.append((row, prefix, TriggerDecoder(round(info.sfreq), mask, idle)))
        self._faults = (False, False)
        self._idle_checked = options.trigger_idle is not None or not self._decoders

    @property
    def settled(self) -> bool:
        """Whether every marker in the samples so far has been given."""
        return all(decoder.idle is not None for _, _, decoder in self._decoders)

    def push(self, data: Array) -> list[tuple[int, str]]:
        return [
            (sample, f"{prefix}{code}")
            for row, prefix, decoder in self._decoders
            for sample, code in decoder.push(data[row])
        ]

    def flush(self) -> list[tuple[int, str]]:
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
        if self._status is None or not data.shape[1]:
            return notices
        words = to_codes(data[self._status]) & ~STATUS_TRIGGERS
        for word in words[np.append(True, words[1:] != words[:-1])].tolist():
            faults = status_faults(word)
            for text, before, now in zip(FAULTS, self._faults, faults, strict=True):
                if now != before:
                    notices.append(Notice("warning" if now else "resolved", text))
            self._faults = faults
        return notices
