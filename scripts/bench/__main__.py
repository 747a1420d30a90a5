"""Runs the named benchmarks, or all of them. One named benchmark may take further arguments."""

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
    "fused": "fused.main",
    "dense-update": "dense.update",
    "dense-training": "dense.training",
    "throughput": "scaling.throughput",
    "duration": "scaling.duration",
    "channels": "scaling.channels",
    "big-file": "scaling.big_file",
    "moscow": "cohorts.moscow",
    "growth": "growth.main",
    "boruta": "cohorts.boruta",
    "searches": "searches.main",
    "accuracy": "accuracy.main",
    "detection": "detection.main",
    "electrodes": "electrodes.main",
    "stopping": "stopping.main",
    "decoders": "decoders.main",
}


def run_one(name: str, arguments: list[str]) -> None:
    """Call a benchmark with no parameters. It finds its own arguments in `sys.argv[1:]`."""
    module, function = BENCHMARKS[name].split(".")
    benchmark = getattr(importlib.import_module(f"scripts.bench.{module}"), function)
    print(f"\n{name}: {benchmark.__doc__}", flush=True)
    sys.argv = [f"bench {name}", *arguments]
    benchmark()


def main(words: list[str]) -> int:
    """Return the exit status. Without words, every benchmark runs."""
    names = words or list(BENCHMARKS)
    if names[0] not in BENCHMARKS:
        sys.exit(f"There is no benchmark {names[0]}. Choose from {', '.join(BENCHMARKS)}.")
    if len(names) == 1 or not set(names) <= set(BENCHMARKS):
        run_one(names[0], names[1:])
        return 0
    print(f"{platform.platform()}, {os.cpu_count()} cores, {sys.version}", flush=True)
    # A process each, so that none counts the memory of the one before.
    return max(abs(subprocess.call([sys.executable, "-m", "scripts.bench", n])) for n in names)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
