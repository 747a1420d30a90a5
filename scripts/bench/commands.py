"""The time and memory of the commands other than `train`, as their input grows tenfold."""

import argparse
import csv
import io
import multiprocessing
import os
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import neuroverdict as nv
from neuroverdict import cli
from scripts.bench import tools
from scripts.bench.growth import Cost, Size, write_cohort

Commands = list[list[object]]
_STUDY = """name = "Growth"
source = "sim:qsi"
[options]
speed = "max"
[[block]]
task = "rest"
seconds = 30
"""


def _cohort(folder: Path, subjects: int) -> Path:
    """Of 16 channels and 30 s each, at four sites."""
    rows = write_cohort(folder, Size(16, subjects, 30))
    with (table := folder / "cohort.csv").open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, [*rows[0], "site"])
        writer.writeheader()
        writer.writerows(row | {"site": f"site {row['subject'] // 2 % 4}"} for row in rows)
    return table


def _recording(folder: Path, minutes: int) -> Path:
    """Of 16 channels, with the markers 1 and 2 in turn every five seconds."""
    markers = [(5 * at * tools.SFREQ, "12"[at % 2]) for at in range(1, 12 * minutes - 1)]
    raw = tools.as_raw(tools.noise(60 * minutes * tools.SFREQ, 16), tools.NAMES[:16], markers)
    raw.save(path := folder / "noise_raw.fif")
    return path


def _adapt(folder: Path, scale: int) -> Commands:
    (home := folder / "home").mkdir()
    others = write_cohort(home, Size(16, 20, 31))
    nv.train(others, settings={"channels": "all"}, cache=False).save(model := home / "model.nvm")
    options = ["--jobs", 1, "--out", folder / "local.nvm"]
    return [["adapt", model, _cohort(folder, 20 * scale), *options]]


def _by_site(folder: Path, scale: int) -> Commands:
    options = ["--folds", "site", "--set", "channels=all", "--no-cache"]
    return [["evaluate", _cohort(folder, 20 * scale), "--jobs", 1, *options]]


def _study(folder: Path, scale: int) -> Commands:
    (folder / "study.toml").write_text(_STUDY, "utf-8")
    return [["study", folder, "--subject", f"P{n}", "--unattended"] for n in range(4 * scale)]


def _imagery(folder: Path, scale: int) -> Commands:
    options = ["--classes", "left=1,right=2", "--method", "riemann"]
    options += ["--set", "span=1,4", "--out", folder / "decoder.nvm"]
    return [["train-decoder", _recording(folder, 5 * scale), *options]]


def _flicker(folder: Path, scale: int) -> Commands:
    options = ["--frequencies", "13,17,21", "--speed", "max", "--publish", "off"]
    return [["run", _recording(folder, 5 * scale), *options]]


def _inspect(folder: Path, scale: int) -> Commands:
    return [["inspect", _recording(folder, 5 * scale)]]


_JOBS: dict[str, tuple[str, Callable[[Path, int], Commands]]] = {
    "adapt": ("20 people", _adapt),
    "evaluate": ("20 subjects, by site", _by_site),
    "study": ("4 participants", _study),
    "train-decoder": ("5 minutes of imagery", _imagery),
    "run": ("5 minutes of flicker", _flicker),
    "inspect": ("5 minutes", _inspect),
}


def _cost(commands: Commands) -> Cost:
    """It includes the imports that the commands make themselves."""
    start, errors = tools.clock(), io.StringIO()
    with Path(os.devnull).open("w", encoding="utf-8") as nowhere:
        for words in commands:
            sys.argv = ["neuroverdict", *map(str, words)]
            try:
                with redirect_stdout(nowhere), redirect_stderr(errors):
                    cli.main()
            except SystemExit as end:
                if end.code:
                    raise SystemExit(f"{words[0]} failed. {errors.getvalue()}") from None
    return Cost(tools.clock() - start, tools.peak_megabytes())


def main() -> None:
    """commands on simulated input of a usual size, and on ten times as much. Takes commands."""
    parser = argparse.ArgumentParser()
    parser.add_argument("commands", nargs="*", default=list(_JOBS))
    print("\n| Command | Usual | Ten times as much |")
    for name in parser.parse_args().commands:
        (usual, prepare), cells = _JOBS[name], []
        for scale in (1, 10):
            with (
                tempfile.TemporaryDirectory() as folder,
                ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process,
            ):
                cost = process.submit(_cost, prepare(Path(folder), scale)).result()
            cells.append(f"{cost.seconds:.1f} s, {cost.megabytes:.0f} MB")
        print(f"| `{name}` on {usual} | {' | '.join(cells)} |", flush=True)
