"""Feature checkpoints kept on disk, by the content of the recordings, the settings and the code."""

import hashlib
import json
import os
import zipfile
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import platformdirs

from neuroverdict.acquisition.files.sidecars import descriptions
from neuroverdict.base.errors import InputError
from neuroverdict.base.output import atomic_path
from neuroverdict.models.method import Method
from neuroverdict.training.cohorts.cases import Case, Entry, files_digest
from neuroverdict.training.features.checkpoints import Checkpoints

_MOST_BYTES = 2 * 2**30


def cache_folder() -> Path:
    """The folder that `NEUROVERDICT_CACHE` names, or else the user's usual place for caches."""
    named = os.environ.get("NEUROVERDICT_CACHE")
    return Path(named or platformdirs.user_cache_dir("neuroverdict")).absolute()


@cache
def _code_digest() -> str:
    return files_digest(sorted(Path(__file__).parents[2].rglob("*.py")))


def _options_key(entry: Entry) -> object:
    events = entry.options.events
    described = descriptions(entry.source) if isinstance(entry.source, Path) else []
    files = files_digest([*filter(None, [events]), *described])
    return replace(entry.options, events=None), files


def cache_path(case: Case, method: Method[Any]) -> Path:
    """The file for one case and one method. Whatever changes the features changes its name."""
    options = [_options_key(entry) for entry in case.entries]
    covariates = [case.numbers.get(name) for name in method.covariates]
    key = _code_digest(), case.digests, options, covariates, method.cache_key
    return cache_folder() / f"trace-{hashlib.sha256(repr(key).encode()).hexdigest()[:40]}.npz"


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
    values = vars(checkpoints)
    arrays: dict[str, Any] = {k: v for k, v in values.items() if isinstance(v, np.ndarray)}
    plain = json.dumps({k: v for k, v in values.items() if k not in arrays})
    with suppress(OSError, InputError):
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with atomic_path(path, overwrite=True, rescue=False) as partial:
            np.savez(partial, plain=plain, **arrays)


def prune() -> None:
    """Remove the least recently used entries, beyond 2 GiB."""
    with suppress(OSError):
        stats = [(path.stat(), path) for path in cache_folder().glob("trace-*.npz")]
        total = 0
        for stat, path in sorted(stats, key=lambda pair: -pair[0].st_mtime):
            total += stat.st_size
            if total > _MOST_BYTES:
                path.unlink()
