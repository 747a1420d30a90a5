"""The commands on a folder of recordings, as it grows tenfold and beside a script with MNE."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import edfio
import numpy as np
import pandas as pd
import psutil

import neuroverdict as nv
from neuroverdict.acquisition.channels.profiles import TEN_TWENTY
from scripts.bench import tools

_SFREQ = 256
_SITES = TEN_TWENTY.split()
_STATED = ("seconds", "sfreq", "channels")
_OURS = [sys.executable, "-m", "neuroverdict"]


class _Cost(NamedTuple):
    """Of a command together with its workers."""

    elapsed: float
    processor: float
    megabytes: float

    def __str__(self) -> str:
        return f"{self.elapsed:.1f} s, {self.processor:.1f} s of processor, {self.megabytes:.0f} MB"


def _write_archive(folder: Path, count: int, seconds: int) -> None:
    """Simulated EDF files that all differ, each with hum, a flat electrode and one artifact."""
    rng, times = np.random.default_rng(0), np.arange(seconds * _SFREQ) / _SFREQ
    for number in range(count):
        data = rng.normal(0, 5, (len(_SITES), len(times))) + rng.normal(0, 10, len(times))
        data += 5 * np.sin(2 * np.pi * 50 * times)
        data[:, 5 * _SFREQ + 64 : 6 * _SFREQ - 64] *= 12
        data[number % len(_SITES)] = 0
        signals = [
            edfio.EdfSignal(
                row, _SFREQ, label=f"{site}-LE", physical_dimension="uV", physical_range=(-2e3, 2e3)
            )
            for site, row in zip(_SITES, data, strict=True)
        ]
        (ward := folder / f"ward-{number // 100:02}").mkdir(parents=True, exist_ok=True)
        notes = [edfio.EdfAnnotation(1, None, "eyes closed")]
        edfio.Edf(signals, annotations=notes).write(ward / f"{number:04}.edf")


def _cost(*words: object) -> _Cost:
    start, peak, used = time.perf_counter(), 0, {}
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with psutil.Popen(list(map(str, words)), **quiet) as command:
        while command.poll() is None:
            with suppress(psutil.Error):
                family = [command, *command.children(recursive=True)]
                peak = max(peak, sum(each.memory_info().rss for each in family))
                used |= {each.pid: sum(each.cpu_times()[:2]) for each in family}
            time.sleep(0.05)
    if command.returncode:
        raise SystemExit(f"{words} ended with status {command.returncode}.")
    return _Cost(time.perf_counter() - start, sum(used.values()), peak / 1e6)


def _beside_the_peer(folder: Path, scratch: Path, agreeing: Sequence[str]) -> None:
    ours_table, their_table = scratch / "ours.csv", scratch / "theirs.csv"
    turns = [
        (
            _cost(*_OURS, "inspect", folder, "--table", ours_table, "--overwrite"),
            _cost(sys.executable, "-m", "scripts.bench.quality_script", folder, their_table),
        )
        for _ in range(2)
    ]
    tables = [pd.read_csv(table) for table in (ours_table, their_table)]
    for column in agreeing:
        tools.require_agreement(f"MNE's {column}", *(t[column].to_numpy() for t in tables), 0.05)
    ours, theirs = (min(side) for side in zip(*turns, strict=True))
    tools.report("inspect", str(ours))
    tools.report("a script with MNE", str(theirs))
    shares = ours.elapsed / theirs.elapsed, ours.processor / theirs.processor
    tools.report(
        "our share of its time, and of its processor time", "{:.2f}, {:.2f}".format(*shares)
    )


def main() -> None:
    """inspect, predict and features on 200 and 2,000 simulated EDF files, and an MNE script."""
    parser = argparse.ArgumentParser()
    parser.add_argument("--files", type=int, default=200)
    parser.add_argument("--seconds", type=int, default=30, help="of each file, as the folder grows")
    parser.add_argument("--long", type=int, default=300, help="of each file, beside the script")
    parser.add_argument("--folder", type=Path, help="only race the script, on these EDF files")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        if options.folder:
            _beside_the_peer(options.folder, scratch, _STATED)
            return
        os.environ["NEUROVERDICT_CACHE"] = str(scratch / "cache")
        _write_archive(scratch / "long", options.files, options.long)
        _beside_the_peer(scratch / "long", scratch, (*_STATED, "clean_share", "mains", "markers"))
        for scale in (1, 10):
            _write_archive(scratch / f"{scale}", scale * options.files, options.seconds)
        files = sorted((scratch / "1").rglob("*.edf"))[:20]
        people = [{"subject": i, "label": i % 2, "path": file} for i, file in enumerate(files)]
        nv.train(people, "riemann").save(scratch / "model.nvm")
        commands = {
            "inspect": ["--table"],
            "predict": ["--model", scratch / "model.nvm", "--table"],
            "features": ["--method", "riemann", "--out"],
        }
        for command, flags in commands.items():
            costs = []
            for scale in (1, 10):
                words = (
                    *_OURS,
                    command,
                    scratch / f"{scale}",
                    *flags,
                    scratch / f"{command}{scale}.csv",
                )
                costs.append(_cost(*words))
                tools.report(f"{command}, {scale * options.files:,} files", str(costs[-1]))
            ratios = (f"{large / small:.2f}" for small, large in zip(*costs, strict=True))
            tools.report("  the ratios of these", ", ".join(ratios))
            tools.report("  resuming with nothing to do", str(_cost(*words, "--resume")))
