"""Whether cost grows no faster than the job."""

import tempfile
import time
from pathlib import Path

import edfio
import numpy as np
import psutil

import neuroverdict as nv
from scripts.bench.tools import NAMES, NoiseSource, clock, noise, noise_model, numbered, report

TRANSFORMS = ("welch", "stockwell", "wavelet")


def _megabytes() -> float:
    return psutil.Process().memory_info().rss / 1e6


def _cost(source: NoiseSource, **work: object) -> float:
    """Seconds of work for each second of signal, the best of three runs."""
    times = []
    for _ in range(3):
        start = clock()
        nv.run(source, **work)
        times.append(clock() - start)
    return min(times) / source.seconds


def throughput() -> None:
    """256 channels at 2,048 Hz in chunks of 128, through `run` with all three transforms."""
    source = NoiseSource(60, numbered(256), 2048, 128)
    report("ours", f"{1 / _cost(source, features=TRANSFORMS):.1f} x real time")


def channels() -> None:
    """the three transforms on 25 and on 250 channels, at 512 Hz."""
    few, many = (_cost(NoiseSource(60, numbered(n)), features=TRANSFORMS) for n in (25, 250))
    report("ours", f"{few * 1000:.2f} and {many * 1000:.2f} ms a second: {many / few:.1f} x")


def duration() -> None:
    """64 channels with a model and all three transforms, after ten minutes and after ten hours."""
    marks = iter((300, 600, 35_700, 36_000))
    due, seen = next(marks), []

    def on_message(message: nv.Message) -> None:
        nonlocal due
        if message.stream_time >= due:
            seen.append((time.process_time(), _megabytes()))
            due = next(marks, np.inf)

    model = noise_model("coherence-kpls")
    nv.run(NoiseSource(36_001, chunk=128), model, features=TRANSFORMS, on_message=on_message)
    for name, (before, after) in {"ten minutes": seen[:2], "ten hours": seen[2:]}.items():
        cost = (after[0] - before[0]) / 300 * 1000
        report(f"the five minutes up to {name}", f"{cost:.2f} ms a second, {after[1]:.1f} MB")


def big_file() -> None:
    """a 2 GB BDF of 64 channels at 2,048 Hz, with a rolling spectrum."""
    signals = [
        edfio.BdfSignal(row * 1e6, 2048, label=name, physical_dimension="uV")
        for name, row in zip(NAMES, noise(2048), strict=True)
    ]
    one_second, header_size = edfio.Bdf(signals).to_bytes(), 256 * (len(NAMES) + 1)
    header, record = bytearray(one_second[:header_size]), one_second[header_size:]
    count = 2 * 10**9 // len(record) + 1
    header[236:244] = f"{count:<8}".encode()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "big.bdf")
        with path.open("wb") as file:
            file.writelines([header, *[record] * count])
        memory, before, start = [], _megabytes(), clock()
        nv.run(path, features=["welch"], on_message=lambda _: memory.append(_megabytes()))
    speed = count / (clock() - start)
    report(f"{count} s of signal", f"{speed:.0f} x real time")
    report("memory before the run, and its peak", f"{before:.0f} MB, {max(memory):.0f} MB")
