"""Loading BrainFlow, and what the rows of each board's table mean.

The profiles hold what is known of the boards beyond what BrainFlow itself tells.
"""

import importlib
import importlib.resources
import platform
import re
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from types import ModuleType

import numpy as np

from neuroverdict.acquisition.live.packets import Counting
from neuroverdict.base.errors import InputError
from neuroverdict.base.stream import Array

_LINUX, _MAC, _WINDOWS, _RASPBERRY_PI = "linux", "darwin", "win32", "linux on arm"
PRESETS = {"default": 0, "auxiliary": 1, "ancillary": 2}
TRIGGER = "Trigger"
CYTON_RAIL = 4.5 / 24
"""The volts at which a Cyton saturates, at its default gain."""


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


def load_brainflow() -> ModuleType:
    """BrainFlow's `board_shim` module, with its native library loaded."""
    try:
        shim = importlib.import_module("brainflow.board_shim")
        if sys.version_info < (3, 12):
            # BrainFlow looks for its library beside a module, where this Python takes only a
            # package. It would then turn to pkg_resources, which many environments lack.
            vars(shim)["files"] = lambda _: importlib.resources.files("brainflow")
        shim.BoardShim.disable_board_logger()
    except (ImportError, OSError, AttributeError) as error:
        missing = error.name if isinstance(error, ModuleNotFoundError) else None
        if missing == "pkg_resources":
            remedy = 'Use Python 3.12 or later, or run: pip install "setuptools<82"'
        elif missing:
            remedy = "Run: pip install brainflow"
        else:
            remedy = "Run: pip install --force-reinstall --no-deps brainflow"
        raise InputError(f"The BrainFlow library cannot be loaded ({error}). {remedy}") from error
    return shim


def board_ids(shim: ModuleType) -> dict[str, int]:
    """The boards whose tables can be read, by their names after `brainflow:`."""
    ids = {board.name.lower().replace("_board", ""): board.value for board in shim.BoardIds}
    return {name: number for name, number in ids.items() if name not in ("no", "streaming")}


def board_name(shim: ModuleType, text: str) -> str:
    """Our name for the board that `text` gives by any spelling, or by BrainFlow's number."""
    wanted = text.lower().replace("-", "_").replace("_board", "")
    if wanted == "streaming" or text == str(shim.BoardIds.STREAMING_BOARD.value):
        raise InputError(
            "BrainFlow's streaming board is not supported, as it shares the signal by multicast. "
            "Connect to the board itself, or send its signal over LSL."
        )
    for name, number in board_ids(shim).items():
        if wanted in (name, name.removesuffix("_file")) or text == str(number):
            return name
    raise InputError(f"BrainFlow has no board '{text}'. `neuroverdict sources` lists them.")


@dataclass(frozen=True)
class BoardLayout:
    """Where a board's table holds what. Its rows are the columns of a BrainFlow file."""

    name: str
    sfreq: float
    width: int
    rows: list[int]
    """The channels, to which `labels`, `kinds` and `units` belong. A label may be empty."""
    labels: list[str]
    kinds: list[str]
    units: list[str | None]
    time_row: int
    marker_row: int
    counter_row: int
    counting: Counting | None


def board_layout(board: str, preset: int = 0) -> BoardLayout:
    """Describe a board, named in any way that `board_name` accepts."""
    shim = load_brainflow()
    name = board_name(shim, board)
    if name == "playback_file":
        raise InputError(
            "Name the board that made the file, as in the parameter `master_board=cyton`."
        )
    number = board_ids(shim)[name]
    if preset not in shim.BoardShim.get_board_presets(number):
        raise InputError(f"{name} has no preset {list(PRESETS)[preset]}. Leave it out.")
    table = shim.BoardShim.get_board_descr(number, preset)
    sites = table.get("eeg_names", "").split(",")
    names = dict(zip(table.get("eeg_channels", ()), sites, strict=False))
    rows: dict[int, tuple[str, str]] = {}
    for kind in ("eeg", "eog", "ecg", "emg"):
        for count, row in enumerate(table.get(f"{kind}_channels", ()), 1):
            label = names.get(row, "") if kind == "eeg" else f"{kind.upper()}{count}"
            rows.setdefault(row, (label, kind))
    if not rows:
        for key in [key for key in table if key.endswith("_channels")]:
            for count, row in enumerate(table[key], 1):
                rows.setdefault(row, (f"{key.removesuffix('_channels')}{count}", "misc"))
    profile = board_profile(name)
    units = [profile.unit] * len(rows)
    if profile.has_trigger:
        rows[table["other_channels"][0]] = TRIGGER, "stim"
        units.append(None)
    return BoardLayout(
        name=name,
        sfreq=float(table["sampling_rate"]),
        width=table["num_rows"],
        rows=list(rows),
        labels=[label for label, _ in rows.values()],
        kinds=[kind for _, kind in rows.values()],
        units=units,
        time_row=table["timestamp_channel"],
        marker_row=table["marker_channel"],
        counter_row=table["package_num_channel"],
        counting=None if preset else profile.counting,
    )


def unix_seconds(stamps: Array) -> Array:
    """Unix timestamps in seconds. Some devices, such as the Crown, send milliseconds."""
    return np.where(stamps > 1e11, stamps / 1000, stamps)
