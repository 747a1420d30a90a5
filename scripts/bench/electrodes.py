"""Verdicts on real, left-out subjects whose electrodes are made to fail, and false alarms.

    python -m scripts.bench electrodes [--method riemann] [--reject auto] [--repeats 3]
        [--only clean|faults]

The recordings are real and the faults are simulated. The failing electrode differs from subject
to subject, so that every site has its turn.
"""

import argparse
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

import mne
import numpy as np

import neuroverdict as nv
from neuroverdict.acquisition.open import open_source
from neuroverdict.base.stream import Array, Chunk, Gap, StreamInfo
from neuroverdict.models.estimators.folds import subject_folds
from neuroverdict.streaming.bad_channels import BadChannelFinder, block_length, coarsened
from neuroverdict.training.cohorts.cohort import Cohort
from scripts.bench.tools import report

DATA = Path(__file__).parents[3] / "shared" / "data"
CLEAN = {
    "moscow": "*/*.eea",
    "depression": "*.edf",
    "eegmat": "*.edf",
    "uci-erp": "*.fif",
    "digit-oddball": "*.vhdr",
    "muse-oddball": "*.csv",
}
Fault = Callable[[Array, int, float], Array]
"""From the signal, the failing row and the rate to the spoilt signal. A row of NaN is absent."""


def _flat(share: float) -> Fault:
    def fault(data: Array, row: int, sfreq: float) -> Array:
        others = np.random.default_rng(row).permutation(np.delete(np.arange(len(data)), row))
        data[[row, *others[: max(0, int(share * len(data)) - 1)]]] = 0
        return data

    return fault


def _noisy(start: float) -> Fault:
    def fault(data: Array, row: int, sfreq: float) -> Array:
        part = data[row, round(start * sfreq) :]
        part += np.random.default_rng(row).normal(0, 20 * part.std(), len(part))
        return data

    return fault


def _absent(data: Array, row: int, sfreq: float) -> Array:
    data[row] = np.nan
    return data


def _pop(data: Array, row: int, sfreq: float) -> Array:
    part = data[row, round(5.3 * sfreq) :]
    part += 50 * data[row].std() * np.exp(-np.arange(len(part)) / (0.3 * sfreq))
    return data


FAULTS: dict[str, Fault] = {
    "no fault": lambda data, row, sfreq: data,
    "one flat": _flat(0),
    "one 20 times as noisy": _noisy(0),
    "one as noisy from 4.6 s": _noisy(4.6),
    "one absent": _absent,
    "one pop": _pop,
    "an eighth flat": _flat(1 / 8),
    "a quarter flat": _flat(1 / 4),
    "half flat": _flat(1 / 2),
}


def _stretches(path: Any) -> tuple[StreamInfo, list[Array]]:
    """The unbroken stretches of a recording."""
    parts: list[list[Array]] = [[]]
    with closing(open_source(path, nv.SourceOptions())) as source:
        for event in source.events():
            if isinstance(event, Chunk):
                parts[-1].append(event.data)
            elif isinstance(event, Gap):
                parts.append([])
    return source.info, [np.hstack(part) for part in parts if part]


def called_bad(path: Path) -> Iterator[str | None]:
    """The fault, or None, of each second of each EEG channel of a recording."""
    info, stretches = _stretches(path)
    rows = [row for row, channel in enumerate(info.channels) if channel.kind == "eeg"]
    finder = BadChannelFinder([info.channels[row] for row in rows], info.sfreq)
    length = block_length(info)
    for data in stretches:
        for start in range(0, data.shape[1] - length + 1, length):
            block = data[None, rows, start : start + length]
            (bad,) = finder.judge(block, coarsened(block, info.sfreq))
            yield from map(bad.get, range(len(rows)))


def spoilt(path: Any, channels: tuple[str, ...], fault: Fault, turn: int) -> mne.io.RawArray:
    """A recording's `channels`, with the fault in the one whose `turn` it is."""
    info, (data,) = _stretches(path)
    data = data[[info.names.index(name) for name in channels]]
    data = fault(data, turn % len(channels), info.sfreq)
    present = ~np.isnan(data[:, 0])
    described = mne.create_info(np.array(channels)[present].tolist(), info.sfreq, "eeg")
    return mne.io.RawArray(data[present], described, verbose="error")


def left_out(
    cohort: Path, method: str, settings: dict[str, str], faults: dict[str, Fault], repeats: int = 1
) -> dict[str, list[Any]]:
    """For each fault, every subject's result from a model trained on the other four folds."""
    rows = [
        {"subject": case.subject, "label": case.label, "path": case.entries[0].source}
        for case in Cohort(cohort).cases
    ]
    y = np.unique([str(row["label"]) for row in rows], return_inverse=True)[1]
    results: dict[str, list[Any]] = {name: [] for name in faults}
    folds = (subject_folds(y, np.arange(len(y)), 5, seed) for seed in range(repeats))
    for seed, tested in ((seed, fold) for seed, own in enumerate(folds) for fold in own):
        model = nv.train([rows[i] for i in np.flatnonzero(~tested)], method, settings=settings)
        for name, fault in faults.items():
            subjects = [
                rows[i] | {"path": spoilt(rows[i]["path"], model.channels, fault, i + 7 * seed)}
                for i in np.flatnonzero(tested).tolist()
            ]
            results[name] += nv.predict(subjects, model).subjects
    return results


def main() -> None:
    """false alarms on clean recordings, and the labels that survive failing electrodes."""
    parser = argparse.ArgumentParser(prog="electrodes")
    parser.add_argument("--method", default="riemann")
    parser.add_argument("--reject", default="auto")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--only", choices=("clean", "faults"))
    asked = parser.parse_args()
    if not DATA.is_dir():
        report("skipped", "../shared/data is absent")
        return
    for name, pattern in CLEAN.items() if asked.only != "faults" else ():
        paths = [path for path in sorted((DATA / name).glob(pattern)) if path.stem != "cohort"]
        counts = Counter(why for path in paths for why in called_bad(path))
        total = counts.total()
        del counts[None]
        share = f"{counts.total() / total:.2%} of {total}"
        report(f"{name}: channel-seconds called bad", f"{share} {dict(counts)}")
    for name in ("moscow", "depression") if asked.only != "clean" else ():
        results = left_out(
            DATA / name / "cohort.csv",
            asked.method,
            {"reject": asked.reject},
            FAULTS,
            asked.repeats,
        )
        for fault, subjects in results.items():
            pairs = zip(subjects, results["no fault"], strict=True)
            kept = [now.predicted == clean.predicted for now, clean in pairs if clean.predicted]
            wrong = [subject.predicted != subject.label for subject in subjects if subject.decided]
            report(
                f"{name}, {fault}",
                f"{sum(kept)} of {len(kept)} keep their label, "
                f"{sum(not subject.predicted for subject in subjects)} have none, "
                f"{len(wrong)} decided, {sum(wrong)} of them wrongly",
            )
