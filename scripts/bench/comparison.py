"""Runs benchmarks on an earlier commit's package and on today's in turn, and compares their costs.

The costs are read from what a benchmark prints: each figure in µs, ms, s, MB, GB, "x real time" or
"% of a core", in a line of `tools.report` or in a Markdown table. A table's header may give the
unit in brackets. The peers' figures are compared too, and show how noisy the machine was.
"""

import io
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
import zipfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[2]
LIMIT = 1.1
_FIGURE = re.compile(r"(\d[\d,]*(?:\.\d+)?) ?(µs|ms|s|MB|GB|[x×] real time|% of a core)(?!\w)")
_LABEL_END = 60
"""The column at which `tools.report` begins a value."""


class Cost(NamedTuple):
    """One printed figure."""

    what: str
    value: float
    unit: str

    @property
    def size(self) -> float:
        """The greater, the worse."""
        return 1 / max(self.value, 1e-9) if "real time" in self.unit else self.value


Costs = dict[tuple[str, str, int], Cost]


def read_costs(output: str) -> Costs:
    """The figures by their label without its numbers, their unit, and their place among those."""
    costs: Costs = {}
    seen: Counter[tuple[str, str]] = Counter()
    for what, text in _labelled(output):
        for value, unit in _FIGURE.findall(text):
            seen[kind := (re.sub(r"[\d.]+", "", what), unit)] += 1
            costs[*kind, seen[kind]] = Cost(what, float(value.replace(",", "")), unit)
    return costs


def _labelled(output: str) -> Iterator[tuple[str, str]]:
    header: list[str] = []
    for line in output.splitlines():
        if line.startswith("|"):
            cells = [cell.strip() for cell in line.strip("|").split("|")]
            for title, cell in zip(header[1:], cells[1:], strict=False):
                unit = re.search(r"\((.*)\)", title)
                yield f"{cells[0]}, {title}", f"{cell} {unit[1] if unit else ''}"
            header = header or cells
        elif not line:
            header = []
        elif line.startswith("  ") and (end := line.find(" ", _LABEL_END)) > 0:
            yield line[:end].strip(), line[end:]


def verdicts(earlier: list[Costs], today: list[Costs]) -> Iterator[tuple[str, bool]]:
    """For each figure of both sides, a line on their best turns, and whether today's is worse."""
    for key in today[0]:
        if all(key in costs for costs in (*earlier, *today)):
            old, new = (min((t[key] for t in s), key=lambda c: c.size) for s in (earlier, today))
            ratio = new.size / old.size if old.size else 1.0
            flag = "  LARGER" if new.unit in ("MB", "GB") else "  SLOWER"
            figures = f"{old.value:g}, now {new.value:g} {new.unit}: {ratio:.2f} of the cost"
            yield f"  {new.what:<58} {figures}{flag * (ratio > LIMIT)}", ratio > LIMIT


def compare(commands: list[list[str]], commit: str, turns: int) -> int:
    """Return 1 if anything is over a tenth worse than at `commit`, or cannot be compared."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for part in ("neuroverdict", "scripts"):
            _unpack(commit, part, folder / part)
        faults = [fault for words in commands for fault in _faults(words, folder, commit, turns)]
    print(f"\nOver a tenth worse than {commit}, or not compared: {len(faults) or 'nothing'}")
    print(*faults, sep="\n")
    return int(bool(faults))


def _unpack(commit: str, part: str, target: Path) -> None:
    """Make `target` a folder for PYTHONPATH that holds only this part of the commit."""
    if (Path(commit) / "neuroverdict").is_dir():
        shutil.copytree(Path(commit, part), target / part)
        return
    command = ["git", "archive", "--format=zip", "--end-of-options", commit, part]
    done = subprocess.run(command, cwd=ROOT, stdout=subprocess.PIPE, check=False)
    if done.stdout and not done.returncode:
        zipfile.ZipFile(io.BytesIO(done.stdout)).extractall(target)
    elif part == "neuroverdict":
        sys.exit(f"{commit} is neither a commit nor a checkout of this project.")


def _faults(words: list[str], folder: Path, commit: str, turns: int) -> list[str]:
    name = words[0]
    old_path = [folder / "neuroverdict", ROOT]
    if (first := _run(words, old_path, commit, subprocess.DEVNULL)) is None:
        # Today's script uses something that the package did not have yet.
        old_path.insert(1, folder / "scripts")
        first = _run(words, old_path, f"{commit} with its own script")
    if first is None:
        return [f"{name}: it does not run on {commit}"]
    earlier, today = [first], []
    # In the order old, new, new, old, so that a drift in the machine's speed meets both alike.
    for turn in range(1, 2 * turns):
        is_new = turn % 4 in (1, 2)
        costs = _run(words, [ROOT] if is_new else old_path, "today" if is_new else commit)
        if costs is None:
            return [f"{name}: it failed"]
        (today if is_new else earlier).append(costs)
    lines = list(verdicts(earlier, today))
    print(f"\n{name}: {commit} and today", *(line for line, _ in lines), sep="\n", flush=True)
    if not lines:
        return [f"{name}: the two sides printed no figure in common"]
    return [f"{name}:{line}" for line, worse in lines if worse]


def _run(words: list[str], path: list[Path], side: str, stderr: int | None = None) -> Costs | None:
    """None if it fails. A benchmark that prints no cost is judged by the time that it takes."""
    print(f"\n[{side}]", end="", flush=True)
    # Without the safe path, this process and its children would import from the current folder.
    variables = {"PYTHONPATH": os.pathsep.join(map(str, path)), "PYTHONSAFEPATH": "1"}
    command, output = [sys.executable, "-m", "scripts.bench", *words], ""
    start, began = os.times(), time.monotonic()
    # A cache of its own, so that no turn profits from the one before.
    with tempfile.TemporaryDirectory() as cache:
        variables |= {"PYTHONIOENCODING": "utf-8", "NEUROVERDICT_CACHE": cache}
        options = {"cwd": ROOT, "env": os.environ | variables, "encoding": "utf-8"}
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=stderr, **options) as process:
            for line in process.stdout:
                print(line, end="", flush=True)
                output += line
    end = os.times()
    # Windows does not count the processor time of children.
    seconds = round(sum(end[2:4]) - sum(start[2:4]) or time.monotonic() - began, 1)
    if process.returncode:
        return None
    return read_costs(output) or {("", "s", 1): Cost("the whole benchmark", seconds, "s")}
