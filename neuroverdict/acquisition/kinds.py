"""The kinds of source: how each is recognised, and what opens it."""

import glob
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from neuroverdict.acquisition.files import natural_order, open_file
from neuroverdict.acquisition.files.arrays import from_array
from neuroverdict.acquisition.option_checks import unused_params
from neuroverdict.acquisition.source import Source, SourceOptions
from neuroverdict.base.errors import InputError
from neuroverdict.base.plugins import SOURCES, load_plugin, plugin_names
from neuroverdict.base.stream import StreamInfo

LIVE = ("lsl", "brainflow", "actiview")


def list_sources(sources: Any) -> list[Any]:
    """One source or several as a list, with wildcards expanded and each file as a `Path`."""
    if not isinstance(sources, Sequence) or isinstance(sources, str | bytes):
        sources = [sources]
    return [found for item in sources for found in _expand(item)]


def source_kind(item: object) -> str:
    """One of the schemes, `xdf`, `file`, `raw`, `array`, `plugin` or `source`."""
    # One letter before the colon is a Windows drive.
    found = re.match(r"([A-Za-z][\w-]+):", item) if isinstance(item, str) else None
    if found and (scheme := found.group(1).lower()) in (*LIVE, "sim"):
        return scheme
    if found and not os.path.exists(found.string):  # noqa: PTH110 (it never raises)
        offered = [name.lower() for name in plugin_names(SOURCES)]
        if scheme in offered:
            return "plugin"
        others = "".join(f"{name}:ADDRESS, " for name in offered)
        raise InputError(
            f"'{item}' is neither a file nor a known kind of source. Give a path, lsl:NAME, "
            f"{others}brainflow:BOARD, actiview:HOST:PORT or sim:DEVICE."
        )
    if isinstance(item, str | os.PathLike):
        return "xdf" if os.fspath(item).lower().endswith((".xdf", ".xdfz", ".xdf.gz")) else "file"
    if hasattr(item, "get_data") and hasattr(item, "ch_names"):
        return "raw"
    if isinstance(item, np.ndarray):
        return "array"
    if _is_source(item):
        return "source"
    raise InputError(
        f"An object of type {type(item).__name__} is no source. "
        "Give a path, the name of a stream, an mne.io.Raw, "
        "or a NumPy array of shape (n_channels, n_times)."
    )


def _expand(item: Any) -> Sequence[Any]:
    """Expand a wildcard, as shells on Windows do not."""
    if source_kind(item) not in ("file", "xdf"):
        return [item]
    if not str(item).strip():
        raise InputError("The name of the source is empty. Give a path or a live stream.")
    pattern = os.path.expanduser(os.fspath(item))  # noqa: PTH111 (it never raises)
    if os.path.exists(pattern) or not re.search(r"[*?[]", pattern):  # noqa: PTH110
        return [Path(pattern)]
    # Brackets are more often part of a folder's name than a set of characters.
    for spelling in (pattern.replace("[", "[[]"), pattern):
        if found := glob.glob(spelling):  # noqa: PTH207 (the pattern may be absolute)
            return sorted(map(Path, found), key=natural_order)
    raise InputError(f"No file matches {item}. Check the name and the folder.")


def open_one(item: Any, kind: str, options: SourceOptions) -> Source:
    """Open a source of a known kind. Its module is imported only now, as some are slow to load."""
    if kind in ("raw", "array") and unused_params(options):
        raise InputError("Data in memory has no use for a parameter. Leave it out.")
    source: Source = item
    if kind in LIVE:
        from neuroverdict.acquisition.live import open_live

        source = open_live(kind + item[len(kind) :], options)
    elif kind == "sim":
        from neuroverdict.acquisition.simulator import open_simulated

        source = open_simulated(item.partition(":")[2], options)
    elif kind == "xdf":
        from neuroverdict.recording.reader import open_xdf

        source = open_xdf(item, options)
    elif kind == "raw":
        from neuroverdict.acquisition.files.mne_formats import from_mne

        source = from_mne(item, options)
    elif kind == "array":
        source = from_array(item, options)
    elif kind == "plugin":
        source = _open_plugin(item, options)
    elif kind == "file":
        source = open_file(item, options)
    return source


def _is_source(item: Any) -> bool:
    has_methods = all(callable(getattr(item, name, None)) for name in ("events", "close"))
    return has_methods and isinstance(getattr(item, "info", None), StreamInfo)


def _open_plugin(text: str, options: SourceOptions) -> Source:
    scheme, _, address = text.partition(":")
    source: Source = load_plugin(SOURCES, scheme)(address, options)
    if not _is_source(source):
        raise InputError(
            f"The package that offers {scheme}: returned an object of type "
            f"{type(source).__name__}, which is no "
            "source. A source has a StreamInfo named info, and the methods events and close."
        )
    return source
