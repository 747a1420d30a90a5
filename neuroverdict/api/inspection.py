"""A first look at a source."""

import os
from typing import Any

from neuroverdict.acquisition.inspection import Inspection, inspect_source
from neuroverdict.acquisition.option_checks import source_options
from neuroverdict.acquisition.source import Options
from neuroverdict.base.errors import InputError


def inspect(source: Any, *, options: Options = None) -> Inspection:
    """Read a source, and return its channels, markers, gaps and signal quality.

    Parameters
    ----------
    source : str, path, mne.io.Raw, ndarray or list
        Anything that `run` takes. Of a live source, a few seconds are read.
    options : SourceOptions or dict, optional
        As in `run`.

    Returns
    -------
    Inspection
        Its attributes are the keys of `neuroverdict inspect --json`.

    Examples
    --------
    >>> found = nv.inspect("p01.xdf")
    >>> [channel.name for channel in found.channels if channel.good < 0.8]
    """
    if isinstance(source, str | os.PathLike) and str(source).lower().endswith(".nvm"):
        raise InputError(f"{source} is a model, not a source. Open it with load_model.")
    return inspect_source(source, source_options(options))
