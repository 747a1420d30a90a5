"""Feature checkpoints kept on disk, by the content of the recordings, the settings and the code."""

import hashlib
import json
import os
import zipfile
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import fields, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import platformdirs

from neuroverdict.acquisition.files import source_files
from neuroverdict.acquisition.files.sidecars import descriptions
from neuroverdict.base.errors import InputError
from neuroverdict.base.output import atomic_path
from neuroverdict.models.method import Method
from neuroverdict.training.cohorts.cases import Case, Entry
from neuroverdict.training.features.checkpoints import Checkpoints

_MOST_BYTES = 2 * 2**30
_PLAIN = ("reasons", "markers", "conditions", "notices", "unused", "landmarks")


def cache_folder() -> Path:
    """The folder that `NEUROVERDICT_CACHE` names, or else the user's usual place for caches."""
    return Path(os.environ.get("NEUROVERDICT_CACHE") or platformdirs.user_cache_dir("neuroverdict"))


def content_digest(source: Any) -> str:
    """Of a recording's files, or of an array, an `mne.io.Raw` or an `mne.Epochs`."""
    if isinstance(source, Path):
        return _files_digest(source_files(source))
    if isinstance(source, np.ndarray):
        layout = repr((source.shape, source.dtype.str)).encode()
        return hashlib.sha256(layout + source.tobytes()).hexdigest()
    digest = hashlib.sha256(source.get_data(verbose="error").tobytes())
    if hasattr(source, "event_id"):
        markers: object = source.tmin, source.events.tolist(), source.event_id
    else:
        notes = source.annotations
        markers = (
            source.first_time,
            np.c_[notes.onset, notes.duration].tolist(),
            [*notes.description],
        )
    info = source.info
    channels = [(c["ch_name"], c["coil_type"], c["loc"].tolist()) for c in info["chs"]]
    described = source.get_channel_types(), info["sfreq"], info["bads"], info["description"]
    digest.update(repr((channels, described, markers)).encode())
    return digest.hexdigest()


def _files_digest(paths: Sequence[Path]) -> str:
    digest = hashlib.sha256()
    for path in paths:
        with path.open("rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()


@cache
def _code_digest() -> str:
    return _files_digest(sorted(Path(__file__).parents[2].rglob("*.py")))


def _options_key(entry: Entry) -> object:
    events = entry.options.events
    described = descriptions(entry.source) if isinstance(entry.source, Path) else []
    files = _files_digest([*filter(None, [events]), *described])
    return replace(entry.options, events=None), files


def cache_path(folder: Path, case: Case, digests: Sequence[str], method: Method[Any]) -> Path:
    """The file for one case and one method. Whatever changes the features changes its name."""
    options = [_options_key(entry) for entry in case.entries]
    covariates = [case.numbers.get(name) for name in method.covariates]
    key = _code_digest(), digests, options, covariates, method.cache_key
    return folder / f"trace-{hashlib.sha256(repr(key).encode()).hexdigest()[:40]}.npz"


def load_checkpoints(path: Path) -> Checkpoints | None:
    """None for an entry that is absent or damaged, which is then simply computed again."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
            arrays = dict(stored)
        path.touch()
        return Checkpoints(**json.loads(str(arrays.pop("plain"))), **arrays)
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
        return None


def store_checkpoints(path: Path, checkpoints: Checkpoints) -> None:
    """A cache that cannot be written costs time, and nothing else."""
    values = {field.name: getattr(checkpoints, field.name) for field in fields(checkpoints)}
    plain = json.dumps({name: values.pop(name) for name in _PLAIN})
    with suppress(OSError, InputError):
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with atomic_path(path, overwrite=True) as partial:
            np.savez(partial, plain=plain, **values)


def prune(folder: Path) -> None:
    """Remove the least recently used entries, beyond 2 GiB."""
    with suppress(OSError):
        stats = [(path.stat(), path) for path in folder.glob("trace-*.npz")]
        total = 0
        for stat, path in sorted(stats, key=lambda pair: -pair[0].st_mtime):
            total += stat.st_size
            if total > _MOST_BYTES:
                path.unlink()
