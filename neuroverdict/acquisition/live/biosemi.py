"""ActiView's TCP format: signed 3-byte little-endian values, all channels of a sample together."""

import numpy as np

from neuroverdict.base.stream import Ints

BITS_PER_MICROVOLT = 32
LARGEST = 2**23 - 1
NEW_EPOCH = 1 << 16
HARDWARE = 0b1010_1110 << 16
"""The Status bits that never change in a stream: the speed mode and the Mk2 flag."""
# Our replay claims the speed modes 12 to 15, which no amplifier has, with CMS in range. That frees
# bit 17 to mark its last sample, and bits 18 and 23 to tell the recording's reference.
REPLAY_END = 1 << 17
_REPLAY = 0b0011_1000 << 16
REPLAY_WORDS = {
    None: _REPLAY,
    "linked ears": _REPLAY | 1 << 18,
    "average": _REPLAY | 1 << 23,
    "CMS": _REPLAY | 1 << 18 | 1 << 23,
}


def read_word(word: int) -> tuple[bool, str | None]:
    """Whether a Status word is our replay's, and the signal's reference."""
    references = {bits: reference for reference, bits in REPLAY_WORDS.items()}
    bits = word >> 18 << 18
    return bits in references, references.get(bits, "CMS")


class Parser:
    """Turns bytes, cut anywhere, into whole samples."""

    def __init__(self, channels: int) -> None:
        self._channels = channels
        self._rest = b""

    def push(self, data: bytes) -> Ints:
        """Return (n_times, n_channels) values."""
        data = self._rest + data
        whole = len(data) - len(data) % (3 * self._channels)
        self._rest = data[whole:]
        wide = np.zeros((whole // 3, 4), np.uint8)
        wide[:, 1:] = np.frombuffer(data, np.uint8, whole).reshape(-1, 3)
        values: Ints = wide.view("<i4").reshape(-1, self._channels) >> 8
        return values


def pack(values: Ints) -> bytes:
    """The bytes of (n_times, n_channels) values."""
    wide = np.ascontiguousarray(values, "<i4").view(np.uint8)
    return wide.reshape(-1, 4)[:, :3].tobytes()
