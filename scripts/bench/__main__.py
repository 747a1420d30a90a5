"""Runs the named benchmarks, or all of them, which takes about half an hour."""

import importlib
import os
import platform
import subprocess
import sys

BENCHMARKS = {
    "welch": "transforms.welch",
    "stockwell": "transforms.stockwell",
    "morlet": "transforms.morlet",
    "latency": "live.latency",
    "load": "live.load",
    "throughput": "scaling.throughput",
    "duration": "scaling.duration",
    "channels": "scaling.channels",
    "big-file": "scaling.big_file",
    "moscow": "cohorts.moscow",
    "subjects": "cohorts.subjects",
    "boruta": "cohorts.boruta",
}

if __name__ == "__main__":
    names = sys.argv[1:] or list(BENCHMARKS)
    if unknown := set(names) - set(BENCHMARKS):
        sys.exit(f"There is no benchmark {min(unknown)}. Choose from {', '.join(BENCHMARKS)}.")
    if len(names) == 1:
        module, function = BENCHMARKS[names[0]].split(".")
        benchmark = getattr(importlib.import_module(f"scripts.bench.{module}"), function)
        print(f"\n{names[0]}: {benchmark.__doc__}", flush=True)
        benchmark()
    else:
        print(f"{platform.platform()}, {os.cpu_count()} cores, {sys.version}", flush=True)
        # A process each, so that none counts the memory of the one before.
        sys.exit(max([subprocess.call([sys.executable, "-m", "scripts.bench", n]) for n in names]))
