"""A simulated cohort on disk: one FIF file a subject, and the table that lists them."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from neuroverdict.acquisition.simulator.parameters import make_plan
from neuroverdict.acquisition.simulator.source import SimulatedSource, open_simulated
from neuroverdict.acquisition.simulator.studies import get_study
from neuroverdict.acquisition.source import SourceOptions
from neuroverdict.acquisition.tables.table import write_table
from neuroverdict.base.errors import InputError
from neuroverdict.base.output import atomic_path, check_target
from neuroverdict.base.stream import Chunk, Marker

COLUMNS = ("subject", "label", "path", "age", "sex", "severity")
MAX_SUBJECTS = 10_000
MAX_SECONDS = 3600
"""A file is written from memory, where an hour of the Magnes profile takes 2.9 GB."""
HELMET_RADIUS = 0.12


def simulate_cohort(
    method: str,
    out: Path,
    *,
    subjects: int = 20,
    seed: int = 0,
    effect: float | str = 1.0,
    seconds: float | None = None,
    overwrite: bool = False,
    progress: Callable[[str, int, int], None] | None = None,
) -> Path:
    """Write recordings of controls and patients for `method`, and return the cohort table's path.

    Half of the subjects are patients, who carry `effect`. With 0, the groups do not differ,
    and with `realistic` they differ about as much as in the papers.
    """
    study = get_study(method)
    params = {"method": method, "seed": str(seed), "effect": str(effect)}
    if seconds is not None:
        params["seconds"] = str(seconds)
    plan = make_plan(params)
    if plan.seconds > MAX_SECONDS:
        raise InputError(f"{seconds:g} s is too long for a file. Give at most {MAX_SECONDS}.")
    if not 2 <= subjects <= MAX_SUBJECTS:
        raise InputError(f"A cohort takes from 2 to {MAX_SUBJECTS} subjects, not {subjects}.")
    names = [f"sim-{number:03}" for number in range(1, subjects + 1)]
    table, paths = Path(out, "cohort.csv"), [Path(out, f"{name}_raw.fif") for name in names]
    _prepare(table, paths, overwrite)

    rng = np.random.default_rng(seed)
    patients = rng.permutation(subjects) < subjects // 2
    rows = []
    for name, path, patient in zip(names, paths, patients, strict=True):
        own = params | {"seed": str(rng.integers(2**63)), "effect": str(plan.effect * patient)}
        options = SourceOptions(params=own, sfreq=study.sfreq, channels=study.channels)
        source = open_simulated(study.device, options)
        _write_fif(source, path)
        age, sex = rng.integers(20, 61), rng.choice(["F", "M"])
        severity = max(round(50 + 30 * source.subject.size + rng.normal(0, 4)), 0)
        rows.append((name, "patient" if patient else "control", path.name, age, sex, severity))
        if progress:
            progress("Simulating", len(rows), subjects)
    write_table(table, COLUMNS, rows, overwrite)
    return table


def _prepare(table: Path, paths: list[Path], overwrite: bool) -> None:
    try:
        table.parent.mkdir(parents=True, exist_ok=True)
        for path in (table, *paths):
            check_target(path, overwrite)
        # If this run is interrupted, no old table may lend its labels to the new recordings.
        table.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot use {table.parent} as a folder: {error.strerror}. Choose another."
        ) from error


def _write_fif(source: SimulatedSource, path: Path) -> None:
    import mne

    stream = source.info
    kept = [channel.kind != "stim" for channel in stream.channels]
    channels = [channel for channel in stream.channels if channel.kind != "stim"]
    blocks, markers = [], []
    for event in source.events():
        if isinstance(event, Chunk):
            blocks.append(event.data[kept].astype(np.float32))
        elif isinstance(event, Marker):
            markers.append(event)
    with mne.use_log_level("error"):
        info = mne.create_info([c.name for c in channels], stream.sfreq, [c.kind for c in channels])
        info["description"] = f"simulated device={stream.device}"
        for channel, entry in zip(channels, info["chs"], strict=True):
            if channel.kind == "mag" and channel.position:
                entry["loc"][:3] = _on_helmet(*channel.position)
        raw = mne.io.RawArray(np.hstack(blocks), info)
        onsets = [marker.sample / stream.sfreq for marker in markers]
        raw.set_annotations(mne.Annotations(onsets, 0, [marker.label for marker in markers]))
        with atomic_path(path, overwrite=True) as partial:
            raw.save(partial)


def _on_helmet(x: float, y: float) -> list[float]:
    polar, azimuth = np.hypot(x, y) * np.pi / 2, np.arctan2(y, x)
    across = np.sin(polar) * HELMET_RADIUS
    return [across * np.cos(azimuth), across * np.sin(azimuth), np.cos(polar) * HELMET_RADIUS]
