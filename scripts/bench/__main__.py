"""Runs the named benchmarks, or all of them. One named benchmark may take further arguments.

A module of this package with a function `main` is a benchmark of the module's name. In any other
module, each public function without parameters is one. Its docstring says what it measures.
"""

import argparse
import ast
import importlib
import os
import platform
import subprocess
import sys
from pathlib import Path

from scripts.bench.comparison import compare


def find_benchmarks() -> dict[str, tuple[str, str]]:
    """Each benchmark's module and function. Nothing is imported, as that would add to memory."""
    found = {}
    for path in sorted(Path(__file__).parent.glob("[a-z]*.py")):
        functions = [
            node.name
            for node in ast.parse(path.read_bytes()).body
            if isinstance(node, ast.FunctionDef)
            and not (node.name.startswith("_") or node.args.args)
            and getattr(node.returns, "value", "unstated") is None
        ]
        names = {path.stem: "main"} if "main" in functions else {name: name for name in functions}
        found |= {name.replace("_", "-"): (path.stem, call) for name, call in names.items()}
    return found


def run_one(name: str, arguments: list[str]) -> None:
    """Call a benchmark with no parameters. It finds its own arguments in `sys.argv[1:]`."""
    module, function = find_benchmarks()[name]
    benchmark = getattr(importlib.import_module(f"scripts.bench.{module}"), function)
    print(f"\n{name}: {benchmark.__doc__}", flush=True)
    sys.argv = [f"bench {name}", *arguments]
    benchmark()


def main(arguments: list[str]) -> int:
    """Return the exit status. Without a name, every benchmark runs."""
    # A user's modules are compiled once. Compiling them in each turn would count against the side
    # that imports more.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    os.environ["MNE_LOGGING_LEVEL"] = "error"
    known = find_benchmarks()
    parser = argparse.ArgumentParser(
        "bench", "%(prog)s [NAME ...] [options]", add_help=False, allow_abbrev=False
    )
    parser.add_argument("--against", metavar="COMMIT", help="compare with this commit or checkout")
    parser.add_argument("--turns", type=int, default=2, help="runs of each side; the best counts")
    options, words = parser.parse_known_args(arguments)
    names = words or list(known)
    if names[0] not in known:
        sys.exit(f"{parser.format_help()}\nThe benchmarks are {', '.join(known)}.")
    commands = [[name] for name in names] if set(names) <= set(known) else [names]
    if len(commands) == 1 and not options.against:
        run_one(names[0], names[1:])
        return 0
    print(f"{platform.platform()}, {os.cpu_count()} cores, {sys.version}", flush=True)
    if options.against:
        return compare(commands, options.against, max(1, options.turns))
    # A process each, so that none counts the memory of the one before.
    return max(abs(subprocess.call([sys.executable, "-m", "scripts.bench", *c])) for c in commands)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
