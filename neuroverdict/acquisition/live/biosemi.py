"""ActiView's TCP format: signed 3-byte little-endian values, all channels of a sample together."""

import numpy as np

from neuroverdict.base.stream import Ints

BITS_PER_MICROVOLT = 32
LARGEST = 2**23 - 1
NEW_EPOCH = 1 << 16
HARDWARE = 0b1010_1110 << 16
"""The Status bits that never change in a stream: the speed mode and the Mk2 flag."""
REPLAY = HARDWARE | 1 << 20
"""Our replay's Status bits above 16. They claim speed mode 15, which no amplifier has."""
REPLAY_END = REPLAY & ~(1 << 17)
"""Speed mode 14 marks a replay's last sample."""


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
