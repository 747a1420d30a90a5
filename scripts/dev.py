"""Set up .venv if need be, then run one job: python3 scripts/dev.py JOB [ARGUMENTS].

The jobs are demo, test, lint, docs, bench, soak and dependencies.
`test` leaves out the slow tests, and `test --slow` runs only those.
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
VENV = ROOT / ".venv"
BIN = VENV / ("Scripts" if os.name == "nt" else "bin")
PYTHON = str(BIN / "python")
PYTEST = [PYTHON, "-m", "pytest", "-n", "auto", "--dist", "loadfile"]

# Each job's extra, and its commands. Further arguments go to the last command.
JOBS = {
    "demo": ("monitor", [[PYTHON, "-m", "neuroverdict", "demo"]]),
    "test": ("test", [[*PYTEST, "-m", "not slow"]]),
    "test --slow": ("test", [[*PYTEST, "-m", "slow"]]),
    "lint": (
        "lint,test",
        [
            [PYTHON, "-m", "ruff", "check", "."],
            [PYTHON, "-m", "ruff", "format", "--check", "."],
            [PYTHON, "-m", "mypy"],
            [str(BIN / "lint-imports")],
        ],
    ),
    "docs": ("docs", [[PYTHON, "-m", "mkdocs", "build", "--strict"]]),
    "bench": ("bench", [[PYTHON, "-m", "scripts.bench"]]),
    "soak": ("test", [[PYTHON, "-m", "scripts.soak"]]),
    "dependencies": ("lint", [[PYTHON, "-m", "scripts.dependencies"]]),
}


def install(extras: str) -> None:
    """Install the project with `extras`, unless that was done for this pyproject.toml."""
    digest = hashlib.sha256((ROOT / "pyproject.toml").read_bytes()).hexdigest()[:16]
    stamps = [VENV / f"installed-{extra}-{digest}" for extra in extras.split(",")]
    if all(stamp.exists() for stamp in stamps):
        return
    if not any(BIN.glob("pip*")):
        venv.create(VENV, with_pip=True)
    print(f"Installing into {VENV}. This takes a minute or two, once.", flush=True)
    pip = [PYTHON, "-m", "pip", "install", "--quiet", "--editable", f".[{extras}]"]
    subprocess.run(pip, cwd=ROOT, check=True)
    for stamp in stamps:
        stamp.touch()


def main(arguments: list[str]) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036 (this script runs before pip can refuse)
        sys.exit("neuroverdict needs Python 3.11 or later. Run this script with a newer Python.")
    if not arguments or arguments[0] not in JOBS:
        sys.exit(__doc__)
    job, *rest = arguments
    for argument in rest:
        if f"{job} {argument}" in JOBS:
            job = f"{job} {argument}"
            rest.remove(argument)
            break
    extras, commands = JOBS[job]
    try:
        install(extras)
        for command in (*commands[:-1], commands[-1] + rest):
            subprocess.run(command, cwd=ROOT, check=True)
    except subprocess.CalledProcessError as error:
        return error.returncode
    except KeyboardInterrupt:
        return 130
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
