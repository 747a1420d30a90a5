"""Messages as ZeroMQ frames: the topic, UTF-8 JSON, and then one raw frame for each array."""

from collections.abc import Sequence
from typing import Any

import msgspec
import numpy as np

from neuroverdict.inference.messages import Message, topic

TOPICS = ("status", "verdict", "features", "epoch", "trial")
DISPLAY = "display"
"""No message has this topic. Subscribing to it asks a run for all that the monitor draws."""
MONITOR_TOPICS = (*TOPICS, "wideband", DISPLAY)
_FIRST_ARRAY = 2


def encode(message: Message) -> list[bytes]:
    """The frames of a message. Arrays are sent in single precision."""
    arrays: list[bytes] = []

    def set_aside(array: Any) -> dict[str, object]:
        arrays.append(np.ascontiguousarray(array, "<f4").tobytes())
        return {"frame": _FIRST_ARRAY + len(arrays) - 1, "dtype": "<f4", "shape": array.shape}

    text = msgspec.json.encode(message, enc_hook=set_aside)
    return [topic(message).encode(), text, *arrays]


def decode(frames: Sequence[bytes]) -> Message:
    """Raises ValueError, LookupError or TypeError for frames that are no message."""

    def take_up(_: type, found: Any) -> object:
        if found is None:
            return None
        return np.frombuffer(frames[found["frame"]], "<f4").reshape(found["shape"])

    message: Message = msgspec.json.decode(frames[1], type=Message, dec_hook=take_up)
    return message
