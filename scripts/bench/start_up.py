"""How long a user waits for `neuroverdict run FILE --model MODEL` to say something."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

from scripts.bench import tools

_ROUNDS = 7


def _first_verdict(
    recording: Path, model: Path, environment: dict[str, str]
) -> tuple[float, float]:
    """The seconds until the first verdict is printed, by the clock and of processor time."""
    command = [sys.executable, "-m", "neuroverdict", "run", recording, "--model", model]
    command += ["--speed", "max", "--publish", "tcp://127.0.0.1:*", "--json"]
    start = time.perf_counter()
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, env=environment, **pipes) as process:
        if not any(line.startswith(b'{"type":"verdict"') for line in process.stdout):
            raise SystemExit(f"{recording.name} gave no verdict. Nothing is timed.")
        seconds = time.perf_counter() - start, sum(psutil.Process(process.pid).cpu_times()[:2])
        process.kill()
    return seconds


def main() -> None:
    """from the command to the first verdict of a 64-channel file, with a stored model."""
    with tempfile.TemporaryDirectory() as name:
        folder, raw = Path(name), tools.noise_recording(60)
        raw.export(edf := folder / "noise.edf", verbose="error")
        raw.save(fif := folder / "noise_raw.fif", verbose="error")
        # An installed package has its bytecode. Here an untimed first round writes it.
        environment = os.environ | {"PYTHONPYCACHEPREFIX": name}
        for method, settings in (("riemann", {}), ("erp-linear", {"events": "1"})):
            tools.noise_model(method, **settings).save(model := folder / f"{method}.nvm")
            for path in (edf, fif):
                _, *rounds = (_first_verdict(path, model, environment) for _ in range(1 + _ROUNDS))
                wall, processor = map(statistics.median, zip(*rounds, strict=True))
                what = f"{method}, {path.suffix[1:].upper()}"
                tools.report(f"{what}, by the clock", f"{wall:.2f} s")
                tools.report(f"{what}, in processor time", f"{processor:.2f} s")
