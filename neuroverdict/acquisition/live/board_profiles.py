"""What is known of BrainFlow's boards beyond what BrainFlow itself tells."""

import platform
import re
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field

from neuroverdict.acquisition.live.packets import Counting

_LINUX, _MAC, _WINDOWS, _RASPBERRY_PI = "linux", "darwin", "win32", "linux on arm"


@dataclass(frozen=True, kw_only=True)
class BoardProfile:
    """The facts that hold for a family of boards."""

    counting: Counting | None = None
    """How its packet counter advances. Any other board's is learned from the stream."""
    params: Mapping[str, str] = field(default_factory=dict)
    """The input parameters that it needs, unless the user gives others."""
    has_own_clock: bool = False
    """Whether the device stamps its samples, where BrainFlow uses this computer's clock."""
    unit: str | None = None
    """The unit of its values, if that is not BrainFlow's usual microvolt."""
    has_trigger: bool = False
    """Whether the first of its `other_channels` is a hardware trigger."""
    systems: tuple[str, ...] = (_LINUX, _MAC, _WINDOWS, _RASPBERRY_PI)
    """Where BrainFlow has a driver for it."""

    @property
    def has_driver(self) -> bool:
        """Whether the build of BrainFlow for this computer can drive it."""
        is_arm = platform.machine().startswith(("arm", "aarch"))
        system = _RASPBERRY_PI if sys.platform == _LINUX and is_arm else sys.platform
        return system in self.systems


_PROFILES = {
    "synthetic|cyton|cyton_wifi": BoardProfile(counting=Counting(modulus=256)),
    "cyton_daisy": BoardProfile(counting=Counting(step=2, modulus=256)),
    # The hundreds of its number tell the kind of packet. Unless it is asked to find out,
    # BrainFlow takes the firmware to be version 3, and its dongle looks for no board.
    "ganglion(_native)?": BoardProfile(
        counting=Counting(samples=2, modulus=100), params={"other_info": "fw:auto"}
    ),
    "muse_(2|s|2016)(_bled)?": BoardProfile(counting=Counting(samples=12, modulus=2**16)),
    "unicorn": BoardProfile(counting=Counting(), systems=(_LINUX, _WINDOWS, _RASPBERRY_PI)),
    "ant_neuro.*": BoardProfile(
        counting=Counting(), unit="V", has_trigger=True, systems=(_LINUX, _WINDOWS)
    ),
    "crown|notion.*": BoardProfile(has_own_clock=True),
    "brainbit|callibri.*": BoardProfile(systems=(_MAC, _WINDOWS)),
    "gforce.*": BoardProfile(systems=(_WINDOWS,)),
    "pieeg": BoardProfile(systems=(_RASPBERRY_PI,)),
}


def board_profile(name: str) -> BoardProfile:
    """The profile of a board by its name after `brainflow:`. It is empty for most."""
    found = (profile for pattern, profile in _PROFILES.items() if re.fullmatch(pattern, name))
    return next(found, BoardProfile())
