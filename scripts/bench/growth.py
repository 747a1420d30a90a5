"""The time and memory that training takes as cohorts grow, each in a process of its own."""

import argparse
import multiprocessing
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import edfio
import numpy as np

import neuroverdict as nv
from neuroverdict.models.methods import METHODS
from scripts.bench.tools import noise, numbered, peak_megabytes

_MOST_CHANNELS = {"coherence-kpls": 72}
_STIMULUS_LOCKED = ("erp-linear", "erp-mkl", "stockwell-knn")


class Size(NamedTuple):
    """Of a cohort. `seconds` are each subject's."""

    channels: int
    subjects: int
    seconds: int


class Cost(NamedTuple):
    """Processor time, and peak memory."""

    seconds: float
    megabytes: float


def write_cohort(folder: Path, size: Size, sfreq: int = 128) -> list[dict]:
    """Simulated noise as EDF files, with a marker every second."""
    marks = [edfio.EdfAnnotation(second, None, "1") for second in range(1, size.seconds - 1)]
    rows = []
    for i in range(size.subjects):
        data = 1e6 * noise(size.seconds * sfreq, size.channels, i)
        signals = [
            edfio.EdfSignal(row, sfreq, label=name, physical_dimension="uV")
            for name, row in zip(numbered(size.channels), data, strict=True)
        ]
        edfio.Edf(signals, annotations=marks).write(path := folder / f"{i}.edf")
        rows.append({"subject": i, "label": i % 2, "path": path})
    return rows


def _train(cohort: list[dict], method: str) -> Cost:
    settings = {"channels": "all"} | ({"events": "1"} if method in _STIMULUS_LOCKED else {})
    import sklearn.linear_model  # noqa: F401 (so that importing it is not timed)

    train, start = nv.train, time.process_time()
    train(cohort, method, settings=settings, cache=False)
    return Cost(time.process_time() - start, peak_megabytes())


def training_cost(cohort: list[dict], method: str) -> Cost:
    """The processor time of `train` with nothing cached, and the peak memory of its process."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(_train, cohort, method).result()


def main() -> None:
    """training on 20 subjects of 16 channels and 30 s, and on ten times each. Takes methods."""
    parser = argparse.ArgumentParser()
    parser.add_argument("methods", nargs="*", default=list(METHODS))
    methods, usual = parser.parse_args().methods, Size(16, 20, 30)
    sizes = [usual, *(usual._replace(**{k: 10 * v}) for k, v in usual._asdict().items())]
    print("\n| Method | Usual | Channels | Subjects | Length |")
    with tempfile.TemporaryDirectory() as folder:
        cohorts: dict[Size, list[dict]] = {}
        for method in methods:
            cells = []
            for wanted in sizes:
                size = wanted._replace(
                    channels=min(wanted.channels, _MOST_CHANNELS.get(method, np.inf))
                )
                if size not in cohorts:
                    cohorts[size] = write_cohort(Path(tempfile.mkdtemp(dir=folder)), size)
                limited = f" (at {size.channels})" if size != wanted else ""
                cost = training_cost(cohorts[size], method)
                cells.append(f"{cost.seconds:.1f} s, {cost.megabytes:.0f} MB{limited}")
            print(f"| `{method}` | {' | '.join(cells)} |", flush=True)
