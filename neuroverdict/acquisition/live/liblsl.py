"""Loading and configuring liblsl, which reads its configuration once in a process."""

import importlib
import os
import re
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

from neuroverdict.base.errors import InputError
from neuroverdict.base.loopback import LOOPBACK, QUIET

_RUNTIME = (
    "It needs Microsoft's Visual C++ runtime: install https://aka.ms/vs/17/release/vc_redist.x64.exe"
    " and try again. If that does not help, run"
)
_confined: bool | None = None
"""Whether discovery stays on this machine. None until liblsl has been configured."""


def _own_configuration() -> str | None:
    """The text of the file that liblsl would read, if the user has one."""
    places = ("lsl_api.cfg", "~/lsl_api/lsl_api.cfg", "/etc/lsl_api/lsl_api.cfg")
    for place in (os.environ.get("LSLAPICFG", ""), *places):
        try:
            return Path(place).expanduser().read_text(encoding="latin-1")
        except (OSError, RuntimeError):
            continue
    return None


def load_pylsl(local: bool) -> ModuleType:
    """Import pylsl. With `local`, discovery is confined to this machine."""
    global _confined
    try:
        pylsl = importlib.import_module("pylsl")
        if _confined is None:
            own = _own_configuration()
            if local or own is None:
                pylsl.set_config_content(QUIET + LOOPBACK * local)
            elif not re.search(r"(?m)^\s*\[log\]", own):
                pylsl.set_config_content(f"{own}\n{QUIET}")
            _confined = local or bool(re.search(r"(?m)^\s*ResolveScope\s*=\s*machine", own or ""))
    except (ImportError, OSError, RuntimeError, AttributeError) as error:
        cause = str(error).strip().partition("\n")[0]
        on_windows = sys.platform == "win32" and not isinstance(error, ImportError)
        raise InputError(
            f"The LSL library cannot be loaded ({cause}). {_RUNTIME if on_windows else 'Run'}: "
            "pip install --force-reinstall --no-deps pylsl, or set PYLSL_LIB to the path of "
            "liblsl 1.18 or later."
        ) from error
    if local and not _confined:
        raise InputError(
            "This process already uses LSL on the network, and liblsl cannot be confined "
            "afterwards. Ask for local discovery from the first use of LSL on."
        )
    return pylsl


def stream_name(name: str) -> str:
    """The name for a stream of ours, unless liblsl would refuse it."""
    if not name:
        raise InputError("An LSL stream needs a name. Give one that is not empty.")
    return name


def marker_outlet(name: str, *, local: bool, kind: str = "Markers") -> Any:
    """A pylsl outlet of one string a sample, at no regular rate."""
    pylsl = load_pylsl(local)
    info = pylsl.StreamInfo(
        stream_name(name), kind, 1, 0.0, pylsl.cf_string, f"neuroverdict-{name}"
    )
    return pylsl.StreamOutlet(info)
