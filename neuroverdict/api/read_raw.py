"""A recording as an MNE object."""

import warnings
from contextlib import closing
from dataclasses import replace
from typing import Any

import mne

from neuroverdict.acquisition.files.contents import DECODED
from neuroverdict.acquisition.open import open_source
from neuroverdict.acquisition.option_checks import source_options
from neuroverdict.acquisition.source import Options
from neuroverdict.recording.to_mne import convert


def read_raw(source: Any, *, options: Options = None) -> mne.io.BaseRaw:
    """Read a recording into memory as an `mne.io.Raw`, as `run` would see it.

    Markers become annotations. A gap takes no time, and is annotated as `BAD gap (…)` and
    `EDGE boundary`, so that MNE neither cuts an epoch nor filters across it. Bad channels are in
    `info["bads"]`, with those that an operator left marked as bad. Where the source has no
    positions, those of known channel names are approximate and serve only for plots. What is
    doubtful about the recording is raised as a `RuntimeWarning`.

    Parameters
    ----------
    source : path, list of paths, array or MNE object
        Any recording that `run` reads, our own XDF included. A live source must be recorded first.
    options : SourceOptions, optional
        As in `run`.

    Returns
    -------
    mne.io.Raw
        The unfiltered signal, in SI units.

    Examples
    --------
    >>> raw = nv.read_raw("p01.xdf")
    >>> evoked = mne.Epochs(raw.filter(0.5, 30), event_id=["auditory/target"]).average()
    """
    with closing(open_source(source, replace(source_options(options), speed=None))) as opened:
        doubts = list(opened.info.warnings)
        raw = convert(opened, doubts.append).raw
    raw.info["description"] = "; ".join(filter(None, [raw.info["description"], DECODED]))
    for text in dict.fromkeys(doubts):
        warnings.warn(text, RuntimeWarning, stacklevel=2)
    return raw
