"""Live sources, and servers that let a file stand in for one."""

import importlib

from neuroverdict.acquisition.source import Source, SourceOptions
from neuroverdict.base.errors import InputError

# A module is imported only when asked for, so that one library's failure spares the others.
_MODULES = {"lsl": "lsl", "brainflow": "boards", "actiview": "actiview"}


def open_live(spec: str, options: SourceOptions) -> Source:
    """Connect to `lsl:NAME`, `brainflow:BOARD` or `actiview:HOST:PORT`, and start listening."""
    scheme, _, address = spec.partition(":")
    if scheme not in _MODULES or not address:
        raise InputError(
            f"'{spec}' is no live source. Give lsl:NAME, brainflow:BOARD or actiview:HOST:PORT."
        )
    module = importlib.import_module(f"{__name__}.{_MODULES[scheme]}")
    source: Source = module.connect(address, options)
    return source
