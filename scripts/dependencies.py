"""Try the lowest and the newest versions that pyproject.toml allows, each in a clean environment.

Usage: python -m scripts.dependencies [lowest] [newest] [--python EXECUTABLE]

The environments start empty, like those of uv. The lowest versions have wheels
only for the Pythons of their day, so try them on the oldest Python that is supported.
"""

import argparse
import os
import re
import runpy
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
DEVELOPERS_EXTRAS = ("test", "lint", "bench", "docs")
IMPORT_EVERYTHING = """
import importlib, pkgutil, neuroverdict
for module in pkgutil.walk_packages(neuroverdict.__path__, "neuroverdict."):
    if not module.name.endswith("__main__"):
        importlib.import_module(module.name)
"""
MAIN_JOB = (
    "simulate --method riemann --subjects 12 --seconds 20 --out cohort",
    "train cohort/cohort.csv --method riemann --jobs 2 --out model.nvm",
    "evaluate cohort/cohort.csv --method riemann --jobs 2 --folds 3 --report cohort.html",
    "run sim:qsi --model model.nvm --duration 10 --speed max --publish off --record run.xdf",
    "run brainflow:synthetic --features welch --duration 2 --publish tcp://127.0.0.1:*",
    "record brainflow:synthetic --duration 1 --out board.xdf",
    "export board.xdf --out dataset --subject 01 --task rest",
    "sources --local",
)


def requirements(lowest: bool) -> tuple[list[str], list[str]]:
    """The extras that users install and, with `lowest`, a pin at every declared floor."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    optional = project["optional-dependencies"]
    extras = [name for name in optional if name not in DEVELOPERS_EXTRAS]
    declared = project["dependencies"] + [line for name in extras for line in optional[name]]
    pins = [re.sub(r">=([^,;]+)[^;]*", r"==\1", line) for line in declared if ">=" in line]
    return extras, pins if lowest else []


def check(which: str, base_python: str) -> bool:
    """Install one set of versions and run the main job. Print what fails, and go on."""
    extras, pins = requirements(which == "lowest")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        python = folder / "env" / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
        liblsl = runpy.run_path(str(ROOT / "neuroverdict" / "base" / "loopback.py"))
        (folder / "lsl.cfg").write_text(liblsl["LOOPBACK"] + liblsl["QUIET"])
        env = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
        env |= {"LSLAPICFG": str(folder / "lsl.cfg"), "NEUROVERDICT_CACHE": str(folder / "cache")}

        def passes(title: str, *command: object) -> bool:
            done = subprocess.run(
                list(map(str, command)), cwd=folder, env=env, capture_output=True, errors="replace"
            )
            print(f"{which}: {'FAILED' if done.returncode else 'ok'}: {title}", flush=True)
            if done.returncode:
                print(done.stdout[-3000:], done.stderr[-3000:], sep="\n", flush=True)
            return not done.returncode

        pip = sys.executable, "-m", "pip", "--python", python, "install", "--no-compile", "-qq"
        if not (
            passes("a clean environment", base_python, "-m", "venv", "--without-pip", "env")
            and passes("installation", *pip, f"{ROOT}[{','.join(extras)}]", *pins)
        ):
            return False
        results = [passes("importing every module", python, "-c", IMPORT_EVERYTHING)]
        results += [passes(job, python, "-m", "neuroverdict", *job.split()) for job in MAIN_JOB]
        return all(results)


def main() -> int:
    """Exit with 1 if anything failed."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="*", default=["lowest", "newest"])
    parser.add_argument("--python", default=sys.executable)
    arguments = parser.parse_args()
    if not set(arguments.sets) <= {"lowest", "newest"}:
        parser.error("The sets of versions are lowest and newest.")
    results = [check(which, arguments.python) for which in arguments.sets]
    return int(not all(results))


if __name__ == "__main__":
    sys.exit(main())
